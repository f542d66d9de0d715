"""When the iteration ends, and the record of it that users see."""

from libc.math cimport INFINITY, NAN, fabs

from tmap._records.iteration import Iteration, print_iteration

# A change in the objective below this share of it may be rounding error.
ROUNDING, COARSE_ROUNDING = 1e-13, 1e-7  # the second, if f is computed in single precision
cdef double FINE = ROUNDING, COARSE = COARSE_ROUNDING
cdef double PROGRESS = 0.7  # the share of the least kkt so far
cdef int PATIENCE = 4  # iterations without progress, and a fifth of all so far


cdef class Stopping:
    """For one solve, or one point of a path. Without `history`, only a callback gets records."""

    def __init__(self, options, Clock clock, bint history=True):
        self.options, self.clock, self.objective = options, clock, NAN
        self.max_iter, self.records = min(options.max_iter, 1 << 30), [] if history else None
        self.aim()

    cpdef aim(self, tol=None):
        """At this kkt, or with None at the user's tolerance."""
        options = self.options
        self.tol = options.tol if tol is None else tol
        self.by_residual = tol is None and options.residual_tol is not None
        self.residual_tol = options.residual_tol if self.by_residual else 0
        self.recording = self.records is not None or options.callback is not None
        self.interrupted = options.observer.interrupted

    def insist_on_a_step(self, bint insist):
        self.least_iterations = self.iterations + 1 if insist else 0

    cdef bint is_met(self, double kkt, double residual) noexcept nogil:
        if self.iterations < self.least_iterations:
            return False
        return residual <= self.residual_tol if self.by_residual else kkt <= self.tol

    cdef double goal(self, double kkt, double residual) noexcept nogil:
        """The kkt at which the tolerance is likely to be met."""
        if self.iterations < self.least_iterations:
            return 0.3 * kkt  # or the step would find nothing left to do
        return kkt * self.residual_tol / (residual or INFINITY) if self.by_residual else self.tol

    cdef int limit(self) except -1 nogil:
        """The user's limit that has been reached, or GOING."""
        if self.interrupted:
            return CALLBACK
        if self.iterations >= self.max_iter:
            return MAX_ITER
        return MAX_TIME if self.clock.poll() else GOING

    cdef void reset_progress(self, double kkt) noexcept nogil:
        self.best_kkt, self.idle = kkt, 0

    cdef bint is_stalled(
        self, double kkt, double change, double objective, bint coarse, bint hasty
    ) noexcept nogil:
        """Count a step that reached this kkt. With an objective of NaN, only kkt shows progress.

        If `hasty`, as when a more exact strategy is left, one step without any is a stall.
        """
        cdef bint progress = fabs(change) > FINE * fabs(objective) or kkt < PROGRESS * self.best_kkt
        if coarse and kkt >= self.best_kkt:
            progress = fabs(change) > COARSE * fabs(objective)
        self.iterations, self.idle = self.iterations + 1, self.idle + 1
        if progress:
            self.reset_progress(kkt)
        return self.idle > (0 if hasty else PATIENCE + self.iterations // 5)

    cdef int record(self, Record record, double change) except -1:
        # The running sum of changes is exact to more digits than a fresh value, until it drifts.
        cdef double noise = FINE * fabs(record.objective)
        self.objective += change
        if not -1e4 * noise <= self.objective - record.objective <= noise:
            self.objective = record.objective
        # A frozen dataclass's own __init__ takes as long as a step of a small path.
        iteration = Iteration.__new__(Iteration)
        object.__setattr__(iteration, "__dict__", {
            "iteration": self.iterations, "objective": self.objective, "residual": record.residual,
            "kkt": record.kkt, "n_free": record.n_free, "n_nonzero": record.n_nonzero,
            "step": record.step, "cg_steps": record.cg_steps, "time": self.clock.elapsed(),
        })
        if self.records is not None:
            self.records.append(iteration)
        if self.options.verbose:
            print_iteration(iteration)
        if (callback := self.options.callback) is not None:
            self.interrupted = self.options.observer.interrupted = bool(callback(iteration))
        return 0

    # For an iteration that runs outside the engine.

    def reached_limit(self):
        self.interrupted = self.options.observer.interrupted
        return None if (outcome := self.limit()) == GOING else outcome

    def log(self, objective, kkt, residual, nonzeros, cg_steps):
        self.iterations, self.objective = self.iterations + 1, NAN
        self.record(Record(objective, residual, kkt, 1, nonzeros, nonzeros, cg_steps), 0)
