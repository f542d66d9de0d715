"""The last few points of a path, and their extrapolation to the next gamma."""

from libc.math cimport INFINITY
from libc.string cimport memcpy

from tmap._engine.working_set cimport AGE, FIELDS, SPARE, SPREAD
from tmap._runtime.native cimport simd

cdef double LEAST_FALL = 1e-3  # of gamma, under which a difference is mostly the points' errors


cdef class Predictor:
    """Newton's divided differences of x and of the gradient, in gamma.

    The two are extrapolated alike, so the result is a point and, to high order, the gradient
    there. That holds across the kinks of the path too, which a step from there can then place.
    A coordinate knows as many differences of its gradient as its age in the working set.
    """

    def __init__(self, WorkingSet working):
        self.working, working.n_fields = working, FIELDS

    cdef double last_gamma(self) noexcept nogil:
        return self.top * self.gammas[0]

    cdef void record(self, double gamma) noexcept nogil:
        """Add the working set's point."""
        cdef Py_ssize_t j
        cdef int d
        if self.depth == 0 or gamma > (1 - LEAST_FALL) * self.last_gamma():
            self.depth, self.top = 0, gamma
        self.depth = min(self.depth + 1, <int>DEPTH)
        for d in range(self.depth - 1, 0, -1):
            self.gammas[d] = self.gammas[d - 1]
        self.gammas[0] = gamma / self.top
        self.divide(self.working.x, PAST)
        self.divide(self.working.g, PAST + DEPTH)
        for j in range(self.working.size):
            field(self.working, AGE)[j] += 1

    cdef void divide(self, const double *values, int first) noexcept nogil:
        cdef Py_ssize_t j, size = self.working.size
        cdef double *fresh = field(self.working, SPARE)
        cdef double *stored
        cdef double scale, old
        cdef int d
        memcpy(fresh, values, 8 * size)
        for d in range(self.depth):
            stored = field(self.working, first + d)
            scale = 1 / (self.gammas[0] - self.gammas[d + 1]) if d + 1 < self.depth else 0
            for j in range(size):
                old, stored[j] = stored[j], fresh[j]
                fresh[j] = (fresh[j] - old) * scale

    cdef void aim(self, double gamma, int most_terms) noexcept nogil:
        """Set the weights. The series ends where its terms stop falling, as after a kink."""
        cdef Py_ssize_t j
        cdef const double *spreads = field(self.working, SPREAD)
        cdef double size, last = INFINITY, move
        cdef int d
        self.weights[0], self.terms = 1, 1
        for d in range(1, min(self.depth, most_terms)):
            self.weights[d] = self.weights[d - 1] * (gamma / self.top - self.gammas[d - 1])
            size = 0
            for j in range(self.working.n_intercepts, self.working.size):
                move = self.weights[d] * x_difference(self.working, d)[j] * (spreads[j] or 1)
                size += move * move
            if not size < last:
                return
            last, self.terms = size, d + 1

    cdef void extrapolate(self, double *x) noexcept nogil:
        cdef int d
        memcpy(x, x_difference(self.working, 0), 8 * self.working.size)
        for d in range(1, self.terms):
            simd.axpy(self.weights[d], x_difference(self.working, d), x, self.working.size)

    cdef void foresee_gradient(self, double *g) noexcept nogil:
        """To first order. It is infinite for a coordinate that was nonzero at a known point."""
        cdef Py_ssize_t j
        cdef int d
        for j in range(self.working.size):
            g[j] = self.working.g[j]
            if self.terms > 1 and field(self.working, AGE)[j] > 1:
                g[j] += self.weights[1] * g_difference(self.working, 1)[j]
            for d in range(self.depth):
                g[j] = INFINITY if x_difference(self.working, d)[j] != 0 else g[j]
