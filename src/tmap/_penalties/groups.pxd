from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

from tmap._penalties.penalty cimport Penalty, Row, Terms, clip, row_of


cdef struct Group:
    const int64_t *members
    Py_ssize_t size
    double threshold  # the norm's slope at zero
    double unit  # what its violation is divided by; zero if it has no penalty


cdef class GroupPenalty(Penalty):
    cdef readonly object grouping
    cdef Py_ssize_t count
    cdef int64_t[::1] members, starts, labels
    cdef double[::1] group_weights, spare, zeros
    cdef double ratio, bend, knee
    cdef double slopes(
        self, Group group, const double *x, const double *g, bint add_l2, double *out
    ) noexcept nogil
    cdef double value(self, Group group, double length) noexcept nogil
    cdef double norms_change(self, const double *x, const double *d) noexcept nogil
    cdef void prox(
        self, Group group, double threshold, const double *metric, double *y
    ) noexcept nogil
    cdef void stop_at_kinks(self, const double *x, double *y) noexcept nogil


cdef inline Group group_at(GroupPenalty penalty, Py_ssize_t k) noexcept nogil:
    cdef const int64_t *members = &penalty.members[penalty.starts[k]]
    cdef bint penalised = scale_of(penalty, members[0]) > 0
    cdef double unit = penalty.gamma * penalty.group_weights[k] if penalised else 0
    return Group(members, penalty.starts[k + 1] - penalty.starts[k], penalty.ratio * unit, unit)


cdef inline double scale_of(GroupPenalty penalty, Py_ssize_t j) noexcept nogil:
    return row_of(penalty, j).weight


cdef inline Terms own_terms(GroupPenalty penalty, Py_ssize_t j) noexcept nogil:
    """All of a coordinate's penalty but its group's norm. It has no unit."""
    cdef const Row *row = row_of(penalty, j)
    cdef double l1 = penalty.gamma * (1 - penalty.ratio) * row.weight
    return Terms(l1, penalty.l2 * row.l2, row.lower, row.upper, 0)


cdef inline double inner(
    GroupPenalty penalty, Group group, const double *u, const double *v
) noexcept nogil:
    """The product that gives the group's norm."""
    cdef Py_ssize_t i, j
    cdef double total = 0, scale
    for i in range(group.size):
        j = group.members[i]
        scale = scale_of(penalty, j)
        total += (scale * u[j]) * (scale * v[j])
    return total


cdef inline double norm(GroupPenalty penalty, Group group, const double *x) noexcept nogil:
    return sqrt(inner(penalty, group, x, x))


cdef inline double slope_at(GroupPenalty penalty, Group group, double length) noexcept nogil:
    """Of the penalty in the norm."""
    cdef double relief = penalty.bend * (length - penalty.knee * group.threshold)
    return group.threshold - clip(relief, 0, group.threshold)


cdef inline double bend_at(GroupPenalty penalty, Group group, double length) noexcept nogil:
    """Minus its second derivative."""
    return penalty.bend if 0 < slope_at(penalty, group, length) < group.threshold else 0


cdef inline double stiffness(GroupPenalty penalty, Group group, double length) noexcept nogil:
    """Its curvature across the group's direction."""
    if length == 0:
        return INFINITY if group.unit else 0
    return slope_at(penalty, group, length) / length if group.size > 1 else 0
