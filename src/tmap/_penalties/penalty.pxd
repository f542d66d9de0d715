from libc.math cimport INFINITY
from libc.stdint cimport int64_t


cdef struct Row:
    # Of a penalty's table.
    double weight, l2, lower, upper

cdef struct Terms:
    # One coordinate's penalty: l1 * |x| + l2 * x^2 / 2 on [lower, upper].
    double l1, l2, lower, upper
    double unit  # what its violation is divided by

cdef struct Members:
    # The coordinates of one group.
    const int64_t *at
    Py_ssize_t size


cdef class Penalty:
    cdef readonly double gamma, l2, unit
    cdef readonly object table, units
    cdef readonly bint separable, convex
    cdef const Row *rows
    cdef const double *own_units
    cdef Py_ssize_t stride
    cdef double unit_factor

    cdef Py_ssize_t n_groups(self, Py_ssize_t n) noexcept nogil
    cdef int64_t group_of(self, Py_ssize_t j) noexcept nogil
    cdef Members members_of(self, const int64_t *group) noexcept nogil
    cdef void regroup(self, Penalty full, const int64_t *coordinates, Py_ssize_t n) noexcept nogil
    cdef double unit_of(self, Py_ssize_t j) noexcept nogil
    cdef double entry_gamma(self, int64_t group, const double *g) noexcept nogil
    cdef double violation(
        self, int64_t group, const double *x, const double *g, double *out
    ) noexcept nogil
    cdef double squared_residual(
        self, int64_t group, const double *x, const double *g
    ) noexcept nogil
    cdef double difference(self, const double *x, const double *y, Py_ssize_t n) noexcept nogil
    cdef double hessian_form(
        self, const double *x, const double *u, const double *v, Py_ssize_t n
    ) noexcept nogil
    cdef void project(self, const double *x, double *y, Py_ssize_t n) noexcept nogil

    cdef double kkt(
        self, const double *x, const double *g, Py_ssize_t first, Py_ssize_t n
    ) noexcept nogil
    cdef void subgradient(
        self, const double *x, const double *g, Py_ssize_t n, double *out
    ) noexcept nogil
    cdef double squared_residuals(
        self, const double *x, const double *g, Py_ssize_t n
    ) noexcept nogil
    cdef double linearised_difference(
        self, const double *x, const double *g, const double *y, Py_ssize_t n
    ) noexcept nogil


cdef inline const Row *row_of(Penalty penalty, Py_ssize_t j) noexcept nogil:
    return penalty.rows + j * penalty.stride


cdef inline Terms terms_of(Penalty penalty, Py_ssize_t j) noexcept nogil:
    cdef const Row *row = row_of(penalty, j)
    cdef double l1 = penalty.gamma * row.weight, unit = l1
    if not l1 > 0:
        unit = penalty.unit_factor * (penalty.own_units[j] if penalty.own_units else penalty.unit)
    return Terms(l1, penalty.l2 * row.l2, row.lower, row.upper, unit)


cdef inline double clip(double v, double lower, double upper) noexcept nogil:
    return lower if v < lower else upper if v > upper else v


cdef inline double shrink(double v, double threshold) noexcept nogil:
    return v - clip(v, -threshold, threshold)


cdef inline double prox(double v, double step, Terms t) noexcept nogil:
    return clip(shrink(v, step * t.l1), t.lower, t.upper)


cdef inline double gradient_map(double x, double g, double step, Terms t) noexcept nogil:
    """x - prox(x - step * g), in a form that keeps its digits when x is large."""
    return clip(clip(x, step * (g - t.l1), step * (g + t.l1)), x - t.upper, x - t.lower)


cdef inline double min_norm_subgradient(double x, double g, Terms t) noexcept nogil:
    """g's signed distance from its optimality interval."""
    cdef double rising = g + (t.l1 if x >= 0 else -t.l1)
    cdef double falling = g + (t.l1 if x > 0 else -t.l1)
    if rising < 0 and x < t.upper:
        return rising
    if falling > 0 and x > t.lower:
        return falling
    return 0


cdef inline bint is_smooth_at(double x, Terms t) noexcept nogil:
    return x != 0 and t.lower < x < t.upper


cdef inline bint is_at_kink(double x, Terms t) noexcept nogil:
    return (t.l1 > 0 and x == 0) or not t.lower < x < t.upper


cdef inline double room_against(double g, const Row *row) noexcept nogil:
    """How far from zero the bounds let a coordinate go against the gradient g."""
    return row.upper if g < 0 else -row.lower


cdef inline double unpenalised_entry(double g, const Row *row) noexcept nogil:
    """No gamma holds such a coordinate at zero, though a bound may."""
    return (INFINITY if room_against(g, row) > 0 else 0) + 0 * g  # NaN unless g is finite
