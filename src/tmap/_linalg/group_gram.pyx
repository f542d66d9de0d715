"""`GroupCG` on a Gram matrix.

The norms' curvature changes with every step, so a factor that holds an earlier one is only a
preconditioner.
"""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from tmap._linalg.gram_solver cimport BLOCK, GramSolver
from tmap._linalg.group_cg cimport GroupCG
from tmap._linalg.hessian cimport ProductHessian
from tmap._penalties.groups cimport Group, GroupPenalty, group_at, inner, norm, scale_of, stiffness
from tmap._penalties.penalty cimport Penalty, terms_of
from tmap._runtime.native cimport Clock, simd

from tmap._linalg.gram_solver import ENTER_SHARE, RELEASED_SHARE
from tmap._runtime import cost as _cost

cdef enum:
    MOST_STEPS = 1000

cdef double FINEST = 1e-14  # kkt, below which a group's direction is rounding error
cdef double STALE = 3.0  # the factor by which a group's curvature may differ from the one held
cdef double FIRMEST = 1e10  # times the diagonal; past it the group's own direction would be lost
cdef double FACTOR_TERM = _cost.FACTOR_TERM, SOLVE_TERM = _cost.SOLVE_TERM
cdef double MEMBER = _cost.MEMBER, ENTER = ENTER_SHARE, RELEASED = RELEASED_SHARE


cdef class GramProducts(ProductHessian):
    cdef void *solver  # which owns this

    cdef int multiply(self, const double *v, double *out) except -1 nogil:
        cdef Py_ssize_t j
        memset(out, 0, 8 * self.size)
        for j from 0 <= j < self.size by BLOCK:
            (<GramSolver>self.solver).add_product(v, j, min(j + BLOCK, self.size), out)
        return 0


cdef class FactoredCG(GroupCG):
    """It shares the point and the factor of the solver that owns it."""

    cdef void *solver

    cdef void precondition(self, bint release) noexcept nogil:
        cdef Py_ssize_t i, size = (<GramSolver>self.solver).factor.size
        cdef const int64_t *members = &(<GramSolver>self.solver).members[0]
        cdef double *packed = &self.piece[0]
        if size == 0:
            GroupCG.precondition(self, release)
            return
        for i in range(size):
            packed[i] = self.r[members[i]]
        (<GramSolver>self.solver).factor.substitute(packed)
        memset(&self.z[0], 0, 8 * self.size)
        for i in range(size):
            self.z[members[i]] = packed[i]


cdef class GroupGramSolver(GramSolver):
    cdef GroupPenalty groups  # the penalty
    cdef FactoredCG cg
    cdef GramProducts products
    # By coordinate, as the factor holds them: its group's stiffness, and its part of the group's
    # direction times its scale. `owners` are the groups of this solve.
    cdef double[::1] firm, axis
    cdef int64_t[::1] owners
    cdef double debt  # the cost of the steps since the last whole factor

    def __init__(self, threads):
        super().__init__(threads)
        self.cg, self.products = FactoredCG.__new__(FactoredCG), GramProducts()
        self.cg.solver = self.products.solver = <void *>self
        self.cg.hessian, self.firm, self.axis = self.products, np.zeros(1), np.zeros(1)
        self.solves = _cost.GROUP_SOLVES

    cdef int reserve(self, Py_ssize_t capacity) except -1:
        GramSolver.reserve(self, capacity)
        self.cg.reserve(capacity)
        self.products.resize(capacity)
        self.cg.y, self.cg.slope, self.cg.shift = self.y, self.slope, self.shift
        self.firm, self.axis = np.resize(self.firm, capacity), np.resize(self.axis, capacity)
        self.owners = np.empty(capacity, np.int64)
        return 0

    cdef int take_penalty(self, Penalty penalty) except -1:
        self.penalty = self.groups = self.cg.penalty = self.cg.groups = penalty
        return 0

    cdef int correct(self, double target, Clock clock) except -1 nogil:
        return self.descend(target, True, clock)

    cdef int descend(self, double target, bint by_factor, Clock clock) except -1 nogil:
        cdef Py_ssize_t j, _step
        cdef bint freed, blocked
        self.cg.size = self.products.size = self.size
        for j in range(self.size):
            self.cg.scale[j], self.cg.p[j] = 1 / (self.diagonal[j] + 1e-300), 0
        target, self.cg.last_energy, self.cg.blocked = max(target, FINEST), INFINITY, False
        self.debt *= self.factor.size > 0
        self.cg.measure(target)
        for _step in range(MOST_STEPS):
            freed = self.cg.kkt > target and self.cg.should_release() and self.free_some(target)
            if not self.cg.kkt > target or clock.poll():
                break
            self.follow_face(clock)
            blocked, self.cg.blocked = self.cg.blocked, False
            if not (self.cg.move(self.cg.turn(False)) or freed or blocked):
                break
            self.cg.measure(target)
        return 0

    cdef bint free_some(self, double target) noexcept nogil:
        """Sweep what is at a kink, the worst first. Returns whether anything moved."""
        cdef Py_ssize_t k, count = self.groups.count
        cdef double worst, enough = -1
        cdef bint moved = False
        cdef int _sweep
        for _sweep in range(10):
            worst = 0
            for k in range(count):
                worst = max(worst, self.pinned_slopes(k))
            enough = max(enough, 0.25 * target, RELEASED * worst)
            if not worst > enough:
                break
            for k in range(count):
                if self.pinned_slopes(k) > max(enough, ENTER * worst):
                    moved |= self.free_group(k)
        self.cg.last_energy = INFINITY
        self.cg.measure(target)
        return moved

    cdef double pinned_slopes(self, Py_ssize_t k) noexcept nogil:
        """Leave those of a group's coordinates at a kink in `direction`. Returns their kkt."""
        cdef Group group = group_at(self.groups, k)
        cdef Py_ssize_t i, j, pinned = 0
        cdef double *r = &self.direction[0]
        cdef double squares = 0, size
        for i in range(group.size):
            pinned += not self.cg.face[group.members[i]]
        if not pinned:
            return 0
        self.groups.slopes(group, &self.y[0], &self.slope[0], False, r)
        for i in range(group.size):
            j = group.members[i]
            r[j] *= not self.cg.face[j]
            size = group.unit * scale_of(self.groups, j)
            size = r[j] / (size or terms_of(self.penalty, j).unit)
            squares += size * size
        return sqrt(squares)

    cdef bint free_group(self, Py_ssize_t k) noexcept nogil:
        """Move those coordinates downhill, to the minimum of a bound on the model."""
        cdef Group group = group_at(self.groups, k)
        cdef Py_ssize_t i, j, other
        cdef double *d = &self.direction[0]
        cdef double descent = 0, curvature = 0, scale, image
        cdef double length = norm(self.groups, group, &self.y[0])
        for i in range(group.size):
            j = group.members[i]
            scale = scale_of(self.groups, j) or 1
            descent, d[j] = descent + (d[j] / scale) * (d[j] / scale), -d[j] / scale / scale
        for i in range(group.size):
            j = group.members[i]
            image = self.shift[j] * d[j]
            for other in range(group.size if d[j] else 0):
                image += self.gram[j, group.members[other]] * d[group.members[other]]
            curvature += d[j] * image
        if length > 0:
            scale = stiffness(self.groups, group, length)
            curvature += scale * inner(self.groups, group, d, d)
        if not 0 < descent / curvature < INFINITY:
            return False
        for i in range(group.size):
            j = group.members[i]
            if d[j]:
                d[j] *= descent / curvature
                self.y[j], self.cg.face[j] = self.y[j] + d[j], True
                self.slope[j] += self.shift[j] * d[j]
                simd.axpy(d[j], &self.gram[j, 0], &self.slope[0], self.size)
        return True

    cdef int follow_face(self, Clock clock) except -1 nogil:
        """Make the factor's rows the free coordinates, once the steps have cost as much as it."""
        cdef Py_ssize_t i, j, k, kept = self.factor.size
        cdef Group group
        cdef double free = 0
        cdef bint curved = False, stale
        for k in range(self.groups.count):
            group = group_at(self.groups, k)
            curved |= group.size > 1 and self.cg.lengths[k] > 0
            stale = kept and self.is_stale(group, self.cg.lengths[k])
            for i in range(group.size):
                j = group.members[i]
                free, self.owners[j] = free + self.cg.face[j], k
                self.image[j] = self.cg.face[j] and self.factored[j] and not stale and (
                    self.factored_shift[j] <= STALE * self.shift[j]
                    and self.shift[j] <= STALE * self.factored_shift[j]
                )
        if curved or not kept:
            self.debt += (0.5 + (kept > 0)) * SOLVE_TERM * free * free + 3 * MEMBER * self.size
        cdef bint renew = self.debt > (FACTOR_TERM * free / 6 + 2) * free * free
        if not (kept or renew):
            return 0
        for i in range(kept):
            self.limit[i] = self.image[self.members[i]] and not renew
        self.drop_rows()
        self.debt *= self.factor.size > 0
        if self.factor.size < max(kept, free):
            self.cg.last_energy = INFINITY if self.factor.size < free else self.cg.last_energy
            self.extend_factor(self.list_newcomers(), clock)
        return 0

    cdef bint is_stale(self, Group group, double length) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double held = -1, cosine = 0, firm = self.firmness(group, length)
        for i in range(group.size if group.size > 1 and length > 0 else 0):
            j = group.members[i]
            if self.factored[j]:
                held, cosine = self.firm[j], cosine + self.axis[j] * self.y[j] / length
        return held >= 0 and (
            held > STALE * firm or firm > STALE * held
            or held * (1 - cosine * cosine) > 0.5 * self.own_curvature(group)
        )

    cdef double own_curvature(self, Group group) noexcept nogil:
        """The mean of its diagonal, in the norm's units."""
        cdef Py_ssize_t i
        cdef double total = 0, scale
        for i in range(group.size):
            scale = scale_of(self.groups, group.members[i])
            total += self.diagonal[group.members[i]] / scale / scale
        return total / group.size

    cdef double firmness(self, Group group, double length) noexcept nogil:
        if group.size == 1:
            return 0
        cdef double firm = stiffness(self.groups, group, length)
        return min(firm, FIRMEST * self.own_curvature(group))

    cdef Py_ssize_t list_newcomers(self) noexcept nogil:
        """After the factor's rows, the firmest groups last: they are the likeliest to change."""
        cdef Py_ssize_t i, j, k, at, size = self.factor.size
        cdef Group group
        cdef double firm, held, scale, rank
        for k in range(self.groups.count):
            group, held = group_at(self.groups, k), -1
            firm = self.firmness(group, self.cg.lengths[k])
            for i in range(group.size):
                if self.factored[group.members[i]]:
                    held = self.firm[group.members[i]]
            rank = self.cg.lengths[k] if group.unit else INFINITY
            for i in range(group.size):
                j = group.members[i]
                if self.factored[j] or not self.cg.face[j]:
                    continue
                scale = scale_of(self.groups, j)
                self.firm[j] = firm if held < 0 else held
                self.axis[j] = scale * scale * self.y[j] / rank if firm and held < 0 else 0
                at, size = size, size + 1
                while at > self.factor.size and self.limit[at - 1] < rank:
                    self.members[at], self.limit[at] = self.members[at - 1], self.limit[at - 1]
                    at -= 1
                self.members[at], self.limit[at] = j, rank
        return size

    cdef void add_penalty(self, Py_ssize_t i, double *row) noexcept nogil:
        cdef Py_ssize_t k, j = self.members[i]
        cdef double scale = scale_of(self.groups, j)
        row[i] += self.firm[j] * scale * scale + 1e-300
        for k in range(i + 1 if self.axis[j] else 0):
            if self.owners[self.members[k]] == self.owners[j]:
                row[k] -= self.firm[j] * self.axis[j] * self.axis[self.members[k]]
