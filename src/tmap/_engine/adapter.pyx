"""Brings a smooth term that is written in Python into the iteration: callbacks, operators, Dask."""

import numpy as np

from libc.stdint cimport int64_t
from libc.string cimport memcpy

from tmap._engine.smooth cimport SmoothTerm
from tmap._engine.working_set cimport OLD_X, REACH, X, field
from tmap._linalg.gram_solver cimport GramSolver
from tmap._runtime.native cimport Clock

from tmap._runtime import cost as _cost


cdef class Adapter(SmoothTerm):
    """A `Term` minimises out its intercepts, so the working set holds none."""

    cdef object term
    cdef object changes, trial  # of the linesearch under way
    cdef const double[::1] gradient  # on all coordinates; None until it is asked for
    cdef double current_value
    cdef object current, origin  # the `Curvature` at this point, and that of the Gram matrix
    cdef bint precise  # as `current` was asked to be

    def __init__(self, term, bint everything):
        """The working set is to hold `everything`, or else what it needs."""
        self.term, self.n, self.quadratic = term, term.size, term.quadratic
        self.opening_size, self.growth = term.opening_size, 0 if everything else term.growth
        self.pass_cost, self.overhead = term.pass_cost, _cost.ITERATION
        self.has_products, self.gram_limit, self.gradient = True, _cost.GRAM_COLUMNS, None

    cdef int take_penalty(self) except -1:
        self.term.take_penalty(self.working.full)
        self.current = None
        return 0

    cdef int follow(self) except -1 nogil:
        with gil:
            self.term.restrict(self.working.columns() if self.growth else None)
            self.reads_all, self.current, self.trial = self.term.reads_all, None, None
        return True

    cdef int start(self, double value, gradient) except -1:
        self.take_up(value, gradient, True)
        return 0

    cdef int take_up(self, double value, const double[::1] gradient, bint whole) except -1:
        cdef Py_ssize_t j
        for j in range(self.working.size):
            self.working.g[j] = gradient[self.working.coordinates[j] if whole else j]
        self.current_value, self.gradient = value, gradient if whole else None
        self.hidden_slope, self.provisional = self.term.intercept_slope, self.term.provisional
        self.coarse = self.term.coarse_source() is not None
        self.changes, self.current, self.moves = None, None, self.moves + 1
        return 0

    cdef int evaluate(self) except -1 nogil:
        with gil:
            # The trial's own array lets the term know that it has already been there.
            x = self.working.vector(X) if self.trial is None else self.trial
            value, gradient = self.term.evaluate(x)
            return self.take_up(value, gradient, True)

    cdef double value(self) except? -1 nogil:
        return self.current_value

    cdef double change(self, search, bint first, bint by_values) except? -1 nogil:
        with gil:
            if first:
                trials = []
                self.changes = trials, self.term.changes(
                    self.working.vector(OLD_X), noted(search.trials(), trials)
                )
            change = next(self.changes[1])
            self.trial = self.changes[0].pop(0)
            return change

    cdef int accept(self) except -1 nogil:
        with gil:
            value, gradient = self.term.advance()
            return self.take_up(value, gradient, False)

    cdef int reject(self) except -1 nogil:
        with gil:
            self.changes = self.trial = None
        return 0

    cdef int complete(self, bint exactly) except -1 nogil:
        if self.gradient is None or self.changes is not None or (exactly and self.provisional):
            self.evaluate()
        return 0

    cdef int read_gradient(
        self, const int64_t *features, Py_ssize_t count, double *gradient
    ) except -1 nogil:
        memcpy(gradient, &self.gradient[0], 8 * self.n)
        return 0

    cdef int write_intercepts(self, double *out) except -1 nogil:
        with gil:
            for c, intercept in enumerate(np.atleast_1d(self.term.intercept)):
                out[c] = intercept
        return 0

    cdef int is_unbounded(self) except -1 nogil:
        with gil:
            return self.term.is_unbounded()

    cdef curvature(self, bint precise, double[::1] means):
        if self.current is None or precise != self.precise:
            self.current, self.precise = self.term.curvature(precise), precise
            self.cost = self.current.product_cost + self.overhead
            if (reach := self.current.reach()) is not None:
                np.asarray(<double[:len(reach)]>field(self.working, REACH))[:] = reach
        return self.current

    cdef double product_cost(self, bint precise) except -1 nogil:
        with gil:
            return self.curvature(precise, None).product_cost

    cdef double gram_cost(self, Py_ssize_t start, bint precise) except -1 nogil:
        with gil:
            return self.curvature(precise, None).gram_cost(start)

    cdef bint extends_gram(self) noexcept nogil:
        with gil:
            return self.origin is None or self.origin.extensible

    cdef int extend_gram(self, GramSolver solver, bint precise, Clock clock) except -1 nogil:
        with gil:
            return self.add_rows(solver, precise, clock)

    cdef int add_rows(self, GramSolver solver, bint precise, Clock clock) except -1:
        self.origin = self.term.curvature(precise, self.origin if solver.size else None)
        rows, rounded = self.origin.gram(solver.size, clock)
        self.sampled = self.origin.sampled
        solver.append(rows, self.working.size)
        return rounded


def noted(trials, log):
    """A term may read trials ahead, so they are queued until their changes come."""
    for trial in trials:
        log.append(trial)
        yield trial
