# Products with the members' columns, a strip of rows at a time.


cdef class Columns:
    """A job calls `take_vector`, has `run` call `multiply` or `dot` on each strip, and `collect`s.

    A member's column is the stored one less a centre, on the rows of its own class. Vectors over
    rows start at the strip's first, and hold the classes `stride` apart.
    """

    cdef Members members
    cdef Tiled matrix  # that holds the members' columns
    cdef object design  # that copies them to it, unless it has every column
    cdef Py_ssize_t m, classes, stretch
    cdef int parts
    cdef double cost  # of one product
    cdef Scratch lists, sums
    cdef int64_t *slots  # by position
    # Grouped by class, without the intercepts.
    cdef int64_t[::1] starts
    cdef int64_t *positions
    cdef int64_t *grouped
    cdef double *factors
    cdef double[::1] constants, ones
    cdef double *partial  # for each part: the matrix's scratch, and two rounds of sums

    def __init__(self, Members members, design):
        self.members, self.m, self.classes = members, design.matrix.m, members.classes
        if design.holds_all():
            self.matrix = design.matrix
        else:
            self.design = design
        self.lists, self.sums = Scratch(), Scratch()
        self.starts = np.zeros(self.classes + 1, np.int64)
        self.constants, self.ones = np.empty(self.classes), np.ones(min(self.m, 1 << 16))

    cdef int follow_members(self) except -1 nogil:
        """Returns whether their columns could be had in strips."""
        cdef Py_ssize_t c, j, size = self.members.size, classes = self.classes
        cdef const int64_t *owners = &self.members.owners[0]
        self.slots = <int64_t *>self.lists.reserve(4 * 8 * size)
        self.positions, self.grouped = self.slots + size, self.slots + 2 * size
        self.factors = <double *>(self.slots + 3 * size)
        for j in range(size):
            self.slots[j] = max(self.members.coordinates[j], 0) // classes
        if self.design is not None:
            with gil:
                features = np.asarray(<int64_t[:size]>self.slots)
                self.matrix, features[:] = self.design.in_strips(features)
            if self.matrix is None:
                return False

        self.starts[:] = 0
        for j in range(classes, size):
            self.starts[owners[j]] += 1
        for c in range(classes):
            self.starts[c + 1] += self.starts[c]
        self.cost = 0
        for j in range(size - 1, classes - 1, -1):
            self.starts[owners[j]] -= 1
            self.positions[self.starts[owners[j]]] = j
            self.grouped[self.starts[owners[j]]] = self.slots[j]
            self.cost += self.matrix.column_cost(self.slots[j])
        self.parts = self.matrix.strip_parts(2 * self.cost + STRIP_ROW * self.m * classes)
        self.stretch = self.matrix.strip_scratch + 2 * size + 16
        self.partial = <double *>self.sums.reserve(8 * self.parts * self.stretch)
        return True

    cdef void take_vector(self, const double *v, const double *centres) noexcept nogil:
        """The one for `multiply`."""
        cdef Py_ssize_t c, i
        for c in range(self.classes):
            self.constants[c] = v[c]
            for i in range(self.starts[c], self.starts[c + 1]):
                self.factors[i] = v[self.positions[i]]
                self.constants[c] -= centres[self.positions[i]] * self.factors[i]

    cdef void run(self, StripWork work, void *job) noexcept nogil:
        cdef int part
        for part in range(self.parts):
            memset(self.sums_of(part), 0, 8 * 2 * self.members.size)
        self.matrix.each_strip(work, job, self.parts, self.members.size)

    cdef inline double *sums_of(self, int part) noexcept nogil:
        """Those of `dot`, then those of `square`."""
        return self.partial + part * self.stretch + self.matrix.strip_scratch

    cdef inline Strip strip(
        self, int part, Py_ssize_t c, Py_ssize_t row, Py_ssize_t rows
    ) noexcept nogil:
        return Strip(
            self.grouped + self.starts[c], self.starts[c + 1] - self.starts[c], row, rows,
            self.partial + part * self.stretch,
        )

    cdef void multiply(
        self, int part, Py_ssize_t row, Py_ssize_t rows, const double *base, double *out,
        Py_ssize_t stride,
    ) noexcept nogil:
        """out = the product, plus `base` unless that is NULL."""
        cdef Py_ssize_t c, i
        cdef double constant
        cdef Strip strip
        for c in range(self.classes):
            strip, constant = self.strip(part, c, row, rows), self.constants[c]
            if base:
                for i in range(rows):
                    out[i] = base[c * stride + i] + constant
            else:
                for i in range(rows):
                    out[i] = constant
            self.matrix.add_strip(&strip, self.factors + self.starts[c], out)
            out += stride

    cdef void dot(
        self, int part, Py_ssize_t row, Py_ssize_t rows, const double *u, Py_ssize_t stride
    ) noexcept nogil:
        cdef double *sums = self.sums_of(part)
        cdef Py_ssize_t c
        cdef Strip strip
        for c in range(self.classes):
            strip = self.strip(part, c, row, rows)
            sums[c] += simd.dot(&self.ones[0], u + c * stride, rows)
            self.matrix.dot_strip(&strip, u + c * stride, sums + self.classes + self.starts[c])

    cdef void square(
        self, int part, Py_ssize_t row, Py_ssize_t rows, const double *w, Py_ssize_t stride
    ) noexcept nogil:
        cdef double *sums = self.sums_of(part) + self.members.size
        cdef Py_ssize_t c
        cdef Strip strip
        for c in range(self.classes):
            strip = self.strip(part, c, row, rows)
            self.matrix.square_strip(&strip, w + c * stride, sums + self.starts[c])

    cdef double *collect(self, const double *centres, double *dots) noexcept nogil:
        """Write the sums of `dot` by position. Returns those of `square`, grouped by class."""
        cdef Py_ssize_t c, i, j
        cdef double *sums = self.sums_of(0)
        cdef int part
        for part in range(1, self.parts):
            simd.axpy(1, self.sums_of(part), sums, 2 * self.members.size)
        for c in range(self.classes):
            dots[c] = sums[c]
            for i in range(self.starts[c], self.starts[c + 1]):
                j = self.positions[i]
                dots[j] = sums[self.classes + i] - centres[j] * dots[c]
        return sums + self.members.size
