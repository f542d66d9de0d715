"""The coordinates that the iteration works on, and the current point. All others are zero."""

import numpy as np

from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy

from tmap._penalties.penalty cimport Members, Row, row_of
from tmap._runtime.native cimport address_of, copied, simd


cdef class WorkingSet:
    """Vectors go by position. `coordinates` says which of the problem's n each position holds.

    A smooth term may put its intercepts first, one for each class. Coordinate j then belongs to
    class j % n_intercepts, its owner. Unless `has_intercept` they are held at zero.
    `full` is the penalty by coordinate, and `penalty` the same by position. Groups come and go
    whole, and `present` goes by group.
    """

    def __init__(self, Penalty form, Py_ssize_t n, Py_ssize_t n_intercepts, bint has_intercept):
        self.full, self.n, self.has_intercept = form, n, has_intercept
        self.n_fields = AGE
        self.constant = 1  # the entry of a constant column that is held at zero, or the intercept's
        self.present = np.zeros(form.n_groups(n), np.uint8)
        self.reserve(n_intercepts + min(n, 64))
        cdef Py_ssize_t c
        cdef double bound = INFINITY if has_intercept else 0
        for c in range(n_intercepts):
            self.coordinates[c], self.owners[c], field(self, SPREAD)[c] = -1, c, 1
            (<Row *>self.penalty.rows)[c] = Row(0, 0, -bound, bound)
        self.size = self.n_intercepts = n_intercepts

    cdef int reserve(self, Py_ssize_t capacity) except -1:
        """One block holds the fields, the coordinates, the owners and the penalty's table."""
        cdef int which
        cdef double[:, ::1] block = np.zeros((FIELDS + 6, capacity))
        for which in range(FIELDS + 2 if self.size else 0):
            if not self.n_fields <= which < FIELDS:
                memcpy(&block[which, 0], field(self, which), 8 * self.size)
        if self.size:
            memcpy(&block[FIELDS + 2, 0], self.penalty.rows, sizeof(Row) * self.size)
        self.storage, self.x, self.capacity = block.base, &block[0, 0], capacity
        self.g, self.means = field(self, G), field(self, MEAN)
        self.coordinates = <int64_t *>field(self, FIELDS)
        self.owners = self.coordinates + capacity
        table = self.storage[FIELDS + 2:].reshape(capacity, 4)
        self.penalty = self.full.on_working_set(table, self.storage[UNIT])
        return 0

    cdef int take_penalty(self, Penalty full) except -1:
        """It has the groups and the weights of the last."""
        cdef Py_ssize_t j
        self.full = full
        for j in range(self.n_intercepts, self.size):
            self.copy_penalty(j)
        self.update_penalty()
        return 0

    cdef void set_strength(self, double gamma, double l2) noexcept nogil:
        """Along a path, whose penalty is a copy that was made for a gamma of one."""
        self.full.gamma, self.full.unit_factor, self.full.l2 = gamma, gamma, l2

    cdef void copy_penalty(self, Py_ssize_t j) noexcept nogil:
        cdef int64_t coordinate = self.coordinates[j]
        cdef const double *units = self.full.own_units
        (<Row *>self.penalty.rows)[j] = row_of(self.full, coordinate)[0]
        field(self, UNIT)[j] = units[coordinate] if units else self.full.unit

    cdef void update_penalty(self) noexcept nogil:
        """Call when the set, its means or the strength have changed.

        An intercept's slope shows in every column that has a mean, so subproblems get a strict
        unit for it.
        """
        cdef Py_ssize_t j
        cdef double strictest = self.full.unit * self.full.unit_factor / self.constant, unit
        self.penalty.gamma, self.penalty.l2 = self.full.gamma, self.full.l2
        self.penalty.unit, self.penalty.unit_factor = self.full.unit, self.full.unit_factor
        self.penalty.regroup(self.full, self.coordinates, self.size)
        for j in range(self.n_intercepts, self.size if self.has_intercept else 0):
            unit = self.penalty.unit_of(j)
            if strictest * fabs(self.means[j]) > unit:
                strictest = unit / fabs(self.means[j])
        for j in range(self.n_intercepts):
            field(self, UNIT)[j] = strictest / self.full.unit_factor

    cdef int admit(self, int64_t group, const double *gradient) except -1 nogil:
        """At zero. `gradient` goes by coordinate, and may be NULL."""
        cdef Members members = self.full.members_of(&group)
        cdef Py_ssize_t i, j, which
        if self.present[group]:
            return 0
        if self.size + members.size > self.capacity:
            with gil:
                self.reserve(min(2 * (self.size + members.size), self.n_intercepts + self.n))
        for i in range(members.size):
            j = self.size + i
            for which in range(self.n_fields):
                field(self, which)[j] = 0
            self.coordinates[j] = members.at[i]
            self.owners[j] = members.at[i] % self.n_intercepts if self.n_intercepts > 1 else 0
            self.g[j] = gradient[members.at[i]] if gradient else 0
            self.copy_penalty(j)
        self.size, self.present[group] = self.size + members.size, True
        return 0

    cdef void retain(self, const int64_t *positions, Py_ssize_t size) noexcept nogil:
        """Keep only these ascending positions, which include the intercepts."""
        cdef Py_ssize_t j, which
        cdef Row *rows = <Row *>self.penalty.rows
        for j in range(self.n_intercepts, self.size):
            self.present[self.full.group_of(self.coordinates[j])] = False
        for j in range(self.n_intercepts, size):
            self.coordinates[j] = self.coordinates[positions[j]]
            self.owners[j], rows[j] = self.owners[positions[j]], rows[positions[j]]
            self.present[self.full.group_of(self.coordinates[j])] = True
        for which in range(self.n_fields):
            for j in range(self.n_intercepts, size):
                field(self, which)[j] = field(self, which)[positions[j]]
        self.size = size

    cdef double kkt(self, double *centred) noexcept nogil:
        """On these coordinates. `centred` is that of the coefficients, on centred columns."""
        cdef double *g = field(self, SPARE)
        cdef double unit = self.full.unit * self.full.unit_factor / self.constant
        cdef double kkt = self.penalty.kkt(self.x, self.g, self.n_intercepts, self.size)
        centred[0] = kkt
        if self.has_intercept:
            memcpy(g, self.g, 8 * self.size)
            self.centre(self.means, NULL, g)
            centred[0] = self.penalty.kkt(self.x, g, self.n_intercepts, self.size)
        return max(kkt, self.intercept_slope() / unit)

    cdef double intercept_slope(self) noexcept nogil:
        cdef Py_ssize_t c
        cdef double worst = 0
        for c in range(self.n_intercepts):
            if not isfinite(self.g[c]):
                return INFINITY
            worst = max(worst, fabs(self.g[c]))
        return worst if self.has_intercept else 0

    cdef Py_ssize_t nonzeros(self) noexcept nogil:
        cdef Py_ssize_t j, count = 0
        for j in range(self.n_intercepts, self.size):
            count += self.x[j] != 0
        return count

    cdef void centre(self, const double *means, double *x, double *g) noexcept nogil:
        """Make a point and a gradient those of columns less these means. Either may be NULL."""
        cdef Py_ssize_t j
        if not self.has_intercept:
            return
        if self.n_intercepts == 1:
            if x:
                x[0] += simd.dot(means + 1, x + 1, self.size - 1)
            if g:
                simd.axpy(-g[0], means + 1, g + 1, self.size - 1)
            return
        for j in range(self.n_intercepts, self.size if x else 0):
            x[self.owners[j]] += means[j] * x[j]
        for j in range(self.n_intercepts, self.size if g else 0):
            g[j] -= means[j] * g[self.owners[j]]

    cdef void uncentre(self, const double *means, double *x) noexcept nogil:
        cdef Py_ssize_t j
        if self.has_intercept and self.n_intercepts == 1:
            x[0] -= simd.dot(means + 1, x + 1, self.size - 1)
        elif self.has_intercept:
            for j in range(self.n_intercepts, self.size):
                x[self.owners[j]] -= means[j] * x[j]

    cdef int take_spanned(self, Spanned spanned) except -1:
        """Unpenalised columns that span each other. The set must hold them all."""
        count, places = len(spanned.columns), np.full(self.n, -1, np.int64)
        places[spanned.columns] = np.arange(count)
        self.spanned, self.places, self.spanned_x = spanned, places, np.zeros(count)
        return 0

    cdef void shorten(self, double *x) noexcept nogil:
        """Move x to the shortest that fits alike. The intercepts make up for the columns' means."""
        cdef Py_ssize_t j, place
        if self.spanned is None:
            return
        for j in range(self.n_intercepts, self.size):
            if (place := self.places[self.coordinates[j]]) >= 0:
                self.spanned_x[place] = x[j]
        if not self.spanned.find_move(&self.spanned_x[0]):
            return
        for j in range(self.n_intercepts, self.size):
            if (place := self.places[self.coordinates[j]]) >= 0:
                x[j] -= self.spanned.move[place]
                x[self.owners[j]] += self.means[j] * self.spanned.move[place]

    cdef vector(self, int which):
        """A copy of a field, without the intercepts."""
        return copied(field(self, which) + self.n_intercepts, self.size - self.n_intercepts)

    cdef scattered(self, int which):
        """A field by coordinate, with no negative zeros."""
        vector = np.zeros(self.n)
        cdef double *out = <double *>address_of(vector)
        cdef Py_ssize_t j
        for j in range(self.n_intercepts, self.size):
            out[self.coordinates[j]] = field(self, which)[j] + 0.0
        return vector

    def columns(self):
        return self.vector(FIELDS).view(np.int64)
