# The last few points of the path, and their extrapolation.

cdef double LEAST_FALL = 1e-3  # of gamma, under which a difference is mostly the points' errors


cdef class History:
    """Newton's divided differences of x and of the gradient, in gamma.

    The two are extrapolated alike, so the result is a point and, to high order, the gradient
    there. That holds across the kinks of the path too, which a step from there can then place.
    A member knows as many differences of its gradient as its age.
    """

    cdef Members members
    cdef int depth, terms
    cdef double top  # the first gamma, which is the unit of the others
    cdef double levels[DEPTH]
    cdef double weights[DEPTH]  # of the differences, in the extrapolation

    def __init__(self, Members members):
        self.members = members

    cdef inline double *of_x(self, int order) noexcept nogil:
        return self.members.field(PAST + order)

    cdef inline double *of_g(self, int order) noexcept nogil:
        return self.members.field(PAST + DEPTH + order)

    cdef inline double gamma(self) noexcept nogil:
        return self.top * self.levels[0]

    cdef void record(self, double gamma) noexcept nogil:
        """Add the members' point."""
        cdef Py_ssize_t j
        cdef int d
        if self.depth == 0 or gamma > (1 - LEAST_FALL) * self.gamma():
            self.depth, self.top = 0, gamma
        self.depth = min(self.depth + 1, <int>DEPTH)
        for d in range(self.depth - 1, 0, -1):
            self.levels[d] = self.levels[d - 1]
        self.levels[0] = gamma / self.top
        self.divide(self.members.x, PAST)
        self.divide(self.members.g, PAST + DEPTH)
        for j in range(self.members.size):
            self.members.field(AGE)[j] += 1

    cdef void divide(self, const double *values, int field) noexcept nogil:
        cdef Py_ssize_t j, size = self.members.size
        cdef double *fresh = self.members.field(TRIAL)
        cdef double *stored
        cdef double scale, old
        cdef int d
        memcpy(fresh, values, 8 * size)
        for d in range(self.depth):
            stored = self.members.field(field + d)
            scale = 1 / (self.levels[0] - self.levels[d + 1]) if d + 1 < self.depth else 0
            for j in range(size):
                old, stored[j] = stored[j], fresh[j]
                fresh[j] = (fresh[j] - old) * scale

    cdef void aim(self, double gamma, int most_terms) noexcept nogil:
        """Set the weights. The series ends where its terms stop falling, as after a kink."""
        cdef Py_ssize_t j
        cdef const double *spreads = self.members.field(SPREAD)
        cdef double size, last = INFINITY, move
        cdef int d
        self.weights[0], self.terms = 1, 1
        for d in range(1, min(self.depth, most_terms)):
            self.weights[d] = self.weights[d - 1] * (gamma / self.top - self.levels[d - 1])
            size = 0
            for j in range(self.members.classes, self.members.size):
                move = self.weights[d] * self.of_x(d)[j] * spreads[j]
                size += move * move
            if not size < last:
                return
            last, self.terms = size, d + 1

    cdef void extrapolate(self, double *x) noexcept nogil:
        cdef int d
        memcpy(x, self.of_x(0), 8 * self.members.size)
        for d in range(1, self.terms):
            simd.axpy(self.weights[d], self.of_x(d), x, self.members.size)

    cdef double next_gradient(self, Py_ssize_t j) noexcept nogil:
        """A member's, to first order."""
        if self.terms < 2 or self.members.field(AGE)[j] < 2:
            return self.members.g[j]
        return self.members.g[j] + self.weights[1] * self.of_g(1)[j]
