# The smooth term as a follower sees it: on the data, or on the Gram matrix of least squares.


cdef class Surface:
    """f on the members. Costs are as in `_runtime.cost`."""

    cdef Members members
    cdef bint quadratic
    cdef double cost  # of `evaluate`

    cdef int follow_members(self) except -1 nogil:
        """Call after they change. Returns whether it can go on."""
        return True

    cdef void evaluate(self) noexcept nogil:
        """Set the members' gradient at their x."""

    cdef void fix_curvature(self) noexcept nogil:
        """From now on `gram` is of the point last evaluated."""

    cdef double gram_cost(self, Py_ssize_t start, bint precise) noexcept nogil:
        return 0

    cdef int gram(self, GramSolver known, bint precise, double *out, Clock clock) except -1 nogil:
        """The other rows of the Hessian on centred columns. Returns whether in float32."""
        return False

    cdef double allowance(self) noexcept nogil:
        """For how far kkt, as measured here, may be from kkt on the data."""
        return 0


cdef class DataSurface(Surface):
    """The predictor, the loss and the gradient, in one sweep over the rows."""

    cdef Columns columns
    cdef RowLoss loss
    cdef GramRows rows
    cdef Py_ssize_t m, classes
    cdef const double[::1] offset
    cdef double[::1] z, slopes, curvatures
    cdef double[::1] own, shared  # the curvatures as `GramRows` takes them
    cdef double[:, ::1] scratch
    cdef Scratch centres

    def __init__(self, Members members, design, RowLoss loss, offset):
        self.members, self.loss, self.offset = members, loss, offset
        self.quadratic, self.m, self.classes = loss.quadratic, loss.m, loss.classes
        self.columns, self.centres = Columns(members, design), Scratch()
        size = self.m * self.classes
        self.z, self.slopes = aligned_empty(size, float), aligned_empty(size, float)
        self.own = self.curvatures = np.array(loss.weight) if self.quadratic else np.empty(size)
        if self.classes > 1:
            self.own, self.shared = aligned_empty(size, float), aligned_empty(size, float)
        self.scratch = np.empty((design.matrix.threads, (self.classes + 3) * BLOCK))

    cdef int follow_members(self) except -1 nogil:
        if not self.columns.follow_members():
            return False
        self.cost = 2 * self.columns.cost + STRIP_ROW * self.m * self.classes + CALL
        if self.rows is None:
            with gil:
                self.rows = self.columns.matrix.gram_rows(self.classes)
        return True

    cdef void evaluate(self) noexcept nogil:
        self.columns.take_vector(self.members.x, self.members.field(LIFT))
        self.columns.run(evaluate_strip, <void *>self)
        self.columns.collect(self.members.field(LIFT), self.members.g)

    cdef void evaluate_rows(self, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
        cdef Job job = Job(
            DERIVATIVES, &self.z[0], NULL, &self.slopes[0], &self.curvatures[0], 0, False
        )
        cdef Py_ssize_t start
        cdef const double *offset = NULL
        if self.offset is not None:
            offset = &self.offset[row]
        self.columns.multiply(part, row, rows, offset, &self.z[row], self.m)
        for start from row <= start < row + rows by BLOCK:
            self.loss.block(&job, start, min(BLOCK, row + rows - start), &self.scratch[part, 0])
        self.columns.dot(part, row, rows, &self.slopes[row], self.m)

    cdef void couple(self, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
        if self.classes > 1:
            self.loss.couple(&self.curvatures[0], row, rows, &self.own[0], &self.shared[0])

    cdef void fix_curvature(self) noexcept nogil:
        self.couple(0, self.m)
        self.rows.weigh(&self.own[0], &self.shared[0] if self.classes > 1 else NULL)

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


cdef void evaluate_strip(void *surface, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
    (<DataSurface>surface).evaluate_rows(part, row, rows)


cdef class GramSurface(Surface):
    """Least squares as a quadratic, from a `Summary`. Every coordinate is a member, in order."""

    cdef Matrix whole
    cdef const double[:, ::1] products
    cdef const double[::1] slope  # at zero, as are the next two
    cdef double value, intercept
    cdef double total_weight, roundings, roundings_at_zero

    def __init__(self, Members members, summary):
        self.members, self.quadratic = members, True
        self.whole, self.products, self.total_weight = summary.whole, summary.gram, summary.weight
        self.roundings, self.roundings_at_zero = summary.roundings
        for coordinate in range(members.features):
            members.admit(coordinate, 0)

    def aim_at(self, slope, value, intercept):
        self.slope, self.value, self.intercept = slope, value, intercept

    cdef void evaluate(self) noexcept nogil:
        cdef Py_ssize_t n = self.members.features
        cdef const double *x = self.members.x
        cdef double *g = self.members.g
        g[0] = x[0] - self.intercept + simd.dot(self.members.means + 1, x + 1, n)
        g[0] *= self.total_weight
        self.whole.forward(x + 1, g + 1)
        simd.axpy(1, &self.slope[0], g + 1, n)
        simd.axpy(g[0], self.members.means + 1, g + 1, n)

    cdef int gram(self, GramSolver known, bint precise, double *out, Clock clock) except -1 nogil:
        cdef Py_ssize_t i, start = known.size, size = self.members.size
        for i in range(start, size):
            out[(i - start) * size] = 0 if i else self.total_weight
            if i:
                memcpy(out + (i - start) * size + 1, &self.products[i - 1, 0], 8 * i)
        return False

    cdef double allowance(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef const double *means = self.members.means
        cdef double fitted = 0, level = fabs(self.intercept), spread, error, worst
        for j in range(1, self.members.size):
            fitted += sqrt(self.products[j - 1, j - 1]) * fabs(self.members.x[j])
            level += fabs(means[j] * self.members.x[j])
        worst = self.roundings * self.total_weight * level / self.members.penalty.gamma
        for j in range(1, self.members.size):
            spread = sqrt(self.products[j - 1, j - 1])
            error = (spread + fabs(means[j]) * sqrt(self.total_weight)) * sqrt(2 * self.value)
            error = self.roundings_at_zero * error + self.roundings * spread * fitted
            worst = max(worst, error / self.members.field(UNIT)[j])
        return worst
