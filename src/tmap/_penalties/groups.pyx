"""A penalty on the norms of groups, as a `Profile` describes it.

The table's weights scale the coordinates within the norms. Its bounds are zero or infinite, so
they commute with shrinking a group.
"""

import numpy as np

from libc.math cimport NAN, copysign, fabs, isfinite

from tmap._core cimport least_slope, shrink, terms_of

from tmap._penalties.grouping import Grouping

cdef enum:
    ROOT_STEPS = 50  # of Newton's method in one unknown, which seldom needs five

cdef double SHORT = 1e-5  # the share of a norm below which two values would cancel


cdef class GroupPenalty(Penalty):
    """gamma is positive. Only the first `count` groups are in use."""

    def __init__(self, double gamma, table, double unit, units, grouping):
        super().__init__(gamma, table, unit, units)
        self.grouping, self.count = grouping, len(grouping.weights)
        self.members, self.starts, self.weights, (self.ratio, self.bend, self.knee) = grouping
        self.is_plain, self.convex = False, self.bend == 0

    def like(self, double gamma, table, double unit, units=None):
        if gamma == 0:
            return Penalty(gamma, table, unit, units)
        return GroupPenalty(gamma, table, unit, units, self.grouping)

    def take(self, columns):
        """Part of a group is a group, as if the rest were held at zero."""
        plain, labels = Penalty.take(self, columns), self.grouping.labels(self.count)
        grouping = Grouping.of(labels[columns], self.grouping.weights, self.grouping.profile)
        return GroupPenalty(self.gamma, plain.table, self.unit, plain.units, grouping)

    def completed(self, chosen, among):
        labels = self.grouping.labels(self.count)
        return among[np.isin(labels[among], labels[chosen])]

    def idle_below(self):
        """A group's norm needs all of its entries, however small."""
        limits = np.where(np.diff(self.starts) == 1, self.gamma * self.grouping.weights, 0)
        limits = self.ratio * limits[self.grouping.labels(self.count)]
        return (limits + (1 - self.ratio) * self.gamma) * self.table[:, 0]

    cdef double slopes(
        self, Group group, const double *x, const double *g, bint add_l2, double *out
    ) noexcept nogil:
        """Write the group's part of the subgradient nearest zero. Returns its violation."""
        cdef Py_ssize_t i, j
        cdef const double *rows = self.rows
        cdef const double *row
        cdef Py_ssize_t stride = self.stride
        cdef double length = norm(self, group, x), pull = 0, slope, squares = 0, size, kept
        cdef bint has_l1 = self.ratio < 1
        if length > 0:
            pull = slope_at(self, group, length) / length
        for i in range(group.size):
            j = group.members[i]
            row = rows + j * stride
            slope = g[j] + ((row[1] if add_l2 else 0) + pull * row[0] * row[0]) * x[j]
            if (has_l1 and row[0] > 0) or not row[2] < x[j] < row[3]:
                slope = least_slope(x[j], slope, own_terms(self, j))
            out[j], size = slope, slope / (
                row[0] * group.unit if group.unit else terms_of(self, j).unit
            )
            squares += size * size
        size = sqrt(squares)
        if length > 0 or not group.unit:
            return size
        kept = 1 - self.ratio / size if size > self.ratio else 0
        for i in range(group.size):
            out[group.members[i]] *= kept
        return size * kept

    cdef double level(self, Group group, const double *g) noexcept nogil:
        """The gamma from which a penalised group is optimal at zero."""
        cdef Py_ssize_t i, j
        cdef int _step
        cdef double level = 0, squares, total, size, gain
        cdef double norm_share = group.threshold / self.gamma, l1_share = 1 - self.ratio
        for _step in range(ROOT_STEPS):
            squares = total = 0
            for i in range(group.size):
                j = group.members[i]
                if self.rows[j * self.stride + 2 + (g[j] < 0)]:  # else a bound holds it
                    size = shrink(fabs(g[j]) / scale_of(self, j), l1_share * level)
                    squares, total = squares + size * size, total + size
            if not squares > 0:
                return level + squares
            size = sqrt(squares)
            gain = (size - norm_share * level) / (norm_share + l1_share * total / size)
            level += gain
            if l1_share == 0 or not gain > 1e-15 * level:
                break
        return level

    cdef double value(self, Group group, double length) noexcept nogil:
        """Of the norm's term."""
        if self.bend == 0:
            return group.threshold * length
        cdef double start = self.knee * group.threshold
        cdef double bent = clip(length - start, 0, group.threshold / self.bend)
        return group.threshold * (min(length, start) + bent) - 0.5 * self.bend * bent * bent

    cdef double rise(self, const double *x, const double *d) noexcept nogil:
        """From x to x + d, without the l2 term, and to the accuracy of d."""
        cdef Py_ssize_t i, j, k
        cdef Group group
        cdef double total = 0, old, new, growth, l1, scale, v, step
        for k in range(self.count):
            group, old, new, growth, l1 = group_of(self, k), 0, 0, 0, 0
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
        """In place, in a diagonal metric, and with this slope for the norm."""
        cdef Py_ssize_t i, j
        cdef int _step
        cdef Terms t
        cdef double length = 0, squares, decline, scale, divisor, part, gain
        for i in range(group.size):
            j = group.members[i]
            t = own_terms(self, j)
            y[j] = clip(shrink(y[j], t.l1 / metric[j]), t.lower, t.upper)
        if threshold == 0:
            return
        # The new norm makes `squares` one. The inverse of its root is nearly linear, and concave.
        for _step in range(ROOT_STEPS):
            squares = decline = 0
            for i in range(group.size):
                j = group.members[i]
                scale = scale_of(self, j)
                divisor = length + threshold * scale * scale / metric[j]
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
            y[j] *= length / (length + threshold * scale * scale / metric[j])

    cdef void stop_at_kinks(self, const double *x, double *y) noexcept nogil:
        """Hold y to x's orthant, which for a group is the half-space around its direction."""
        cdef Py_ssize_t i, j, k
        cdef Group group
        cdef Terms t
        cdef bint crossed
        for k in range(self.count):
            group = group_of(self, k)
            for i in range(group.size):
                j = group.members[i]
                t = own_terms(self, j)
                y[j] = 0 if t.l1 > 0 and x[j] * y[j] < 0 else clip(y[j], t.lower, t.upper)
            crossed = inner(self, group, x, y) < 0
            for i in range(group.size if crossed else 0):
                y[group.members[i]] = 0

    cdef double bending(self, const double *x, const double *u, const double *v) noexcept nogil:
        """The product of u and v in the Hessian of the norms' terms, on x's nonzero groups."""
        cdef Py_ssize_t k
        cdef Group group
        cdef double total = 0, length, along
        for k in range(self.count):
            group = group_of(self, k)
            length = norm(self, group, x)
            if length > 0:
                along = (inner(self, group, x, u) / length) * (inner(self, group, x, v) / length)
                total += stiffness(self, group, length) * (inner(self, group, u, v) - along)
                total -= bend_at(self, group, length) * along
        return total

    def change(self, x, y):
        d = np.subtract(y, x)
        return risen(self, x, d) + 0.5 * (self.table[:, 1] * d * (y + x)).sum()

    def first_order_change(self, x, g, y):
        d = np.subtract(y, x)
        return risen(self, x, d) + ((g + self.table[:, 1] * x) * d).sum()

    def proximal_point(self, const double[::1] x, g, const double[::1] metric):
        """A proximal gradient step. A concave term is replaced by its tangent, which is higher."""
        cdef double[::1] y = x - (g + self.table[:, 1] * x) / metric
        cdef Py_ssize_t k
        cdef Group group
        for k in range(self.count):
            group = group_of(self, k)
            self.prox(group, slope_at(self, group, norm(self, group, &x[0])), &metric[0], &y[0])
        return y.base

    def measure(self, const double[::1] x, const double[::1] g):
        cdef double[::1] out = np.empty(len(x)), ones = np.ones(len(x))
        cdef Py_ssize_t i, j, k, nonzeros = 0
        cdef Group group
        cdef Terms t
        cdef double value = 0, kkt = 0, squares = 0, violation, length
        if not np.isfinite(np.sum(g) + np.sum(x)):
            return NAN, NAN, NAN, 0
        with nogil:
            for k in range(self.count):
                group = group_of(self, k)
                violation = self.slopes(group, &x[0], &g[0], True, &out[0])
                length = norm(self, group, &x[0])
                if group.unit and violation == 0 and length == 0:
                    continue
                kkt, value = max(kkt, violation), value + self.value(group, length)
                for i in range(group.size):
                    j = group.members[i]
                    t = own_terms(self, j)
                    value += t.l1 * fabs(x[j]) + 0.5 * t.l2 * x[j] * x[j]
                    out[j], nonzeros = x[j] - g[j] - t.l2 * x[j], nonzeros + (x[j] != 0)
                self.prox(group, slope_at(self, group, length), &ones[0], &out[0])
                for i in range(group.size):
                    j = group.members[i]
                    squares += (x[j] - out[j]) * (x[j] - out[j])
        return value, kkt if isfinite(kkt) else NAN, sqrt(squares), nonzeros

    def least_slopes(self, const double[::1] x, const double[::1] g):
        cdef double[::1] out = np.empty(len(x))
        cdef Py_ssize_t k
        for k in range(self.count):
            self.slopes(group_of(self, k), &x[0], &g[0], True, &out[0])
        return out.base

    def candidates(self, const double[::1] x, const double[::1] g, double margin):
        """A coordinate that would move has its group's excess."""
        cdef int64_t[::1] index = np.empty(len(x), np.int64)
        cdef double[::1] excesses = np.empty(len(x)), out = np.empty(len(x))
        cdef Py_ssize_t i, j, k, count = 0
        cdef Group group
        cdef Terms t
        cdef double violation, short
        with nogil:
            for k in range(self.count):
                group, short = group_of(self, k), 0
                if group.unit and norm(self, group, &x[0]) == 0:
                    short = min(self.level(group, &g[0]) / self.gamma - 1, 0)
                    if short < -margin:
                        continue
                violation = self.slopes(group, &x[0], &g[0], True, &out[0])
                for i in range(group.size):
                    j = group.members[i]
                    t = own_terms(self, j)
                    if x[j] == 0 and t.lower < t.upper and fabs(g[j]) >= (1 - margin) * t.l1:
                        index[count], excesses[count] = j, violation if out[j] else short
                        count += 1
        return index.base[:count], excesses.base[:count]

    def gamma_that_holds(self, const double[::1] x, const double[::1] g):
        cdef Py_ssize_t k
        cdef Group group
        cdef double gamma = 0
        for k in range(self.count):
            group = group_of(self, k)
            if group.unit and norm(self, group, &x[0]) == 0:
                gamma = max(gamma, self.level(group, &g[0]))
        return gamma

    def dual_scale(self, const double[::1] g):
        """Zero for a penalty that is not convex."""
        if not self.convex or self.table[:, 1].all():
            return float(self.convex)
        if np.any((self.table[:, 0] == 0) & (self.least_slopes(np.zeros(len(g)), g) != 0)):
            return 0.0
        return self.gamma / max(self.gamma_that_holds(np.zeros(len(g)), g), self.gamma)

    def gap(self, x, g, double scale):
        best, l2 = np.zeros(len(x)), np.broadcast_to(self.table[:, 1], len(x)).copy()
        if l2.all():
            best = self.proximal_point(best, scale * np.asarray(g), l2)
        return self.change(best, x) + scale * (g * (x - best)).sum()


cdef double risen(GroupPenalty penalty, const double[::1] x, const double[::1] d):
    return penalty.rise(&x[0], &d[0]) if len(x) else 0
