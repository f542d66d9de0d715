# The smooth term on the members' columns of the data.


def data_surface(Members members, design, Loss loss, offset):
    kind = RowSurface if isinstance(loss, RowLoss) else CoupledSurface
    kind = TaskSurface if loss.quadratic and loss.classes > 1 else kind
    return kind(members, design, loss, offset)


cdef class DataSurface(Surface):
    cdef Columns columns
    cdef Loss loss
    cdef GramRows rows
    cdef Py_ssize_t m, classes
    cdef Py_ssize_t coupled  # classes that the curvature joins
    cdef double loss_cost, product_cost  # the second with the Hessian
    cdef const double[::1] offset
    cdef double[::1] z, slopes  # the first is spare between evaluations
    cdef Scratch centres

    def __init__(self, Members members, design, Loss loss, offset):
        self.members, self.loss, self.offset = members, loss, offset
        self.quadratic, self.m, self.classes = loss.quadratic, loss.m, loss.classes
        self.columns, self.centres = Columns(members, design), Scratch()
        size = self.m * self.classes
        self.z, self.slopes = aligned_empty(size, float), aligned_empty(size, float)
        self.loss_cost, self.coupled = STRIP_ROW * size, self.classes

    cdef int follow_members(self) except -1 nogil:
        if not self.columns.follow_members():
            return False
        self.product_cost = self.cost = 2 * self.columns.cost + self.loss_cost + CALL
        if self.rows is None:
            with gil:
                self.rows = self.columns.matrix.gram_rows(self.coupled)
        return True

    cdef void predict(self, int part, Py_ssize_t row, Py_ssize_t rows, double *z) noexcept nogil:
        cdef const double *offset = NULL
        if self.offset is not None:
            offset = &self.offset[row]
        self.columns.multiply(part, row, rows, offset, z + row, self.m)

    cdef RowWeights row_weights(self):
        """At the point last evaluated, unless classes are coupled."""
        raise NotImplementedError

    cdef Chosen chosen(self, const double *centres) noexcept nogil:
        return Chosen(
            self.columns.slots, &self.members.owners[0], centres, self.members.size, self.classes,
            NULL, 0,
        )

    cdef double gram_cost(self, Py_ssize_t start, bint precise) noexcept nogil:
        cdef Chosen chosen = self.chosen(NULL)
        return self.rows.cost(self.columns.matrix, &chosen, start, not precise)

    cdef int gram(self, GramSolver known, bint precise, double *out, Clock clock) except -1 nogil:
        cdef double *centres = <double *>self.centres.reserve(8 * self.members.size)
        cdef Chosen chosen = self.chosen(centres)
        chosen.known, chosen.stride = &known.gram[0, 0], known.gram.shape[1]
        memcpy(centres, self.members.means, 8 * self.members.size)
        simd.axpy(1, self.members.field(LIFT), centres, self.members.size)
        return self.rows.fill(self.columns.matrix, &chosen, known.size, not precise, out, clock)


cdef class RowSurface(DataSurface):
    """The predictor, the loss and the gradient, in one sweep over the rows."""

    cdef double[::1] curvatures
    cdef double[::1] own, shared  # the same as `GramRows` takes them
    cdef double[:, ::1] scratch, sums

    def __init__(self, Members members, design, RowLoss loss, offset):
        super().__init__(members, design, loss, offset)
        size = self.m * self.classes
        self.own = self.curvatures = np.array(loss.weight) if self.quadratic else np.empty(size)
        if self.classes > 1 and not self.quadratic:
            self.own, self.shared = aligned_empty(size, float), aligned_empty(size, float)
        self.scratch = np.empty((design.matrix.threads, (self.classes + 3) * BLOCK))
        self.sums = np.zeros((design.matrix.threads, 8))  # a cache line for each part

    cdef int evaluate(self) except -1 nogil:
        self.columns.take_vector(self.members.x, self.members.field(LIFT))
        memset(&self.sums[0, 0], 0, 64 * self.sums.shape[0])
        self.columns.run(evaluate_strip, <void *>self)
        self.columns.collect(self.members.field(LIFT), self.members.g)
        return 0

    cdef void evaluate_rows(self, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
        cdef Job job = Job(
            DERIVATIVES, &self.z[0], NULL, &self.slopes[0], &self.curvatures[0], 0, self.valued
        )
        cdef Py_ssize_t start
        self.predict(part, row, rows, &self.z[0])
        for start from row <= start < row + rows by BLOCK:
            self.sums[part, 0] += (<RowLoss>self.loss).block(
                &job, start, min(BLOCK, row + rows - start), &self.scratch[part, 0]
            )
        self.columns.dot(part, row, rows, &self.slopes[row], self.m)

    cdef double loss_value(self) except? -1 nogil:
        cdef Py_ssize_t part
        cdef double value = 0
        for part in range(self.sums.shape[0]):
            value += self.sums[part, 0]
        return value

    cdef void couple(self, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
        if self.classes > 1:
            (<RowLoss>self.loss).couple(
                &self.curvatures[0], row, rows, &self.own[0], &self.shared[0]
            )

    cdef int fix_curvature(self) except -1 nogil:
        self.couple(0, self.m)
        self.rows.weigh(&self.own[0], &self.shared[0] if self.classes > 1 else NULL)
        return 0

    cdef RowWeights row_weights(self):
        w = np.asarray(self.curvatures)
        return RowWeights(w, self.members.centred, w.sum(), not self.quadratic)


cdef class CoupledSurface(DataSurface):
    """The loss needs every row's predictor, so the gradient takes a sweep of its own."""

    cdef Coupling current, fixed
    cdef double[::1] predictor

    def __init__(self, Members members, design, Loss loss, offset):
        super().__init__(members, design, loss, offset)
        self.current, self.fixed = loss.coupling(), loss.coupling()
        self.rows, self.predictor = CoupledRows(self.fixed), aligned_empty(self.m, float)
        self.loss_cost += self.current.cost

    cdef int evaluate(self) except -1 nogil:
        self.columns.take_vector(self.members.x, self.members.field(LIFT))
        self.columns.run(predict_strip, <void *>self)
        self.current.move_to(&self.predictor[0], &self.slopes[0])
        self.columns.run(gradient_strip, <void *>self)
        self.columns.collect(self.members.field(LIFT), self.members.g)
        return 0

    cdef double loss_value(self) except? -1 nogil:
        with gil:
            return self.loss.value(self.predictor.base)

    cdef int fix_curvature(self) except -1 nogil:
        return self.fixed.move_to(&self.predictor[0], &self.z[0])

    cdef RowWeights row_weights(self):
        return self.current


cdef void evaluate_strip(void *surface, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
    (<RowSurface>surface).evaluate_rows(part, row, rows)


cdef void predict_strip(void *surface, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
    (<DataSurface>surface).predict(part, row, rows, &(<CoupledSurface>surface).predictor[0])


cdef void gradient_strip(void *surface, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
    (<DataSurface>surface).columns.dot(part, row, rows, &(<DataSurface>surface).slopes[row], 0)
