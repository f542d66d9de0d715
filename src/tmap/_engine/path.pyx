"""A predictor-corrector method: extrapolate the last points to the next gamma, and iterate."""

import numpy as np

from libc.math cimport INFINITY, NAN, ceil, fabs, isfinite, log, pow
from libc.stdint cimport int64_t

from tmap._engine.newton cimport PREDICTOR, Newton
from tmap._engine.predictor cimport Predictor
from tmap._engine.smooth cimport SmoothTerm
from tmap._engine.stopping cimport CONVERGED, GOING, STALLED
from tmap._engine.working_set cimport DEPTH, SPARE, SPREAD, TRIAL, ZERO, WorkingSet, field
from tmap._linalg.spanned cimport Spanned
from tmap._penalties.penalty cimport Penalty, clip, row_of

from tmap._runtime import cost as _cost

cdef double LONGEST_STRIDE = _cost.LONGEST_STRIDE
cdef double WAYSIDE_TOL = 1e-2  # of a point that is only passed through
# As shares of gamma's fall: how near its penalty a predicted gradient admits a coordinate, and how
# far from it one must be to leave.
cdef double NEAR = 0.3, FAR = 1.5
# The share of the working set that must be idle to be dropped; more if that loses a factor.
cdef double IDLE = 0.02, IDLE_WITH_FACTOR = 0.3


cdef class Path:
    """Runs without the GIL until it meets a point that it cannot certify."""

    cdef readonly Newton newton
    cdef WorkingSet working
    cdef SmoothTerm term
    cdef Predictor predictor
    cdef readonly int outcome  # at the last point tried
    cdef double tol, noise, loosest  # the last two as `allow` takes them
    cdef double farthest, perfect  # as `stay_within` takes them
    cdef bint valued
    cdef Py_ssize_t classes
    # The nonzeros of the points reached, one point after another.
    cdef int64_t[::1] indices
    cdef double[::1] values
    cdef Py_ssize_t written

    def __init__(self, Newton newton, Py_ssize_t classes, bint valued):
        """Unless `valued`, `follow` gives NaN for the loss and the penalty."""
        self.newton, self.working, self.term = newton, newton.working, newton.term
        self.predictor, self.valued, self.farthest = Predictor(self.working), valued, INFINITY
        self.tol, self.classes, newton.near = newton.stopping.tol, classes, True
        self.term.lasting = True
        newton.screening.keep_trends()

    def allow(self, double noise, double loosest):
        """Accept a kkt of noise / gamma where that is over the tolerance, up to `loosest`."""
        self.noise, self.loosest = noise, loosest

    def hold_flats(self, const int64_t[::1] constant, Spanned spanned):
        """Certify what is returned, where unpenalised columns are constant or span each other.

        A constant one is held at zero, and its slope is a multiple of the intercept's. Each trial
        goes to the shortest x that fits alike.
        """
        for j in constant if self.term.means is not None else ():
            entry = fabs(self.term.means[j // self.classes])
            self.working.constant = max(self.working.constant, entry)
        if spanned is not None:
            self.working.take_spanned(spanned)

    def stay_within(self, double farthest, double perfect):
        """Stop at a point where an unrestrained coefficient times its column's spread is larger.

        A loss below `perfect` is exempt, as it leaves hardly a step to take.
        """
        self.farthest, self.perfect = farthest, perfect
        self.valued |= perfect > -INFINITY

    def start(self, Penalty penalty, double gamma, double after, *point):
        """From the solution at this gamma, as `Newton.move_to` takes it. Returns whether it can.

        `penalty` is for a gamma and an l2 of one.
        """
        cdef Py_ssize_t j
        self.working.take_penalty(penalty.with_units(penalty.units))
        self.working.set_strength(gamma, 0)
        for j in range(self.working.n if penalty.has_unpenalised() else 0):
            row = row_of(penalty, j)
            if row.weight == 0 and row.lower < row.upper:
                self.working.admit(penalty.group_of(j), NULL)
        if not self.newton.move_to(*point):
            return False
        self.term.take_penalty()
        self.term.valued = self.valued or self.newton.stopping.recording
        self.newton.down_to = listed_down_to(gamma, after)
        with nogil:
            self.newton.check()
            self.predictor.depth = 0
            self.predictor.record(gamma)
        return isfinite(self.newton.strict)

    def follow(self, const double[::1] gammas, const double[::1] l2s, Py_ssize_t count):
        """The first `count` points, or those before one whose `outcome` is not CONVERGED.

        It also ends after a point at which the callback asked it to. Returns the points' counts of
        nonzeros, indices, values, intercepts, kkt, steps, and the loss and the penalty.
        """
        cdef int64_t[:, ::1] counts = np.empty((2, count), np.int64)
        cdef double[:, ::1] intercepts = np.zeros((count, self.classes))
        cdef double[:, ::1] measures = np.full((3, count), NAN)
        cdef Py_ssize_t done = 0
        self.indices, self.values, self.written = np.empty(0, np.int64), np.empty(0), 0
        self.newton.stopping.aim()
        with nogil:
            while done < count and not (done and self.newton.stopping.interrupted):
                self.newton.stopping.iterations, self.newton.reported_gamma = 0, gammas[done]
                self.outcome = self.step_to(
                    gammas[done], l2s[done], gammas[min(done + 1, gammas.shape[0] - 1)]
                )
                if self.outcome == CONVERGED and self.farthest < INFINITY and self.has_run_off():
                    self.outcome = STALLED
                if self.outcome != CONVERGED:
                    break
                counts[0, done] = self.write_point()
                counts[1, done] = self.newton.stopping.iterations
                self.term.write_intercepts(&intercepts[done, 0])
                measures[0, done] = self.newton.kkt
                if self.valued:
                    measures[1, done] = self.term.value()
                    measures[2, done] = self.working.penalty.difference(
                        field(self.working, ZERO), self.working.x, self.working.size
                    )
                done += 1
        (sizes, steps), (kkt, *terms) = counts.base[:, :done], measures.base[:, :done]
        indices, values = self.indices.base[:self.written], self.values.base[:self.written]
        return sizes, indices, values, intercepts.base[:done], kkt, steps, terms

    def lead_to(self, double gamma, double l2, double reported_gamma):
        """Come near this point, as part of one solve for the reported gamma."""
        self.tol, self.newton.reported_gamma = max(self.tol, WAYSIDE_TOL), reported_gamma
        self.newton.stopping.aim(self.tol)
        with nogil:
            self.step_to(gamma, l2, gamma)

    cdef int has_run_off(self) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.working.n_intercepts, self.working.size):
            if fabs(self.working.x[j]) * field(self.working, SPREAD)[j] > self.farthest:
                if not (self.working.full.convex and row_of(self.working.penalty, j).weight):
                    return not self.valued or self.term.value() > self.perfect
        return False

    cdef Py_ssize_t write_point(self) except -1 nogil:
        cdef Py_ssize_t j, first = self.written
        if first + self.working.size > self.values.shape[0]:
            with gil:
                more = max(first, 2 * self.working.size)
                self.indices = np.concatenate([self.indices.base, np.empty(more, np.int64)])
                self.values = np.concatenate([self.values.base, np.empty(more)])
        for j in range(self.working.n_intercepts, self.working.size):
            self.indices[self.written] = self.working.coordinates[j]
            self.values[self.written] = self.working.x[j]
            self.written += self.working.x[j] != 0
        return self.written - first

    cdef int step_to(self, double gamma, double l2, double after) except -1 nogil:
        """Reach a point, by way of others if it is too far to predict. Returns an `Outcome`."""
        cdef double fall = gamma / self.predictor.last_gamma(), stride, at
        cdef double tol = max(self.tol, min(self.noise / gamma, self.loosest))
        cdef int stop, outcome, strides = 1
        if fall < LONGEST_STRIDE and self.newton.selective:
            strides = <int>ceil(log(fall) / log(LONGEST_STRIDE))
        stride = pow(fall, 1. / strides)
        for stop in range(strides - 1, 0, -1):
            at = gamma / pow(stride, stop)
            outcome = self.predict_correct(at, l2, max(tol, WAYSIDE_TOL), at * stride)
            if outcome != CONVERGED or self.newton.stopping.interrupted:
                return outcome or self.newton.stopping.limit()
        if self.newton.selective:
            return self.predict_correct(gamma, l2, tol, after)
        # Half the tolerance is set aside for the rounding of a Gram matrix that replaces the data.
        outcome = self.predict_correct(gamma, l2, tol / 2, after)
        return outcome if outcome or self.term.rounding_kkt() <= tol / 2 else STALLED

    cdef int predict_correct(
        self, double gamma, double l2, double tol, double after
    ) except -1 nogil:
        cdef bint straight = self.term.quadratic and self.working.full.separable
        self.predictor.aim(gamma, 2 if straight else DEPTH)
        self.working.set_strength(gamma, l2)
        self.newton.stopping.tol, self.newton.down_to = tol, listed_down_to(gamma, after)
        self.newton.screening.point += 1
        if self.newton.selective and self.look_ahead(gamma) != GOING:
            return STALLED
        self.working.update_penalty()
        self.newton.checked, self.newton.listed, self.newton.measured_at = False, False, -1
        self.newton.measure()
        if self.newton.strict > tol and self.newton.stopping.limit() == GOING:
            self.predict(tol)
        cdef int outcome = self.newton.iterate()
        if outcome == CONVERGED:
            self.predictor.record(gamma)
        return outcome

    cdef int look_ahead(self, double gamma) except -1 nogil:
        """Drop and admit coordinates, by where their gradients are heading."""
        cdef double fall = max(1 - gamma / self.predictor.last_gamma(), 0), ahead = 0
        cdef double *g = field(self.working, SPARE)
        cdef double idle = IDLE_WITH_FACTOR if self.newton.gram.solver.size else IDLE
        if self.newton.by_cg:
            self.newton.cg.end_point()
        else:
            self.newton.gram.forget_if_wasteful(1)
        if self.predictor.terms > 1:
            ahead = self.predictor.weights[1]
            ahead /= self.predictor.gammas[0] - self.predictor.gammas[1]
        self.newton.screening.foresee(gamma, ahead)
        self.predictor.foresee_gradient(g)
        if self.newton.prune(g, max(1 - FAR * fall, 0.5), 40 + idle * self.working.size):
            if not self.newton.follow():
                return STALLED
        return self.newton.admit_ahead(NEAR * fall)

    cdef int predict(self, double tol) except -1 nogil:
        """Step to the predicted point, unless that leads uphill, as one from before a kink may."""
        cdef double *y = field(self.working, TRIAL)
        if self.newton.by_cg or not (self.newton.gram.solver.size or self.term.quadratic):
            self.predictor.extrapolate(y)  # a new Gram matrix is to be of that point
            self.working.penalty.project(self.working.x, y, self.working.size)
        else:
            self.newton.gram.predict(self.predictor, tol)
        self.newton.gram.n_secants = 0
        self.newton.linesearch.aim()
        if self.newton.linesearch.search(False, 0.02):
            self.newton.advance(PREDICTOR, tol)
        return 0


cdef inline double listed_down_to(double gamma, double after) noexcept nogil:
    """Two steps on, so that a gradient's trend is known by the time that it is needed."""
    cdef double fall = clip(after / gamma, LONGEST_STRIDE, 1)
    return min(fall * fall, 0.97)
