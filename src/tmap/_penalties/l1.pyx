"""The weighted l1 penalty."""

from libc.math cimport INFINITY, fabs, isfinite
from libc.stdint cimport int64_t

from tmap._penalties.penalty cimport (
    Penalty, Row, Terms, clip, gradient_map, is_smooth_at, min_norm_subgradient, room_against,
    row_of, terms_of, unpenalised_entry,
)


cdef class L1Penalty(Penalty):
    """The sum of gamma * weight * |x|."""

    def __cinit__(self):
        self.separable = self.convex = True

    def like(self, gamma, table, unit, units, l2):
        return L1Penalty(gamma, table, unit, units, l2)

    def largest_entry_gammas(self, sizes):
        return sizes / self.weights

    cdef double entry_gamma(self, int64_t j, const double *g) noexcept nogil:
        cdef const Row *row = row_of(self, j)
        if row.weight == 0:
            return unpenalised_entry(g[j], row)
        return fabs(g[j]) / row.weight * (room_against(g[j], row) > 0)

    cdef double violation(
        self, int64_t j, const double *x, const double *g, double *out
    ) noexcept nogil:
        cdef Terms t = terms_of(self, j)
        cdef double own = x[j] if x else 0, slope = min_norm_subgradient(own, g[j] + t.l2 * own, t)
        if out:
            out[j] = slope
        return fabs(slope) / t.unit if slope else 0

    cdef double kkt(
        self, const double *x, const double *g, Py_ssize_t first, Py_ssize_t n
    ) noexcept nogil:
        """The same maximum, with few divisions: every step of a path takes it."""
        cdef Py_ssize_t j
        cdef Terms t
        cdef double worst = 0, total = 0, slope
        for j in range(first, n):
            if x[j] == 0 and fabs(g[j]) <= self.gamma * row_of(self, j).weight:
                continue
            t = terms_of(self, j)
            slope = g[j] + t.l2 * x[j]
            total += 0 * slope
            slope = fabs(min_norm_subgradient(x[j], slope, t))
            if slope > worst * t.unit:
                worst = slope / t.unit
        return worst if isfinite(total) else INFINITY

    cdef double squared_residual(self, int64_t j, const double *x, const double *g) noexcept nogil:
        cdef Terms t = terms_of(self, j)
        cdef double own = x[j] if x else 0, move = gradient_map(own, g[j] + t.l2 * own, 1, t)
        return move * move

    cdef double difference(self, const double *x, const double *y, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t j
        cdef Terms t
        cdef double total = 0
        for j in range(n):
            t = terms_of(self, j)
            total += t.l1 * (fabs(y[j]) - fabs(x[j])) + 0.5 * t.l2 * (y[j] - x[j]) * (y[j] + x[j])
        return total

    cdef void project(self, const double *x, double *y, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t j
        cdef Terms t
        for j in range(n):
            t = terms_of(self, j)
            if t.l1 > 0 and not is_smooth_at(x[j], t):
                y[j] = x[j]
            elif t.l1 > 0 and (y[j] > 0) != (x[j] > 0):
                y[j] = 0
            else:
                y[j] = clip(y[j], t.lower, t.upper)

    def dual_scale(self, const double[::1] g):
        cdef Py_ssize_t j
        cdef Terms t
        cdef double scale = 1
        with nogil:
            for j in range(g.shape[0]):
                t = terms_of(self, j)
                if scale * fabs(g[j]) > t.l1 and t.l2 == 0:
                    if room_against(g[j], row_of(self, j)) == INFINITY:
                        scale = t.l1 / fabs(g[j])
        return scale

    def gap(self, const double[::1] x, const double[::1] g, double scale):
        cdef Py_ssize_t j
        cdef Terms t
        cdef double total = 0, excess, best
        with nogil:
            for j in range(x.shape[0]):
                t = terms_of(self, j)
                if x[j] != 0:
                    total += t.l1 * fabs(x[j]) + (0.5 * t.l2 * x[j] + scale * g[j]) * x[j]
                excess = scale * fabs(g[j]) - t.l1
                if excess > 0:
                    best = room_against(g[j], row_of(self, j))
                    best = min(best, excess / t.l2) if t.l2 > 0 else best
                    if best < INFINITY:
                        total += best * (excess - 0.5 * t.l2 * best)
        return total
