# The Hessian of a loss with several classes, in one sweep over the rows for each product.


cdef class ClassHessian(ProductHessian):
    """At the point last evaluated, on columns centred under its curvatures."""

    cdef RowSurface surface
    cdef Columns columns
    cdef double[:, ::1] images  # for each part, a strip for each class and a spare one
    cdef double[::1] totals  # of `shared` over the classes
    cdef double[::1] centres, means, diagonal  # `centres` are of the stored columns

    def __init__(self, RowSurface surface):
        self.surface, self.columns = surface, surface.columns
        self.totals = np.empty(surface.m)

    cdef int measure(self) except -1:
        """Take up the point and the members."""
        cdef Members members = self.surface.members
        cdef const double *lifts = members.field(LIFT)
        cdef Py_ssize_t j
        cdef double weight, mean
        cdef const double *squares
        self.resize(members.size)
        self.centres, self.means, self.diagonal = np.zeros((3, self.size))
        height = min(self.columns.matrix.strip_height(self.size), self.surface.m)
        self.images = np.empty((self.columns.parts, (members.classes + 1) * height))
        with nogil:
            self.columns.run(measure_strip, <void *>self)
            squares = self.columns.collect(&self.centres[0], &self.means[0])
            for j in range(self.size - members.classes):
                self.diagonal[self.columns.positions[j]] = squares[j]
            for j in range(members.classes, self.size):
                weight = self.means[members.owners[j]]
                mean = self.means[j] / weight
                self.diagonal[j] = max(
                    self.diagonal[j] - weight * mean * mean, 1e-13 * self.diagonal[j] + 1e-300
                )
                self.centres[j] = mean if members.centred else lifts[j]
                self.diagonal[j] += weight * (mean - self.centres[j]) * (mean - self.centres[j])
                self.means[j] = self.centres[j] - lifts[j]
            for j in range(members.classes):
                self.diagonal[j], self.means[j] = self.means[j], 0
        return 0

    cdef void measure_rows(self, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
        cdef Py_ssize_t c
        self.surface.couple(row, rows)
        memset(&self.totals[row], 0, 8 * rows)
        for c in range(self.surface.classes):
            simd.axpy(1, &self.surface.shared[c * self.surface.m + row], &self.totals[row], rows)
        self.columns.dot(part, row, rows, &self.surface.own[row], self.surface.m)
        self.columns.square(part, row, rows, &self.surface.own[row], self.surface.m)

    cdef int multiply(self, const double *v, double *out) except -1 nogil:
        self.columns.take_vector(v, &self.centres[0])
        self.columns.run(multiply_strip, <void *>self)
        self.columns.collect(&self.centres[0], out)
        return 0

    cdef void multiply_rows(self, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
        cdef double *image = &self.images[part, 0]
        self.columns.multiply(part, row, rows, NULL, image, rows)
        self.weigh(row, rows, image)
        self.columns.dot(part, row, rows, image, rows)

    cdef void weigh(self, Py_ssize_t row, Py_ssize_t rows, double *image) noexcept nogil:
        cdef Py_ssize_t c, i, m = self.surface.m, classes = self.surface.classes
        cdef const double *totals = &self.totals[row]
        cdef const double *shared = &self.surface.shared[row]
        cdef double *mixed = image + classes * rows
        memset(mixed, 0, 8 * rows)
        for c in range(classes):
            for i in range(rows):
                mixed[i] += shared[c * m + i] * image[c * rows + i]
        for c in range(classes):
            for i in range(rows):
                image[i] = shared[i] * (totals[i] * image[i] - mixed[i])
            image, shared = image + rows, shared + m


cdef void measure_strip(void *hessian, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
    (<ClassHessian>hessian).measure_rows(part, row, rows)


cdef void multiply_strip(void *hessian, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
    (<ClassHessian>hessian).multiply_rows(part, row, rows)
