"""The iteration: check the optimality conditions, choose a working set, step, and backtrack."""

from libc.math cimport INFINITY, NAN, fabs, isfinite, log10, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from tmap._engine.stopping cimport CONVERGED, CROWDED, GOING, SLOW, STALLED, UNBOUNDED, Record
from tmap._engine.working_set cimport BEST_X, G, OLD_X, SHIFT, STEADY_STEP, X, ZERO, field
from tmap._penalties.penalty cimport Members, Penalty
from tmap._runtime.native cimport Clock, copied

from tmap._runtime import cost as _cost

IS_CROWDED, IS_SLOW = CROWDED, SLOW

cdef enum:
    # From far away.
    SPARE_COLUMNS = 40  # each violator brings a near miss; a few more cost less than a check
    MOST_CG_STEPS = 200
    # Along a path.
    BATCH = 20  # columns whose Gram rows cost about as much as reading the others does
    MOST_POINT_STEPS = 5000

cdef double MARGIN = 0.1  # a zero this near its penalty is likely to be needed soon
cdef double INTERIM = 0.03  # the share of kkt to which a set that is sure to change is solved
cdef double STEADY = 0.1  # the least share of the last step's gain that a steady step makes
cdef double POOR_RATE = 0.6  # of kkt in one step
cdef double ITERATION = _cost.ITERATION


cdef class Newton:
    """Minimises one smooth term under one penalty after another, all with the groups of `form`.

    `two_metric_step(penalty, x, g, precise, mu)` gives Algorithm 1's arc. The `published` method
    takes only that, on all coordinates. The default takes it if a proximal Newton step fails.
    """

    def __init__(
        self, SmoothTerm term, Penalty form, constants, int threads, Clock clock,
        two_metric_step=None, bint published=False,
    ):
        self.term, self.two_metric_step, self.published = term, two_metric_step, published
        term.working = WorkingSet(form, term.n, term.n_intercepts, term.has_intercept)
        self.working, self.selective = term.working, term.growth > 0
        self.screening, self.damping, self.kept = Screening(term), Damping(constants), Scratch()
        self.gram = GramStep(term, self.damping, threads, clock)
        self.cg = CGStep(term, self.damping, clock)
        self.linesearch = Linesearch(term, constants, clock)
        self.down_to, self.room, self.patience = 1 - MARGIN, INFINITY, INFINITY
        self.total_cost = 300 * ITERATION  # that a Gram matrix may cost after an early stall

    cdef int iterate(self) except -1 nogil:
        """Returns an `Outcome`, at a point that has been checked on all coordinates."""
        cdef int outcome
        cdef double goal
        self.stalled, self.least_kkt = self.is_lost, INFINITY
        self.stopping.reset_progress(self.strict)
        while (outcome := self.review()) == GOING:
            goal = self.stopping.goal(self.strict, self.residual)
            if self.listed and self.selective:
                outcome = self.admit_ahead(0.03) if self.near else self.admit_violators(goal)
                if outcome != GOING:
                    return outcome
            goal = max(goal, self.interim)
            if not self.published and self.proximal_newton_step(goal):
                self.advance(BY_CG if self.by_cg else BY_GRAM, goal)
            elif self.two_metric_step is None or self.near:
                self.stalled = True
            else:
                with gil:
                    if not self.arc_step(goal):
                        self.stalled = True
        return outcome

    cdef int review(self) except -1 nogil:
        """Why to stop, or GOING. No verdict rests on the working set alone, or on an estimate."""
        cdef int outcome
        cdef double before
        while True:
            if self.stopping.is_met(self.strict, self.residual):
                outcome = CONVERGED
            elif not self.stopping.interrupted and self.term.is_unbounded():
                self.check(True)
                return UNBOUNDED
            elif (outcome := self.stopping.limit()) == GOING:
                if self.stalled or not isfinite(self.strict):
                    outcome = STALLED
                elif self.stopping.iterations >= self.patience:
                    outcome = SLOW
            if outcome == GOING or (self.checked and not self.term.provisional):
                return outcome
            before = self.strict
            self.check(True)
            if self.strict > 4 * before:  # a stall does not count if the worst violator was outside
                self.stalled = False
                self.stopping.reset_progress(self.strict)

    cdef int measure(self) except -1 nogil:
        """Set kkt; and the residual and the objective, where they are needed."""
        cdef double *x = self.working.x
        cdef Py_ssize_t size = self.working.size
        cdef double unit = self.working.full.unit * self.working.full.unit_factor
        cdef double slope = self.term.hidden_slope if self.checked else 0, squares = slope * slope
        if self.measured_at != self.term.moves:
            self.own_kkt, self.measured_at = self.working.kkt(&self.own_centred), self.term.moves
        self.kkt, self.centred = self.own_kkt, self.own_centred
        if self.checked:
            self.kkt = max(self.kkt, self.screening.kkt, slope / unit)
            self.centred = max(self.centred, self.screening.centred)
        self.strict = max(self.kkt, self.centred)
        if self.stopping.recording:
            squares += self.working.penalty.squared_residuals(x, self.working.g, size)
            squares += self.screening.squared_residual() if self.checked else 0
            self.residual = sqrt(squares)
            self.objective = self.term.value()
            self.objective += self.working.penalty.difference(field(self.working, ZERO), x, size)
        return 0

    cdef double guide(self) noexcept nogil:
        """The kkt that sets a step's accuracy. Far away, the intercepts' slopes would swamp it."""
        return self.strict if self.near else self.centred

    cdef int check(self, bint exactly=False) except -1 nogil:
        """Measure the current point on all coordinates."""
        self.term.complete(exactly)
        self.screening.check_kkt(self.down_to * self.working.full.gamma, self.stopping.tol)
        self.checked, self.listed, self.unchecked_cost = True, True, 0
        return self.measure()

    # The working set

    cdef int follow(self) except -1 nogil:
        """Call after it has changed. Returns whether the term can go on."""
        self.is_lost = not self.term.follow()
        if self.is_lost:
            return False
        self.working.update_penalty()
        self.least_kkt, self.gram.n_secants, self.measured_at = INFINITY, 0, -1
        return True

    cdef int admit_violators(self, double tol) except -1 nogil:
        """The worst of them and, if there is room, some that are about to be."""
        cdef Py_ssize_t violators = self.screening.count_over(tol)
        cdef Py_ssize_t nonzeros = self.working.nonzeros()
        cdef Py_ssize_t room = max(self.term.opening_size, self.term.growth * nonzeros), count = 0
        cdef bint on_gram = self.gram.solver.size and not self.by_cg, pruned = False
        cdef bint unsettled = violators > room or (violators > 0.1 * nonzeros and nonzeros > 100)
        self.interim = INTERIM * self.centred if unsettled else 0
        self.admitted = min(violators, room)
        if nonzeros + self.admitted > self.room:
            return CROWDED
        if violators:
            count = min(room, 2 * violators + SPARE_COLUMNS, self.screening.count_over(-MARGIN))
        # A quadratic on a Gram matrix has too few steps left for a smaller set to pay.
        if count or not (on_gram and self.term.quadratic):
            pruned = self.prune(
                self.working.g, 1 - MARGIN, (0.25 if on_gram else 0.05) * self.working.size
            )
        self.screening.admit(count)
        self.listed = False
        return GOING if not (count or pruned) or self.follow() else STALLED

    cdef int admit_ahead(self, double margin) except -1 nogil:
        """Along a path: those within this share of their penalty, and more to fill a batch."""
        cdef Py_ssize_t size = self.gram.solver.size, count = BATCH
        cdef Py_ssize_t needed = self.screening.count_over(-margin)
        cdef bint precise = self.gram.is_precise(True)
        cdef double one
        needed, self.listed = min(needed, max(self.working.size, 3 * BATCH)), False
        if needed and size and not self.by_cg:  # as many rows as cost not much more than one does
            one = self.term.gram_cost(size - 1, precise)
            while count < 0.2 * size and self.term.gram_cost(size - count, precise) <= 3 * one:
                count += count // 2
        if needed:
            self.screening.admit(needed if self.by_cg else max(needed, count))
            if not self.follow():
                return STALLED
        self.choose_for_point(needed)
        return GOING

    cdef int prune(self, const double *g, double down_to, double fewest) except -1 nogil:
        """Drop the groups at zero that this gradient leaves there down to a share of gamma.

        An infinite entry keeps its group. Returns whether over `fewest` coordinates could go.
        """
        cdef Py_ssize_t i, j, size = self.working.size, count = self.working.n_intercepts
        cdef int64_t *kept = <int64_t *>self.kept.reserve(8 * size)
        cdef int64_t group
        cdef Members members
        cdef bint needed
        for j in range(count):
            kept[j] = j
        for group in range(self.working.n_intercepts, self.working.penalty.n_groups(size)):
            members, needed = self.working.penalty.members_of(&group), False
            for i in range(members.size):
                needed |= self.working.x[members.at[i]] != 0 or g[members.at[i]] == INFINITY
            if needed or self.working.penalty.entry_gamma(group, g) > (
                down_to * self.working.full.gamma
            ):
                memcpy(kept + count, members.at, 8 * members.size)
                count += members.size
        if not size - count > fewest:
            return False
        for j in range(self.working.n_intercepts, size):
            self.screening.take_back(j)
        self.working.retain(kept, count)
        while count and kept[count - 1] >= self.gram.solver.size:
            count -= 1
        self.gram.solver.retain(kept, count)
        return True

    # The step

    cdef int choose_for_step(self, double goal) except -1 nogil:
        """The Gram matrix or CG, whichever is the cheaper for this one step."""
        cdef double digits = 2, by_gram = INFINITY, by_cg, steps, cg_step
        if not self.term.has_products:
            return 0
        if self.term.quadratic:  # its Gram matrix lasts until a little past the goal
            digits = max(1, 0.5 + log10(self.centred / max(goal, 1e-12 * self.centred)))
        steps, cg_step = self.cg.steps_per_digit * digits, self.cg.step_cost()
        by_cg = steps * cg_step + ITERATION
        if self.working.size <= self.term.gram_limit:
            by_gram = self.gram.missing_cost() + self.gram.step_cost(steps)
        else:
            self.gram.forget()
        self.by_cg = by_gram > (max(by_cg, self.total_cost) if self.insist else by_cg)
        self.cg.most_steps = <Py_ssize_t>min(10 + 2 * by_gram / cg_step, MOST_CG_STEPS)
        if not self.by_cg:
            self.unchecked_cost += by_gram
            self.total_cost += by_gram
        return 0

    cdef int choose_for_point(self, Py_ssize_t newcomers) except -1 nogil:
        """The same for a point of a path, with a margin against changing back and forth."""
        cdef double by_gram = INFINITY, cg_step
        if not (self.term.has_products and self.working.size):
            return 0
        cg_step = self.cg.step_cost()
        if self.working.size <= self.term.gram_limit:
            by_gram = self.gram.point_cost(max(newcomers, 1))
        if self.by_cg and self.cg.point_steps >= self.cg.most_steps:
            self.cg.end_point()
        self.by_cg = self.cg.point_cost() < (1.5 if self.by_cg else 0.7) * by_gram
        if self.by_cg:
            self.gram.forget()
            self.cg.most_steps = <Py_ssize_t>min(3 * by_gram / cg_step, MOST_POINT_STEPS)
        return 0

    cdef int proximal_newton_step(self, double goal) except -1 nogil:
        """Returns whether the linesearch has moved along it."""
        if not (self.working.size and self.strict):
            return False
        if not self.near:
            self.choose_for_step(goal)
        elif self.by_cg and self.cg.point_steps >= self.cg.most_steps:
            self.choose_for_point(0)
        if self.working.size == self.working.n_intercepts:
            self.by_cg = False
        if self.by_cg:
            self.cg.propose(self.guide(), goal, self.near, not self.admitted)
        else:
            self.gram.propose(self.guide(), goal, self.near)
        if not self.linesearch.aim() > 0 and self.gram.n_secants and not self.by_cg:
            self.gram.n_secants = 0  # they led uphill
            return self.proximal_newton_step(goal)
        cdef bint sampled = self.term.sampled and not self.by_cg
        cdef double shortest = 0.1 if sampled else 1e-6 if self.two_metric_step is None else 1e-30
        if self.linesearch.decrease > 0 and self.linesearch.search(not self.near, shortest):
            return True
        if sampled and not self.damping.precise:  # a few rows matter too much for a sample to tell
            self.damping.precise = True
            return self.proximal_newton_step(goal)
        return False

    cdef int arc_step(self, double goal) except -1:
        """Take the two-metric step. Returns whether it could."""
        cdef WorkingSet working = self.working
        if not (working.size and self.strict):
            return False
        self.linesearch.arc = self.two_metric_step(
            working.full.take(working.columns()), working.vector(X), working.vector(G),
            self.damping.precise, self.damping.share + self.damping.mu(self.centred),
        )
        try:
            if not self.linesearch.search(True, 1e-30):
                return False
            self.advance(ARC, goal)
        finally:
            self.linesearch.arc = None
        return True

    cdef int advance(self, Step step, double goal) except -1 nogil:
        """Measure the point that the linesearch accepted, learn from the step, and record it."""
        cdef Py_ssize_t n_free = self.working.nonzeros(), cg_steps = 0
        cdef double before = self.guide(), cost = self.term.overhead
        if step == BY_CG:
            cg_steps = self.cg.steps
        elif step == ARC:
            with gil:
                n_free, cg_steps = self.linesearch.arc.n_free, self.linesearch.arc.cg_steps
        if not self.near:
            cost += (1 + cg_steps) * self.term.product_cost(self.damping.precise)
        self.unchecked_cost += cost
        self.total_cost += cost

        # Checks take a third of the time while they find violators, and then a fourth.
        self.checked = self.listed = False
        if self.term.reads_all or (
            not self.near and self.unchecked_cost >= self.term.pass_cost * (3 - (self.admitted > 0))
        ):
            self.check()
        else:
            self.term.accept()
            self.measure()
            if self.strict <= goal:
                self.check()
        if step != PREDICTOR:
            self.learn(step, before)
        cdef bint hasty = self.two_metric_step is None and not self.near
        self.stalled = self.stopping.is_stalled(
            self.strict, self.linesearch.change, NAN if self.near else self.objective,
            self.term.coarse, hasty,
        ) or (hasty and self.term.rounding_kkt() > goal)
        return self.record(n_free, cg_steps) if self.stopping.recording else 0

    cdef void learn(self, Step step, double before) noexcept nogil:
        """From a step that set out where kkt was `before`."""
        cdef Py_ssize_t j, size = self.working.size
        cdef const double *x = self.working.x
        cdef const double *old_x = field(self.working, OLD_X)
        cdef double gain = -self.linesearch.change, length = self.linesearch.length, shifted = 0
        cdef double rate = max(self.own_centred, self.own_kkt if self.near else 0) / before
        cdef bint rounded = self.cg.rounded if self.by_cg else self.gram.rounded, held_back
        self.gram.rate = INFINITY
        if step == BY_GRAM:
            self.gram.observe(rate, length, self.near)
        if step == ARC or length < 1:
            # Nothing but rounding can spoil a quadratic's step.
            self.damping.after_short_step(
                rounded and not self.near and (step == ARC or self.term.quadratic)
            )
        elif self.near:
            self.damping.after_whole_step(False, False)
        else:
            for j in range(self.working.n_intercepts, size):
                shifted += field(self.working, SHIFT)[j] * (x[j] - old_x[j]) * (x[j] - old_x[j])
            held_back = shifted > 0.1 * self.linesearch.decrease
            self.damping.after_whole_step(
                held_back, rounded and (step == BY_GRAM or self.damping.mu(self.centred) < 2e-6)
            )
            if held_back and rate > POOR_RATE and gain > 1e-13 * fabs(self.objective):
                self.damping.least_factor *= 0.01  # a thin margin can make a real step that slow
        if self.near:
            return
        for j in range(size if gain > STEADY * self.last_gain else 0):
            field(self.working, STEADY_STEP)[j] = x[j] - old_x[j]
        self.last_gain = gain
        if self.kkt < self.least_kkt:
            memcpy(field(self.working, BEST_X), x, 8 * size)
            self.least_kkt, self.least_objective = self.kkt, self.objective

    cdef int record(self, Py_ssize_t n_free, Py_ssize_t cg_steps) except -1 nogil:
        """On the way to a gamma, the record is for that one, on the working set."""
        cdef Record record = Record(
            self.objective, self.residual, self.kkt, self.linesearch.length, n_free,
            self.working.nonzeros(), cg_steps,
        )
        cdef Py_ssize_t size = self.working.size
        cdef double centred
        if self.reported_gamma != self.working.full.gamma:
            self.working.penalty.gamma = self.reported_gamma
            record.kkt = self.working.kkt(&centred)
            record.residual = sqrt(
                self.working.penalty.squared_residuals(self.working.x, self.working.g, size)
            )
            record.objective = self.term.value() + self.working.penalty.difference(
                field(self.working, ZERO), self.working.x, size
            )
            self.working.penalty.gamma = self.working.full.gamma
        with gil:
            return self.stopping.record(record, self.linesearch.change)

    # From Python

    def move_to(self, const double[::1] x, intercepts, double value=NAN, gradient=None):
        """Start from here. Returns whether the term can. An `Adapter` needs f and its gradient."""
        cdef WorkingSet working = self.working
        cdef Py_ssize_t j
        cdef int64_t group
        if not self.selective:
            for group in range(len(working.present)):
                working.admit(group, NULL)
        for j in range(working.n):
            if x[j] != 0:
                working.admit(working.full.group_of(j), NULL)
        for j in range(working.size):
            working.x[j] = intercepts[j] if j < working.n_intercepts else x[working.coordinates[j]]
        self.term.valued = True
        if not self.follow():
            return False
        self.term.start(value, gradient)
        if gradient is not None and self.selective:
            self.screening.take_gradient(gradient)
        self.checked = self.listed = False
        return True

    def begin(self, Penalty penalty, reported_gamma=None):
        """Take up a penalty, and check the current point under it."""
        self.working.take_penalty(penalty)
        self.term.take_penalty()
        self.near, self.down_to, self.measured_at = False, 1 - MARGIN, -1
        self.reported_gamma = penalty.gamma if reported_gamma is None else reported_gamma
        with nogil:
            self.check()

    def run(self, tol=None, double room=INFINITY, double patience=INFINITY):
        """Until kkt is `tol`, or by default the user's tolerance. Returns an `Outcome`.

        It is CROWDED rather than hold over `room` nonzeros and violators, and SLOW once
        `stopping` has counted `patience` iterations.
        """
        cdef int outcome
        self.stopping.aim(tol)
        self.room, self.patience, self.insist = room, patience, self.insist and self.stalled
        with nogil:
            if not self.listed:
                self.check()
            outcome = self.iterate()
        return outcome

    def is_met(self, tol=None):
        """As `run` takes it."""
        self.stopping.aim(tol)
        return self.stopping.is_met(self.strict, self.residual)

    def goal(self):
        self.stopping.aim()
        return self.stopping.goal(self.strict, self.residual)

    def try_harder(self):
        """After a stall: insist on a fresh and precise Gram matrix. False if that was tried."""
        tried, self.insist, self.gram.rate = self.insist, True, INFINITY
        self.damping.precise, self.damping.share, self.stalled = True, 0, True
        return not (tried or self.published)

    def damp(self, least_shift):
        """By coordinate, for the Hessian's diagonal; or None."""
        if least_shift is not self.damping.given_shift:
            self.damping.least_shift = self.damping.given_shift = least_shift
            self.damping.least_factor = 1

    def x(self):
        return self.working.scattered(X)

    def intercepts(self):
        return copied(self.working.x, self.working.n_intercepts)

    def value(self):
        return self.term.value()

    def rounding_kkt(self):
        return self.term.rounding_kkt()

    def gradient(self):
        """On all coordinates. It is exact wherever it is within a tenth of its penalty."""
        return self.screening.whole_gradient()

    def steady_step(self):
        """The last that did more than tidy up after the one before."""
        return self.working.scattered(STEADY_STEP)

    def better_x(self):
        """An earlier point with a lower kkt, which only rounding error tells from this one."""
        indistinct = self.least_objective <= self.objective + 1e-11 * fabs(self.objective)
        return self.working.scattered(BEST_X) if self.least_kkt < self.kkt and indistinct else None
