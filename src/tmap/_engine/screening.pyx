"""The groups outside the working set: whether they are optimal at zero, and which come in next.

A group's entry gamma is the gamma below which it would leave zero. Screening keeps a bound on
each, and reads a group's columns only when its bound nears gamma.
"""

import numpy as np

from libc.math cimport INFINITY, isfinite
from libc.stdlib cimport qsort
from libc.string cimport memset

from tmap._engine.smooth cimport Drift
from tmap._penalties.penalty cimport Members
from tmap._runtime.native cimport address_of, copied

from tmap._runtime import cost as _cost

cdef double COLUMN = _cost.COLUMN
# The share of gamma below which an entry gamma is of no interest: along a path, and elsewhere.
cdef double PLAUSIBLE = 0.5, LIKELY = 0.9


cdef class Screening:
    """`kkt` and `centred` are as in `WorkingSet.kkt`, for these groups at the last check."""

    def __init__(self, SmoothTerm term):
        self.term, self.working, self.classes = term, term.working, max(term.n_intercepts, 1)
        self.n_groups, self.gradient = len(self.working.present), np.zeros(term.n)
        self.listed, self.doubtful, self.features = Scratch(), Scratch(), Scratch()
        self.bounded, self.moves = term.spreads is not None, -1
        if self.bounded:
            self.bounds = np.full(self.n_groups, INFINITY)
            self.spreads = by_group(self, np.asarray(term.spreads))
        if term.means is not None:
            self.means = by_group(self, np.abs(term.means))

    cdef int keep_trends(self) except -1:
        cdef double[:, ::1] trends = np.zeros((self.n_groups, 3))
        self.storage, self.trends, self.point = trends.base, <Trend *>&trends[0, 0], 2
        return 0

    cdef int take_gradient(self, const double[::1] gradient) except -1:
        """All of it, at the term's current point."""
        self.gradient[:] = gradient
        if self.bounded:
            self.term.drift()
            self.bounds[:] = INFINITY
        self.moves, self.known_from = self.term.moves, 0
        return 0

    cdef whole_gradient(self):
        """At the last check. An entry that was not read is an old one, shrunk within its bound."""
        vector = copied(&self.gradient[0], self.term.n)
        cdef double *gradient = <double *>address_of(vector)
        cdef Py_ssize_t i, j
        cdef int64_t k
        cdef Members members
        cdef double entry
        for k in range(self.n_groups if self.bounded and self.known_from else 0):
            if self.bounds[k] < (entry := self.working.full.entry_gamma(k, gradient)):
                members = self.working.full.members_of(&k)
                for i in range(members.size):
                    gradient[members.at[i]] *= self.bounds[k] / entry
        for j in range(self.working.n_intercepts, self.working.size):
            gradient[self.working.coordinates[j]] = self.working.g[j]
        return vector

    cdef void take_back(self, Py_ssize_t position) noexcept nogil:
        """A coordinate that is about to leave the working set."""
        cdef int64_t coordinate = self.working.coordinates[position]
        self.gradient[coordinate] = self.working.g[position]
        if self.bounded:
            self.bounds[self.working.full.group_of(coordinate)] = INFINITY

    cdef int check_kkt(self, double down_to, double tol) except -1 nogil:
        """Measure every group whose entry gamma may be over `down_to`, and list the candidates."""
        self.kkt = self.centred = self.n_candidates = 0
        self.tol = tol
        if self.working.size - self.working.n_intercepts == self.term.n:
            return 0
        if self.moves != self.term.moves:
            self.moves, self.known_from = self.term.moves, INFINITY
            if self.bounded:
                self.widen_bounds()
        cdef double outside = self.term.n + self.working.n_intercepts - self.working.size
        if (self.bounded or self.listing_pays(outside)) and (
            self.check_doubtful(down_to if self.bounded else 0)
        ):
            return 0
        if self.known_from:
            self.term.read_gradient(NULL, self.term.n // self.classes, &self.gradient[0])
        self.known_from = 0
        return self.measure(NULL, self.n_groups)

    cdef bint listing_pays(self, double coordinates) noexcept nogil:
        """Against a whole pass. A list of most of them spares only the working set's entries."""
        if coordinates * self.term.scatter_cost > self.term.n:
            return False
        return coordinates < self.term.n / 2 or self.term.cost > COLUMN * self.term.n

    cdef void widen_bounds(self) noexcept nogil:
        cdef Py_ssize_t k
        cdef Drift drift = self.term.drift()
        cdef double *bounds = &self.bounds[0]
        cdef const double *spreads = &self.spreads[0]
        cdef const double *means = &self.means[0]
        for k in range(self.n_groups):
            bounds[k] = drift.share * bounds[k] + spreads[k] * drift.length + means[k] * drift.total

    cdef int check_doubtful(self, double down_to) except -1 nogil:
        """The groups whose bounds reach it. Returns False if a whole pass would cost less."""
        cdef int64_t *groups = <int64_t *>self.doubtful.reserve(8 * self.n_groups)
        cdef int64_t *features = groups
        cdef const unsigned char *present = &self.working.present[0]
        cdef Py_ssize_t c, k, count = 0, listed
        cdef const double *bounds = &self.bounds[0] if self.bounded else NULL
        for k in range(self.n_groups):
            if not ((bounds and bounds[k] < down_to) or present[k]):
                groups[count], count = k, count + 1
        if count and down_to < self.known_from:
            listed = self.features_of(count, &features)
            if not self.listing_pays(listed * self.classes):
                return False
            self.term.read_gradient(features, listed, &self.gradient[0])
            if self.classes > 1 and self.working.full.separable:  # the other classes came free
                count = listed * self.classes
                for k in range(listed):
                    for c in range(self.classes):
                        groups[k * self.classes + c] = features[k] * self.classes + c
        self.known_from = min(self.known_from, down_to)
        self.measure(groups, count)
        return True

    cdef Py_ssize_t features_of(self, Py_ssize_t count, int64_t **features) except -1 nogil:
        """Replace this list of groups by that of their features. Returns its length."""
        cdef Py_ssize_t i, k, feature, n = self.term.n // self.classes, listed = 0
        cdef Members members
        if self.classes == 1 and self.working.full.separable:
            return count
        cdef int64_t *marks = <int64_t *>self.features.reserve(8 * n)
        cdef int64_t first = 0, end = 0  # the coordinates of the last feature, to spare divisions
        if self.working.full.separable:  # they are in order
            for k in range(count):
                if features[0][k] >= end:
                    marks[listed] = features[0][k] // self.classes
                    end, listed = (marks[listed] + 1) * self.classes, listed + 1
            features[0] = marks
            return listed
        memset(marks, 0, 8 * n)
        for k in range(count):
            members = self.working.full.members_of(features[0] + k)
            for i in range(members.size):
                if not first <= members.at[i] < end:
                    feature = members.at[i] // self.classes
                    first, end = feature * self.classes, (feature + 1) * self.classes
                    marks[feature] = True
        for i in range(n):
            k, marks[listed] = marks[i], i
            listed += k
        features[0] = marks
        return listed

    cdef int measure(self, const int64_t *groups, Py_ssize_t count) except -1 nogil:
        """Those of these groups that are outside. With NULL, they are the first so many."""
        cdef Py_ssize_t j, room = 0
        cdef int64_t k
        cdef const double *gradient = &self.gradient[0]
        cdef const unsigned char *present = &self.working.present[0]
        cdef double gamma = self.working.full.gamma, slope = self.working.intercept_slope()
        cdef double entry, most, rise = 0, excess
        cdef double least = gamma * (PLAUSIBLE if self.trends else LIKELY)
        cdef Trend *trend
        for j in range(count):
            k = groups[j] if groups else j
            if present[k]:
                continue
            entry = self.working.full.entry_gamma(k, gradient)
            if self.bounded:
                self.bounds[k] = entry
            most = entry + slope * self.means[k] if slope else entry
            if most < least or most == 0:
                continue
            if self.trends:
                trend = self.trends + k
                if trend.point != self.point:
                    trend.earlier = trend.entry if trend.point + 1 == self.point else entry
                trend.entry, trend.point, rise = entry, self.point, entry - trend.earlier
            excess = self.excess(k, entry)
            self.kkt = max(self.kkt, excess)
            if slope and most > gamma:
                # One that only the intercepts' slopes make a violator comes in after the others.
                most, excess = min(excess, 2 * self.tol), self.centred_excess(k)
                self.centred = max(self.centred, excess)
                excess = max(excess, most) if most > 0 else excess
            else:
                self.centred = max(self.centred, excess)
            if self.n_candidates == room:
                room = 2 * room + 1024
                self.candidates = <Candidate *>self.listed.extend(room * sizeof(Candidate))
            self.candidates[self.n_candidates] = Candidate(
                k, excess, entry, rise if isfinite(rise) else 0,
            )
            self.n_candidates += 1
        return 0

    cdef double excess(self, int64_t group, double entry) noexcept nogil:
        """As a `Candidate` has it."""
        if entry > self.working.full.gamma:
            return self.working.full.violation(group, NULL, &self.gradient[0], NULL)
        if entry == 0 or entry != entry:
            return INFINITY if entry else -1
        return entry / self.working.full.gamma - 1

    cdef double centred_excess(self, int64_t group) noexcept nogil:
        """As it would be with the best intercepts, whose slopes show in a column with a mean."""
        cdef Members members = self.working.full.members_of(&group)
        cdef Py_ssize_t i, j
        cdef double excess = 0, sign
        for sign in (-1., 1.):
            for i in range(members.size):
                j = members.at[i]
                self.gradient[j] += sign * (
                    self.term.means[j // self.classes] * self.working.g[j % self.classes]
                )
            if sign < 0:
                excess = self.excess(group, self.working.full.entry_gamma(group, &self.gradient[0]))
        return excess

    cdef double squared_residual(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.n_candidates):
            if self.candidates[j].entry > self.working.full.gamma:
                total += self.working.full.squared_residual(
                    self.candidates[j].group, NULL, &self.gradient[0]
                )
        return total

    cdef void foresee(self, double gamma, double ahead) noexcept nogil:
        """Predict the excesses at this gamma, which is `ahead` times the last step further on."""
        cdef Py_ssize_t j
        cdef Candidate *one
        for j in range(self.n_candidates):
            one = self.candidates + j
            one.excess = (one.entry + ahead * one.rise) / gamma - 1

    cdef Py_ssize_t count_over(self, double excess) noexcept nogil:
        """The coordinates of the candidates that have a larger one."""
        cdef Py_ssize_t j, count = 0
        for j in range(self.n_candidates):
            if self.candidates[j].excess > excess:
                count += self.working.full.members_of(&self.candidates[j].group).size
        return count

    cdef int admit(self, Py_ssize_t count) except -1 nogil:
        """The best candidates, until the working set has so many more coordinates."""
        cdef Py_ssize_t j, best = min(count, self.n_candidates)
        if not self.candidates:  # none was ever listed, and qsort takes no NULL
            return 0
        bring_forward(self.candidates, self.n_candidates, best)
        if not self.working.full.separable:
            qsort(self.candidates, best, sizeof(Candidate), by_falling_excess)
            j = 0
            while j < best and count > 0:
                count -= self.working.full.members_of(&self.candidates[j].group).size
                j += 1
            best = j
        qsort(self.candidates, best, sizeof(Candidate), by_group_number)
        for j in range(best):
            self.working.admit(self.candidates[j].group, &self.gradient[0])
        self.n_candidates = 0
        return 0


cdef by_group(Screening screening, sizes):
    """What gradient entries of these sizes, one for each feature, can add to the entry gammas."""
    sizes = np.repeat(sizes, screening.classes) if screening.classes > 1 else sizes
    return screening.working.full.largest_entry_gammas(sizes)


cdef void bring_forward(Candidate *listed, Py_ssize_t size, Py_ssize_t count) noexcept nogil:
    """Put the best `count` first, by Hoare's selection."""
    cdef Py_ssize_t low = 0, high = size - 1, i, j
    cdef double pivot
    while low < high and count < size:
        pivot, i, j = listed[(low + high) // 2].excess, low, high
        while i <= j:
            while listed[i].excess > pivot:
                i += 1
            while listed[j].excess < pivot:
                j -= 1
            if i <= j:
                listed[i], listed[j] = listed[j], listed[i]
                i, j = i + 1, j - 1
        if j < count:
            low = i
        if count < i:
            high = j


cdef int by_falling_excess(const void *first, const void *second) noexcept nogil:
    cdef double a = (<const Candidate *>first).excess, b = (<const Candidate *>second).excess
    return by_group_number(first, second) if a == b else 1 if a < b else -1


cdef int by_group_number(const void *first, const void *second) noexcept nogil:
    return 1 if (<const Candidate *>first).group > (<const Candidate *>second).group else -1
