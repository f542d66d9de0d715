"""Armijo's backtracking, along a straight line or along an arc that is given in Python."""

import numpy as np

from libc.math cimport INFINITY, isfinite
from libc.string cimport memcpy

from tmap._engine.working_set cimport OLD_G, OLD_X, TRIAL, field

cdef enum Trial:
    UNMOVED, OVERFLOWED, USABLE


cdef class Linesearch:
    """An arc's `trial(t)` gives its point at length t, and the decrease that that must make."""

    def __init__(self, SmoothTerm term, constants, Clock clock):
        self.term, self.working, self.clock = term, term.working, clock
        self.beta, self.sigma = constants.beta, constants.sigma

    cdef double aim(self) noexcept nogil:
        """Take up the line to the working set's trial. Returns the decrease that it promises."""
        cdef double *y = field(self.working, TRIAL)
        self.working.shorten(y)
        self.decrease = -self.working.penalty.linearised_difference(
            self.working.x, self.working.g, y, self.working.size
        )
        return self.decrease

    cdef double point(self, double t, double *y) except -1 nogil:
        """Write the trial at this length. Returns the decrease that it must make."""
        cdef Py_ssize_t j, size = self.working.size
        cdef const double *x = field(self.working, OLD_X)
        cdef const double *end = field(self.working, TRIAL)
        if self.arc is not None:
            with gil:
                np.asarray(<double[:size]>y)[:], required = self.arc.trial(t)
                return max(required, 0)
        for j in range(size):
            y[j] = end[j] if t == 1 else x[j] + t * (end[j] - x[j])
        return self.sigma * t * max(self.decrease, 0)

    def trials(self):
        """The points that `search` will try, for a term that evaluates several at once."""
        cdef double[::1] y
        cdef double t = 1
        while True:
            y = np.empty(self.working.size)
            self.point(t, &y[0])
            if (trial := judge(self.working, &y[0])) == UNMOVED:
                return
            if trial == USABLE:
                yield y.base
            t *= self.beta

    cdef int search(self, bint by_values, double shortest) except -1 nogil:
        """Move to the first trial that decreases the objective enough. Returns whether one does."""
        cdef Py_ssize_t size = self.working.size
        cdef double *x = self.working.x
        cdef double *old_x = field(self.working, OLD_X)
        cdef double required
        cdef bint first = True
        cdef Trial trial
        memcpy(old_x, x, 8 * size)
        memcpy(field(self.working, OLD_G), self.working.g, 8 * size)
        if by_values:
            self.term.old_value = self.term.value()
        self.length = 1
        while self.length > shortest and not self.clock.poll():
            required = self.point(self.length, x)
            if (trial := judge(self.working, x)) == UNMOVED:
                break
            if trial == USABLE:
                self.change = self.term.change(self, first, by_values)
                self.change += self.working.penalty.difference(old_x, x, size)
                if -INFINITY < self.change <= -required:
                    return True
                first = False
            self.length *= self.beta
        memcpy(x, old_x, 8 * size)
        if not first:
            self.term.reject()
        return False


cdef Trial judge(WorkingSet working, const double *y) noexcept nogil:
    cdef Py_ssize_t j
    cdef const double *x = field(working, OLD_X)
    cdef bint moved = False, finite = True
    for j in range(working.size):
        moved |= y[j] != x[j]
        finite &= isfinite(y[j]) != 0
    return UNMOVED if not moved else USABLE if finite else OVERFLOWED
