"""A penalty on the norms of groups, as a `Profile` describes it.

The table's weights scale the coordinates within the norms. Its bounds are zero or infinite, so
they commute with shrinking a group.
"""

import numpy as np

from libc.math cimport copysign, fabs

from tmap._penalties.penalty cimport (
    Members, is_at_kink, min_norm_subgradient, room_against, shrink, terms_of, unpenalised_entry,
)

from tmap._penalties.grouping import Grouping
from tmap._penalties.l1 import L1Penalty

cdef enum:
    ROOT_STEPS = 50  # of Newton's method in one unknown, which seldom needs five

cdef double SHORT = 1e-5  # the share of a norm below which two values would cancel


cdef class GroupPenalty(Penalty):
    """gamma is positive. Only the first `count` groups are in use."""

    def __init__(self, gamma, table, unit, units, l2, grouping):
        super().__init__(gamma, table, unit, units, l2)
        self.grouping, self.count = grouping, len(grouping.weights)
        self.members, self.starts, self.labels, self.group_weights, profile = grouping
        self.ratio, self.bend, self.knee = profile
        self.spare, self.zeros = np.zeros((2, len(grouping.labels)))
        self.convex = self.bend == 0

    def like(self, gamma, table, unit, units, l2):
        if gamma == 0:
            return L1Penalty(gamma, table, unit, units, l2)
        return GroupPenalty(gamma, table, unit, units, l2, self.grouping)

    def on_working_set(self, table, units):
        members, starts, labels = np.zeros((3, len(table) + 1), np.int64)
        grouping = Grouping(members, starts, labels, np.ones(len(table)), self.grouping.profile)
        return GroupPenalty(self.gamma, table, self.unit, units, self.l2, grouping)

    def take(self, columns):
        """Part of a group is a group, as if the rest were held at zero."""
        part, (_, _, labels, weights, profile) = Penalty.take(self, columns), self.grouping
        grouping = Grouping.of(labels[columns], weights, profile)
        return GroupPenalty(self.gamma, part.table, part.unit, part.units, self.l2, grouping)

    def largest_entry_gammas(self, sizes):
        members, starts, _, weights, _ = self.grouping
        lengths = np.hypot.reduceat((sizes / self.weights)[members], starts[:self.count])
        return lengths / (self.ratio * weights + 1 - self.ratio)

    cdef Py_ssize_t n_groups(self, Py_ssize_t n) noexcept nogil:
        return self.count

    cdef int64_t group_of(self, Py_ssize_t j) noexcept nogil:
        return self.labels[j]

    cdef Members members_of(self, const int64_t *group) noexcept nogil:
        cdef int64_t start = self.starts[group[0]]
        return Members(&self.members[start], self.starts[group[0] + 1] - start)

    cdef void regroup(self, Penalty full, const int64_t *coordinates, Py_ssize_t n) noexcept nogil:
        """A working set holds each group's coordinates side by side."""
        cdef Py_ssize_t j
        cdef int64_t group, last = -1
        self.count = 0
        for j in range(n):
            group = -1 if coordinates[j] < 0 else full.group_of(coordinates[j])
            if group < 0 or group != last:
                self.group_weights[self.count] = (
                    1 if group < 0 else (<GroupPenalty>full).group_weights[group]
                )
                self.count, last = self.count + 1, group
            self.members[j], self.labels[j], self.starts[self.count] = j, self.count - 1, j + 1

    cdef double unit_of(self, Py_ssize_t j) noexcept nogil:
        cdef Group group = group_at(self, self.labels[j])
        return scale_of(self, j) * group.unit / sqrt(group.size) or terms_of(self, j).unit

    cdef double violation(
        self, int64_t group, const double *x, const double *g, double *out
    ) noexcept nogil:
        x, out = x if x else &self.zeros[0], out if out else &self.spare[0]
        return self.slopes(group_at(self, group), x, g, True, out)

    cdef double slopes(
        self, Group group, const double *x, const double *g, bint add_l2, double *out
    ) noexcept nogil:
        """Write the group's part of the min-norm subgradient. Returns its violation."""
        cdef Py_ssize_t i, j
        cdef const Row *row
        cdef double length = norm(self, group, x), pull = 0, slope, squares = 0, size, kept
        cdef double l2 = self.l2 if add_l2 else 0
        cdef bint has_l1 = self.ratio < 1
        if length > 0:
            pull = slope_at(self, group, length) / length
        for i in range(group.size):
            j = group.members[i]
            row = row_of(self, j)
            slope = g[j] + (l2 * row.l2 + pull * row.weight * row.weight) * x[j]
            if (has_l1 and row.weight > 0) or not row.lower < x[j] < row.upper:
                slope = min_norm_subgradient(x[j], slope, own_terms(self, j))
            out[j] = slope
            size = slope / (row.weight * group.unit if group.unit else terms_of(self, j).unit)
            squares += size * size
        size = sqrt(squares)
        if length > 0 or not group.unit:
            return size
        kept = 1 - self.ratio / size if size > self.ratio else 0
        for i in range(group.size):
            out[group.members[i]] *= kept
        return size * kept

    cdef double entry_gamma(self, int64_t k, const double *g) noexcept nogil:
        cdef Group group = group_at(self, k)
        cdef Py_ssize_t i, j = group.members[0]
        cdef int _step
        cdef double gamma = 0, squares, total, size, gain
        cdef double norm_share = self.ratio * self.group_weights[k], l1_share = 1 - self.ratio
        if not group.unit:
            return unpenalised_entry(g[j], row_of(self, j))
        for _step in range(ROOT_STEPS):
            squares = total = 0
            for i in range(group.size):
                j = group.members[i]
                if room_against(g[j], row_of(self, j)):
                    size = shrink(fabs(g[j]) / scale_of(self, j), l1_share * gamma)
                    squares, total = squares + size * size, total + size
            if not squares > 0:
                return gamma + squares
            size = sqrt(squares)
            gain = (size - norm_share * gamma) / (norm_share + l1_share * total / size)
            gamma += gain
            if l1_share == 0 or not gain > 1e-15 * gamma:
                break
        return gamma

    cdef double squared_residual(self, int64_t k, const double *x, const double *g) noexcept nogil:
        cdef Group group = group_at(self, k)
        cdef Py_ssize_t i, j
        cdef double *y = &self.spare[0]
        cdef double squares = 0
        x = x if x else &self.zeros[0]
        for i in range(group.size):
            j = group.members[i]
            y[j] = x[j] - g[j] - own_terms(self, j).l2 * x[j]
        self.prox(group, slope_at(self, group, norm(self, group, x)), NULL, y)
        for i in range(group.size):
            j = group.members[i]
            squares += (x[j] - y[j]) * (x[j] - y[j])
        return squares

    cdef double difference(self, const double *x, const double *y, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t j
        cdef double *d = &self.spare[0]
        cdef double ridge = 0
        for j in range(n):
            d[j] = y[j] - x[j]
            ridge += own_terms(self, j).l2 * d[j] * (y[j] + x[j])
        return self.norms_change(x, d) + 0.5 * ridge

    cdef double value(self, Group group, double length) noexcept nogil:
        """Of the norm's term."""
        if self.bend == 0:
            return group.threshold * length
        cdef double start = self.knee * group.threshold
        cdef double bent = clip(length - start, 0, group.threshold / self.bend)
        return group.threshold * (min(length, start) + bent) - 0.5 * self.bend * bent * bent

    cdef double norms_change(self, const double *x, const double *d) noexcept nogil:
        """From x to x + d, without the l2 term, and to the accuracy of d."""
        cdef Py_ssize_t i, j, k
        cdef Group group
        cdef double total = 0, old, new, growth, l1, scale, v, step
        for k in range(self.count):
            group, old, new, growth, l1 = group_at(self, k), 0, 0, 0, 0
            for i in range(group.size):
                j = group.members[i]
                scale = scale_of(self, j)
                v, step = scale * x[j], scale * d[j]
                old, new = old + v * v, new + (v + step) * (v + step)
                growth += step * (2 * v + step)
                if self.ratio < 1:
                    l1 += copysign(1, v) * step if v * (v + step) > 0 else fabs(v + step) - fabs(v)
            total += self.gamma * (1 - self.ratio) * l1
            if growth == 0:
                continue
            old, new = sqrt(old), sqrt(new)
            growth /= old + new
            if self.bend == 0 or fabs(growth) < SHORT * old:
                total += slope_at(self, group, 0.5 * (old + new)) * growth
            else:
                total += self.value(group, new) - self.value(group, old)
        return total

    cdef void prox(
        self, Group group, double threshold, const double *metric, double *y
    ) noexcept nogil:
        """In place, with this slope for the norm, in a diagonal metric unless that is NULL."""
        cdef Py_ssize_t i, j
        cdef int _step
        cdef Terms t
        cdef double length = 0, squares, decline, scale, divisor, part, gain
        for i in range(group.size):
            j = group.members[i]
            t = own_terms(self, j)
            y[j] = clip(shrink(y[j], t.l1 / entry(metric, j)), t.lower, t.upper)
        if threshold == 0:
            return
        # The new norm makes `squares` one. The inverse of its root is nearly linear, and concave.
        for _step in range(ROOT_STEPS):
            squares = decline = 0
            for i in range(group.size):
                j = group.members[i]
                scale = scale_of(self, j)
                divisor = length + threshold * scale * scale / entry(metric, j)
                part = scale * y[j] / divisor
                squares, decline = squares + part * part, decline + part * part / divisor
            if not squares > 1:
                break
            gain = squares * (sqrt(squares) - 1) / decline
            length += gain
            if not gain > 1e-15 * length:
                break
        for i in range(group.size):
            j = group.members[i]
            scale = scale_of(self, j)
            y[j] *= length / (length + threshold * scale * scale / entry(metric, j))

    cdef void stop_at_kinks(self, const double *x, double *y) noexcept nogil:
        """Hold y to x's orthant, which for a group is the half-space around its direction."""
        cdef Py_ssize_t i, j, k
        cdef Group group
        cdef Terms t
        cdef bint crossed
        for k in range(self.count):
            group = group_at(self, k)
            for i in range(group.size):
                j = group.members[i]
                t = own_terms(self, j)
                y[j] = 0 if t.l1 > 0 and x[j] * y[j] < 0 else clip(y[j], t.lower, t.upper)
            crossed = inner(self, group, x, y) < 0
            for i in range(group.size if crossed else 0):
                y[group.members[i]] = 0

    cdef void project(self, const double *x, double *y, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t i, j, k
        cdef Group group
        cdef bint at_zero
        for k in range(self.count):
            group = group_at(self, k)
            at_zero = group.unit and norm(self, group, x) == 0
            for i in range(group.size):
                j = group.members[i]
                if at_zero or is_at_kink(x[j], own_terms(self, j)):
                    y[j] = x[j]
        self.stop_at_kinks(x, y)

    cdef double hessian_form(
        self, const double *x, const double *u, const double *v, Py_ssize_t n
    ) noexcept nogil:
        cdef Py_ssize_t k
        cdef Group group
        cdef double total = Penalty.hessian_form(self, x, u, v, n), length, along
        for k in range(self.count):
            group = group_at(self, k)
            length = norm(self, group, x)
            if length > 0:
                along = (inner(self, group, x, u) / length) * (inner(self, group, x, v) / length)
                total += stiffness(self, group, length) * (inner(self, group, u, v) - along)
                total -= bend_at(self, group, length) * along
        return total

    def proximal_point(self, const double[::1] x, g, const double[::1] metric):
        """A proximal gradient step. A concave term is replaced by its tangent, which is higher."""
        cdef double[::1] y = x - (g + self.ridge * x) / metric
        cdef Py_ssize_t k
        cdef Group group
        for k in range(self.count):
            group = group_at(self, k)
            self.prox(group, slope_at(self, group, norm(self, group, &x[0])), &metric[0], &y[0])
        return y.base

    def dual_scale(self, const double[::1] g):
        """Zero for a penalty that is not convex."""
        if not self.convex or self.ridge.all():
            return float(self.convex)
        zeros = np.zeros(len(g))
        if np.any((self.weights == 0) & (self.min_norm_subgradient(zeros, g) != 0)):
            return 0.0
        return self.gamma / max(self.gamma_max(zeros, g), self.gamma)

    def gap(self, x, g, double scale):
        best, l2 = np.zeros(len(x)), np.broadcast_to(self.ridge, len(x)).copy()
        if l2.all():
            best = self.proximal_point(best, scale * np.asarray(g), l2)
        return self.change(best, x) + scale * (g * (x - best)).sum()


cdef inline double entry(const double *metric, Py_ssize_t j) noexcept nogil:
    return metric[j] if metric else 1
