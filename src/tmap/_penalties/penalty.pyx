"""What the solvers know of a penalty. `Penalty.kkt` is the certificate of every answer.

A penalty is a sum over groups of coordinates, which leave zero together. Under l1 each coordinate
is a group. `g` is always the gradient of f alone; the l2 term is added here.
"""

import numpy as np

from libc.math cimport NAN, isfinite, sqrt

from tmap._runtime.native cimport simd

WEIGHT, L2, LOWER, UPPER = range(4)


cdef class Penalty:
    """gamma times a function of weight * x, plus l2 * row.l2 * x^2 / 2, with x in [lower, upper].

    `table` has a `Row` for each coordinate, or one for all. The violation of a coordinate that has
    no l1 term is divided by its entry of `units`; without those, and for the intercept, by `unit`.
    A subclass gives the methods that are empty here.
    """

    def __init__(self, double gamma, table, double unit, units=None, double l2=1):
        cdef const double[:, ::1] view = table
        cdef const double[::1] own_units = units
        self.gamma, self.l2, self.table, self.unit, self.units = gamma, l2, table, unit, units
        self.rows = <const Row *>&view[0, 0] if view.shape[0] else NULL
        self.own_units = &own_units[0] if units is not None and len(units) else NULL
        self.stride = view.shape[0] != 1
        self.unit_factor = 1  # the engine lowers it with gamma along a path

    def like(self, gamma, table, unit, units, l2):
        """Another of the same kind."""
        raise NotImplementedError

    def on_working_set(self, table, units):
        """One that is yet to be given its groups by `regroup`."""
        return self.like(self.gamma, table, self.unit, units, self.l2)

    def largest_entry_gammas(self, sizes):
        """For each group, a bound on `entry_gamma` if the gradient's entries have these sizes."""
        raise NotImplementedError

    def dual_scale(self, g):
        """The largest s <= 1 at which the penalty's conjugate is finite at -s * g."""
        raise NotImplementedError

    def gap(self, x, g, scale):
        """The penalty's share of the duality gap, at a scale from `dual_scale`."""
        raise NotImplementedError

    cdef Py_ssize_t n_groups(self, Py_ssize_t n) noexcept nogil:
        """Among n coordinates. This and the next three are here for groups of one."""
        return n

    cdef int64_t group_of(self, Py_ssize_t j) noexcept nogil:
        return j

    cdef Members members_of(self, const int64_t *group) noexcept nogil:
        return Members(group, 1)

    cdef void regroup(self, Penalty full, const int64_t *coordinates, Py_ssize_t n) noexcept nogil:
        """Stand for `full` on these whole groups. A negative coordinate is an intercept."""

    cdef double unit_of(self, Py_ssize_t j) noexcept nogil:
        """An error of this size in each entry of the gradient adds at most one to kkt."""
        return terms_of(self, j).unit

    cdef double entry_gamma(self, int64_t group, const double *g) noexcept nogil:
        """The gamma below which a group at zero would move. It is sublinear in g."""

    cdef double violation(
        self, int64_t group, const double *x, const double *g, double *out
    ) noexcept nogil:
        """The size in units of a group's min-norm subgradient, which goes to `out` unless NULL.

        Here and in `squared_residual`, an x of NULL is zero.
        """

    cdef double squared_residual(
        self, int64_t group, const double *x, const double *g
    ) noexcept nogil:
        """||x - prox(x - g)||^2 on a group."""

    cdef double difference(self, const double *x, const double *y, Py_ssize_t n) noexcept nogil:
        """penalty(y) - penalty(x), to the accuracy of y - x."""

    cdef double hessian_form(
        self, const double *x, const double *u, const double *v, Py_ssize_t n
    ) noexcept nogil:
        """u'Hv, for the penalty's Hessian on the face of x. Here it is the l2 term's."""
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(n if self.l2 else 0):
            total += row_of(self, j).l2 * u[j] * v[j]
        return self.l2 * total

    cdef void project(self, const double *x, double *y, Py_ssize_t n) noexcept nogil:
        """Move y to the closure of x's face, so that the way from x leaves and passes no kink."""

    cdef double kkt(
        self, const double *x, const double *g, Py_ssize_t first, Py_ssize_t n
    ) noexcept nogil:
        """The worst violation from group `first` on; infinite unless x and g are finite."""
        cdef int64_t group
        cdef double worst = 0
        for group in range(first, self.n_groups(n)):
            worst = max(worst, self.violation(group, x, g, NULL))
        return worst if n == 0 or isfinite(0 * simd.dot(x, g, n)) else INFINITY

    cdef void subgradient(
        self, const double *x, const double *g, Py_ssize_t n, double *out
    ) noexcept nogil:
        cdef int64_t group
        for group in range(self.n_groups(n)):
            self.violation(group, x, g, out)

    cdef double squared_residuals(
        self, const double *x, const double *g, Py_ssize_t n
    ) noexcept nogil:
        cdef int64_t group
        cdef double total = 0
        for group in range(self.n_groups(n)):
            total += self.squared_residual(group, x, g)
        return total

    cdef double linearised_difference(
        self, const double *x, const double *g, const double *y, Py_ssize_t n
    ) noexcept nogil:
        """The objective's change from x to y, were f linear."""
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(n):
            total += g[j] * (y[j] - x[j])
        return total + self.difference(x, y, n)

    @property
    def weights(self):
        return self.table[:, WEIGHT]

    @property
    def ridge(self):
        """Each row's multiple of x^2 / 2."""
        return self.l2 * self.table[:, L2]

    @property
    def lower(self):
        return self.table[:, LOWER]

    @property
    def upper(self):
        return self.table[:, UPPER]

    def without_l1(self):
        """Which rows of the table can move and have no l1 term."""
        return (self.gamma * self.weights == 0) & (self.lower < self.upper)

    def has_unpenalised(self):
        """Whether any row is `without_l1`."""
        cdef Py_ssize_t j
        for j in range(len(self.table)):
            if self.gamma * self.rows[j].weight == 0 and self.rows[j].lower < self.rows[j].upper:
                return True
        return False

    def at(self, gamma, l2=None, unit=None):
        """With another strength. The unit is gamma unless it is given."""
        l2, unit = self.l2 if l2 is None else l2, gamma if unit is None else unit
        return self.like(gamma, self.table, unit, None, l2)

    def with_units(self, units):
        return self.like(self.gamma, self.table, self.unit, units, self.l2)

    def holding(self, coordinates, n):
        """With these of the n coordinates held at zero."""
        table = np.broadcast_to(self.table, (n, 4)).copy()
        table[coordinates, LOWER:] = 0
        return self.like(self.gamma, table, self.unit, self.units, self.l2)

    def take(self, columns):
        table = self.table[columns] if self.stride else self.table
        units = None if self.units is None else self.unit_factor * self.units[columns]
        return self.like(self.gamma, table, self.unit_factor * self.unit, units, self.l2)

    def change(self, const double[::1] x, const double[::1] y):
        """penalty(y) - penalty(x)"""
        return self.difference(&x[0], &y[0], len(x)) if len(x) else 0.0

    def measure(self, const double[::1] x, const double[::1] g):
        """(value, kkt, residual, nonzeros) at x. The middle two are NaN unless g is finite."""
        cdef Py_ssize_t n = len(x)
        if n == 0:
            return 0.0, 0.0, 0.0, 0
        kkt, residual = self.kkt(&x[0], &g[0], 0, n), NAN
        if isfinite(kkt):
            residual = sqrt(self.squared_residuals(&x[0], &g[0], n))
        value = self.change(np.zeros(n), x)
        return value, kkt if isfinite(kkt) else NAN, residual, int(np.count_nonzero(x))

    def min_norm_subgradient(self, const double[::1] x, const double[::1] g):
        """Of the objective."""
        cdef double[::1] out = np.empty(len(x))
        if len(x):
            self.subgradient(&x[0], &g[0], len(x), &out[0])
        return out.base

    def gamma_max(self, const double[::1] x, const double[::1] g):
        """The least gamma at which no penalised group of x would leave zero."""
        cdef int64_t group
        cdef Py_ssize_t i
        cdef Members members
        cdef double gamma = 0, own
        with nogil:
            for group in range(self.n_groups(x.shape[0])):
                own = self.entry_gamma(group, &g[0])
                if own > gamma:
                    members = self.members_of(&group)
                    for i in range(members.size):
                        if x[members.at[i]] != 0 or row_of(self, members.at[i]).weight == 0:
                            own = gamma
                    gamma = own
        return gamma
