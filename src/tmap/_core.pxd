cdef struct Terms:
    # One coordinate's penalty: l1 * |x| + l2 * x^2 / 2 on [lower, upper].
    double l1, l2, lower, upper
    double unit  # what its violation is divided by


cdef class Penalty:
    cdef readonly double gamma, unit
    cdef readonly object table, units
    cdef readonly bint is_plain, convex
    cdef const double *rows
    cdef const double *own_units
    cdef Py_ssize_t stride


cdef class Hessian:
    cdef readonly Py_ssize_t size
    cdef int extend(self, double keep, const double *v, double *curvature) except -1 nogil
    cdef int product(self, double *out) except -1 nogil
    cdef void note_step(self, double length) noexcept nogil


cdef inline Terms terms_of(Penalty penalty, Py_ssize_t j) noexcept nogil:
    cdef const double *row = penalty.rows + j * penalty.stride
    cdef double l1 = penalty.gamma * row[0]
    cdef double unit = l1 if l1 > 0 else penalty.own_units[j] if penalty.own_units else penalty.unit
    return Terms(l1, row[1], row[2], row[3], unit)


cdef inline double clip(double v, double lower, double upper) noexcept nogil:
    return lower if v < lower else upper if v > upper else v


cdef inline double shrink(double v, double threshold) noexcept nogil:
    return v - clip(v, -threshold, threshold)


cdef inline double prox(double v, double step, Terms t) noexcept nogil:
    return clip(shrink(v, step * t.l1), t.lower, t.upper)


cdef inline double least_slope(double x, double g, Terms t) noexcept nogil:
    """The subgradient nearest zero: g's signed distance from its optimality interval."""
    cdef double rising = g + (t.l1 if x >= 0 else -t.l1)
    cdef double falling = g + (t.l1 if x > 0 else -t.l1)
    if rising < 0 and x < t.upper:
        return rising
    if falling > 0 and x > t.lower:
        return falling
    return 0


cdef inline bint is_smooth_at(double x, Terms t) noexcept nogil:
    return x != 0 and t.lower < x < t.upper
