"""Proximal Newton steps. Each sets the working set's trial to the minimum of the subproblem

    g'(y - x) + (y - x)'(H + shift)(y - x) / 2 + penalty(y).

A step is `near` if it corrects a predicted point of a path. Its Gram matrix and factor will then
serve many more points, and it needs hardly any damping.
"""

import numpy as np

from libc.math cimport fabs, log10, pow, sqrt
from libc.string cimport memcpy, memmove

from tmap._engine.predictor cimport g_difference, x_difference
from tmap._engine.working_set cimport AGE, OLD_G, OLD_X, REACH, SHIFT, SPARE, TRIAL, field
from tmap._penalties.penalty cimport Penalty, clip, row_of
from tmap._runtime.native cimport copied, simd

from tmap._linalg.curvature import positive
from tmap._linalg.model_solvers import cg_solver, gram_solver_type
from tmap._runtime import cost as _cost

cdef double SOLVE_TERM = _cost.SOLVE_TERM, FACTOR_TERM = _cost.FACTOR_TERM
cdef double MEMBER = _cost.MEMBER, PYTHON_CALL = _cost.PYTHON_CALL

cdef double ROUNDING_SHIFT = 2e-6  # of the diagonal, which keeps a float32 Hessian convex
cdef double TRUSTED_MOVE = 4  # of a predictor: over it a logistic curvature changes about 50 times
cdef double GROWTH = 10  # of the damping and of the trusted move, at each step that calls for it
cdef double RELAXATION = 30  # faster than the growth, so that one whole step undoes a short one
cdef double MOST_SHARE = 1e3  # by then the step is a gradient step
cdef double LEAST_SHARE = 1e-7  # below which it is dropped, to let a kept factor serve again
cdef double LOWER_MU = 0.03, LEAST_MU = 1e-12  # after a step that mu held back


cdef class Damping:
    """How far the quadratic model is trusted, as in Levenberg and Marquardt's method.

    | After a step that was    | Then                                                     |
    |--------------------------|----------------------------------------------------------|
    | shortened, or no descent | blame float32 if nothing else can be at fault; else damp |
    | whole, but held back     | trust a longer move; with no damping left, lower mu      |
    | whole                    | damp less                                                |
    """

    def __init__(self, constants):
        self.c, self.delta, self.tau = constants.c, constants.delta, constants.tau
        self.trusted_move, self.mu_factor, self.least_shift = TRUSTED_MOVE, 1, None

    cdef double mu(self, double kkt) noexcept nogil:
        """The paper's shift, as a share of the diagonal. CG needs it on top of `share`."""
        return self.mu_factor * self.c * pow(min(1, kkt), self.delta)

    cdef void set_shift(
        self, SmoothTerm term, const double *diagonal, Py_ssize_t stride, Py_ssize_t first,
        double share, bint near,
    ) noexcept nogil:
        """A share of the diagonal, which starts at position `first`; more where it is too flat."""
        cdef Py_ssize_t j, size = term.working.size
        cdef double *shift = field(term.working, SHIFT)
        cdef double *slopes = field(term.working, SPARE)
        cdef const double *reach = field(term.working, REACH)
        cdef double d, largest = 0
        cdef bint limited = not (near or term.quadratic)
        if limited:
            term.working.penalty.subgradient(term.working.x, term.working.g, size, slopes)
        for j in range(size - first):
            largest = max(largest, diagonal[j * stride])
        for j in range(first):
            shift[j] = 0
        for j in range(first, size):
            d = diagonal[(j - first) * stride]
            # With no curvature a coordinate moves as far as it can. Rounding can leave less still.
            shift[j] = share * d if d > 0 else 1e-30 * (largest or 1) - 2 * d
            if limited:  # a rare column whose rows are all far in the loss's tail would spoil it
                shift[j] = max(shift[j], fabs(slopes[j]) * reach[j] / self.trusted_move - d)
        for j in range(term.n_intercepts, size if self.least_shift is not None else 0):
            d = self.least_factor * self.least_shift[term.working.coordinates[j]]
            shift[j] = max(shift[j], d)

    cdef void after_short_step(self, bint rounding_is_to_blame) noexcept nogil:
        self.trusted_move = max(TRUSTED_MOVE, self.trusted_move / GROWTH)
        if rounding_is_to_blame:
            self.precise = True
        else:
            self.share = min(max(GROWTH * self.share, self.c), MOST_SHARE)

    cdef void after_whole_step(self, bint held_back, bint rounding_leads) noexcept nogil:
        if held_back:
            self.trusted_move *= GROWTH  # the outlier that set it may be in a row that is moot
        if held_back and self.share < ROUNDING_SHIFT:
            self.precise |= rounding_leads
            self.mu_factor = max(LOWER_MU * self.mu_factor, LEAST_MU)
        self.share = self.share / RELAXATION if self.share > LEAST_SHARE else 0


cdef double YOUNG_DIGITS = 2.2  # that a step gains on a matrix of the last point or two
cdef double TARGET = 0.2  # the share of the tolerance to which a subproblem is solved
cdef double LEAST_TARGET = 1e-14  # past this kkt, solving further adds rounding error to the step
cdef double POOR_RATE = 0.5  # of kkt in one step


cdef class GramStep:
    """By the Gram matrix at some earlier point, kept while it pays and corrected by secants.

    It is that of centred columns, which keeps its digits.
    """

    def __init__(self, SmoothTerm term, Damping damping, int threads, Clock clock):
        self.term, self.working, self.damping, self.clock = term, term.working, damping, clock
        self.solver = gram_solver_type(self.working.full)(threads)
        self.vectors, self.secants = Scratch(), Scratch()

    cdef void forget(self) noexcept nogil:
        self.solver.retain(NULL, 0)
        self.waste = 0

    cdef int is_precise(self, bint near) except -1 nogil:
        """Float32 must save more than the further step that it may need."""
        if self.damping.precise or near:
            return self.damping.precise or self.term.quadratic
        cdef double least = 50 * PYTHON_CALL if self.term.quadratic else 5 * self.term.overhead
        return self.term.n_intercepts and self.term.gram_cost(0, False) < least

    cdef double solve_cost(self) noexcept nogil:
        cdef double free = self.working.nonzeros()
        return self.solver.solves * (SOLVE_TERM * free * free + MEMBER * self.working.size)

    cdef double renewal_cost(self) except -1 nogil:
        cdef double free = self.working.nonzeros(), size = self.working.size
        cdef double rows = self.term.gram_cost(0, self.is_precise(True))
        return rows + FACTOR_TERM * free * free * free / 6 + 3 * size * size

    cdef int forget_if_wasteful(self, double patience) except -1 nogil:
        """Renewing once the waste equals the cost is best, if waste grows in step with age."""
        if self.waste > 0 and self.waste > patience * self.renewal_cost():
            self.forget()
        return 0

    cdef double point_cost(self, Py_ssize_t newcomers) except -1 nogil:
        """Of a point of a path, with its share of the renewals."""
        cdef double step = self.term.cost + self.solve_cost(), renewal
        cdef Py_ssize_t start = max(self.working.size - newcomers, 0)
        cdef double rows = self.term.gram_cost(start, self.is_precise(True))
        rows += (6 + 0.3 * newcomers) * self.solve_cost()
        if self.term.quadratic:
            return rows + step
        renewal = self.renewal_cost()
        return rows + 4 * step + min(renewal, 1.5 * sqrt(renewal * step))

    cdef double missing_cost(self) except -1 nogil:
        """Of the rows that a step from far away needs, once a stale matrix is forgotten.

        A fresh one gains about two digits in a step. A cheap one is always renewed.
        """
        cdef bint precise = self.is_precise(False)
        cdef double step, tolerable
        if self.solver.size and not self.term.quadratic:
            step = max(self.term.overhead, 5 * PYTHON_CALL) + 1.5 * self.term.product_cost(precise)
            step += factor_cost(self.working.size) / 3
            tolerable = pow(0.01, step / (step + self.term.gram_cost(0, precise)))
            if self.rate >= min(tolerable, 0.3) or tolerable < 0.05:
                self.forget()
        if self.solver.size < self.working.size and not self.term.extends_gram():
            self.forget()
        if self.damping.precise and self.rounded:
            self.forget()
        if self.solver.size == self.working.size:
            return 0
        return self.term.gram_cost(self.solver.size, precise)

    cdef double step_cost(self, double sweeps) noexcept nogil:
        """By a new factor, or by so many coordinate sweeps."""
        cdef double free = max(self.working.nonzeros(), self.working.size // 2)
        return min(factor_cost(free), sweeps * free * self.working.size)

    cdef int complete(self, bint near) except -1 nogil:
        """Add the rows that the matrix lacks."""
        cdef Py_ssize_t size = self.working.size, most = self.term.n + self.term.n_intercepts
        if self.solver.size == size:
            return 0
        if self.solver.size == 0 or not self.term.extends_gram():
            self.forget()
            self.rounded, self.fresh, self.l2 = False, True, self.working.full.l2
        self.n_secants = 0
        if size > self.solver.gram.shape[0]:
            most = min(most, size + size // (2 if near else 4) + 48, self.term.gram_limit)
            with gil:
                self.solver.reserve(max(size, most))
        self.rounded |= self.term.extend_gram(self.solver, self.is_precise(near), self.clock)
        return 0

    cdef double *centred_point(self) except NULL nogil:
        """x, then its gradient, then three spare vectors."""
        cdef Py_ssize_t size = self.working.size
        cdef double *x = <double *>self.vectors.reserve(8 * 5 * size)
        memcpy(x, self.working.x, 8 * size)
        memcpy(x + size, self.working.g, 8 * size)
        self.working.centre(self.working.means, x, x + size)
        return x

    cdef int minimise(self, double *x, double *g, bint near) except -1 nogil:
        """Give the solver the subproblem at x. Along a path its factor keeps an older l2."""
        cdef Py_ssize_t j, size = self.working.size
        cdef double *shift = x + 4 * size
        cdef double *y = field(self.working, TRIAL)
        cdef double least = ROUNDING_SHIFT if self.rounded else self.term.least_shift
        if self.term.quadratic or not near:
            self.l2 = self.working.full.l2
        self.damping.set_shift(
            self.term, &self.solver.gram[0, 0], self.solver.gram.shape[1] + 1, 0,
            self.damping.share + least, near,
        )
        for j in range(size):
            shift[j] = field(self.working, SHIFT)[j] + self.l2 * row_of(self.working.penalty, j).l2
        memcpy(y, x, 8 * size)
        if near:
            self.working.penalty.project(self.working.x, y, size)
        if self.solver.penalty is not self.working.penalty:
            with gil:
                self.solver.take_penalty(self.working.penalty)
        self.solver.start(x, g, shift, y)
        return 0

    cdef int predict(self, Predictor predictor, double tol) except -1 nogil:
        """A step from the extrapolated point and gradient, which says who enters and who leaves."""
        cdef Py_ssize_t j, size = self.working.size
        cdef const double *ages = field(self.working, AGE)
        cdef bint by_factor = predictor.depth > 1
        cdef int d
        self.complete(True)
        self.fresh, self.n_secants = False, 0
        cdef double *x = self.centred_point()
        cdef double *dx = x + 2 * size
        cdef double *dg = x + 3 * size
        for d in range(1, predictor.terms):
            memcpy(dx, x_difference(self.working, d), 8 * size)
            memcpy(dg, g_difference(self.working, d), 8 * size)
            self.working.centre(self.working.means, dx, dg)
            for j in range(size):
                if ages[j] <= d:
                    dg[j] = simd.dot(&self.solver.gram[j, 0], dx, size)
            simd.axpy(predictor.weights[d], dx, x, size)
            simd.axpy(predictor.weights[d], dg, x + size, size)
        by_factor &= self.l2 == self.working.full.l2 or not self.term.quadratic
        self.minimise(x, x + size, True)
        self.solver.descend(TARGET * tol, by_factor, self.clock)
        memcpy(field(self.working, TRIAL), &self.solver.y[0], 8 * size)
        self.working.uncentre(self.working.means, field(self.working, TRIAL))
        return 0

    cdef int propose(self, double kkt, double goal, bint near) except -1 nogil:
        """With secants, this is the two loops of L-BFGS around the step by the Gram matrix."""
        cdef Py_ssize_t size = self.working.size
        cdef double shares[SECANTS]
        cdef double *y = field(self.working, TRIAL)
        cdef double accuracy = 1e-3 if near else min(0.01, kkt)  # past it the model has no more
        cdef int i
        if near:
            self.forget_if_wasteful(2)
        else:
            self.n_secants = 0
        self.complete(near)
        if self.clock.poll():  # which may have left the matrix unfinished
            self.forget()
            memcpy(y, self.working.x, 8 * size)
            return 0
        self.secants.reserve(8 * 2 * SECANTS * size * near)
        cdef double *x = self.centred_point()
        cdef double *g = x + size
        cdef double *slopes = x + 2 * size
        for i in range(self.n_secants - 1, -1, -1):
            # The kinks are those of the working set's own point.
            add_ridge_change(self.working.penalty, x, self.working.x, g, size, x + 3 * size)
            self.working.penalty.subgradient(self.working.x, x + 3 * size, size, slopes)
            shares[i] = simd.dot(slopes, self.secant(i), size) / self.curvatures[i]
            simd.axpy(-shares[i], self.secant(i), x, 2 * size)
        if self.term.quadratic:
            accuracy = 1e-6 if self.rounded else 1e-12
        cdef double target = max((TARGET if near else TARGET / 2) * goal, accuracy * kkt)
        target = max(target, min(0.1 * kkt, LEAST_TARGET))
        self.minimise(x, g, near)
        if near:
            self.solver.correct(target, self.clock)
        else:
            self.solver.descend(target, False, self.clock)
        memcpy(y, &self.solver.y[0], 8 * size)
        if self.n_secants:
            self.conjugate(x, y)
        self.working.uncentre(self.working.means, y)
        return 0

    cdef double *secant(self, int i) noexcept nogil:
        """A step, and after it the gradient's change."""
        return <double *>self.secants.start + 2 * i * self.working.size

    cdef void conjugate(self, double *x, double *y) noexcept nogil:
        """Take out of the step from x to y what would undo the earlier ones. It spends x."""
        cdef Py_ssize_t j, size = self.working.size
        cdef double *move = x + size
        cdef double overlap
        cdef int i
        for j in range(size):
            move[j] = y[j] - x[j]
        for i in range(self.n_secants):
            overlap = simd.dot(self.secant(i) + size, move, size)
            overlap += self.working.penalty.hessian_form(self.working.x, self.secant(i), move, size)
            simd.axpy(-overlap / self.curvatures[i], self.secant(i), move, size)
        simd.axpy(1, move, x, size)
        self.working.penalty.project(y, x, size)
        for j in range(size):
            y[j] = x[j] or y[j]  # only the subproblem may take a coordinate to zero

    cdef void observe(self, double rate, double length, bint near) noexcept nogil:
        """A step, cut to this length, multiplied kkt by `rate`."""
        self.rate = rate
        if self.term.sampled:
            self.damping.precise |= length < 1 or rate > POOR_RATE
        if not near:
            return
        self.damping.precise |= self.fresh and length == 1 and rate > POOR_RATE
        if self.term.quadratic:
            return
        cdef double lost = 1 + log10(clip(rate, 1e-9, 1)) / YOUNG_DIGITS
        if lost > 0 and not self.fresh:
            self.waste += lost * (self.term.cost + self.solve_cost())
        if length < 1 or (self.damping.precise and self.rounded):
            self.forget()
        else:
            self.keep_secant()

    cdef void keep_secant(self) noexcept nogil:
        cdef Py_ssize_t j, size = self.working.size
        if self.n_secants == SECANTS:
            self.n_secants -= 1
            memmove(self.secant(0), self.secant(1), 8 * 2 * self.n_secants * size)
            memmove(self.curvatures, self.curvatures + 1, 8 * self.n_secants)
        cdef double *step = self.secant(self.n_secants)
        for j in range(size):
            step[j] = self.working.x[j] - field(self.working, OLD_X)[j]
            step[size + j] = self.working.g[j] - field(self.working, OLD_G)[j]
        self.working.centre(self.working.means, step, step + size)
        cdef double curvature = simd.dot(step, step + size, size)
        curvature += self.working.penalty.hessian_form(self.working.x, step, step, size)
        self.curvatures[self.n_secants] = curvature
        self.n_secants += curvature > 0


cdef inline double factor_cost(double columns) noexcept nogil:
    """A Cholesky factor, and the few dozen sweeps and solves of one step."""
    return (FACTOR_TERM * columns / 6 + 10) * columns * columns


cdef void add_ridge_change(
    Penalty penalty, const double *y, const double *x, const double *g, Py_ssize_t n, double *out
) noexcept nogil:
    """out = g, plus what the l2 term's gradient gains from x to y."""
    cdef Py_ssize_t j
    for j in range(n):
        out[j] = g[j] + penalty.l2 * row_of(penalty, j).l2 * (y[j] - x[j])


cdef enum:
    FEWEST_STEPS = 10  # allowed, however cheap a Gram matrix would be

cdef double FIRST_RATE = 4  # CG steps for a digit of the residual, until a solve has shown better
# Shares of its first value to which the residual is brought.
cdef double LEAST_FORCING = 1e-4  # no model that changes with the point is better than this
cdef double SETTLED_FORCING = 1e-5  # for a quadratic on its final columns: float32's accuracy
# A solve that would end within this factor of the goal goes two digits further, to save a step.
cdef double WITHIN_REACH = 30
cdef double NEAR_SHARE = 1e-7  # of the diagonal, for flat directions


cdef class CGStep:
    """By products with the Hessian at the current point."""

    def __init__(self, SmoothTerm term, Damping damping, Clock clock):
        self.term, self.working, self.damping, self.clock = term, term.working, damping, clock
        self.steps_per_digit, self.steps_per_point = FIRST_RATE, _cost.FIRST_CG_STEPS

    cdef double step_cost(self) except -1 nogil:
        return self.term.product_cost(self.damping.precise) + MEMBER * self.working.size

    cdef double point_cost(self) except -1 nogil:
        cdef double steps = (self.steps_per_point + 3) * self.step_cost()
        return steps + 3 * (self.term.cost + MEMBER * self.working.size) + 10 * PYTHON_CALL

    cdef void end_point(self) noexcept nogil:
        if self.point_steps:
            self.steps_per_point = 0.5 * (self.steps_per_point + self.point_steps)
        if self.point_steps >= self.most_steps:  # which says only that more were needed
            self.steps_per_point = max(self.steps_per_point, 2. * self.point_steps)
        self.point_steps = 0

    cdef int propose(self, double kkt, double goal, bint near, bint settled) except -1 nogil:
        """An inexact Newton step. `settled` says that no violators came in lately."""
        cdef double forcing, target, digits
        cdef bint quadratic = self.term.quadratic
        if near:
            target = 0 if quadratic else min(0.01, kkt) * kkt
            target = 0.8 * goal if target < 5 * goal else target
            with gil:
                return self.solve(0, target, NEAR_SHARE, self.steps_per_point, True)
        forcing = max(LEAST_FORCING, self.damping.tau * pow(min(1, kkt), self.damping.delta))
        if quadratic and settled:
            forcing = SETTLED_FORCING
        elif forcing * kkt < WITHIN_REACH * goal and (quadratic or kkt < 0.1):
            forcing /= 100
        digits = max(1, -log10(max(forcing, 0.5 * goal / kkt)))
        self.point_steps = 0
        with gil:
            expected = self.steps_per_digit * digits
            self.solve(forcing, 0.5 * goal, self.damping.mu(kkt), expected, False)
        if self.steps >= self.most_steps:  # which says only that many more were needed
            self.steps_per_digit = max(2 * self.steps_per_digit, self.steps)
        else:
            self.steps_per_digit = self.steps / digits
        return 0

    cdef int solve(
        self, double forcing, double target, double share, double expected, bint near
    ) except -1:
        """Until the residual has fallen by `forcing` or kkt to `target`, in about so many steps."""
        cdef WorkingSet working = self.working
        cdef Py_ssize_t c, size = working.size
        x, g = copied(working.x, size), copied(working.g, size)
        cdef double[::1] means = np.zeros(size), x_view = x, g_view = g
        curvature = self.term.curvature(self.damping.precise and not near, means)
        cdef Py_ssize_t first = size - curvature.size
        if near and self.term.quadratic:
            self.kept = curvature.recall(self.kept, working.columns())
        working.centre(&means[0], &x_view[0], &g_view[0])

        diagonal, self.rounded = curvature.diagonal(), curvature.rounded
        cdef const double[::1] entries = diagonal
        share += self.damping.share + (ROUNDING_SHIFT if self.rounded and not near else 0)
        self.damping.set_shift(self.term, &entries[0], 1, first, share, near)
        penalty = working.penalty.take(slice(first, size)) if first else working.penalty
        stale = self.approximation is None or len(self.approximation[0]) != len(diagonal)
        if penalty.separable and (stale or not (near and self.point_steps)):
            self.approximation = curvature.approximation(positive(diagonal), expected)
        shift = copied(field(working, SHIFT) + first, size - first)
        solver = cg_solver(
            curvature.hessian(), self.approximation, penalty, x[first:], g[first:], diagonal, shift
        )
        limit = max(self.most_steps - self.point_steps, FEWEST_STEPS)
        x[first:], self.steps = solver.solve(forcing, target, limit, self.clock)
        self.point_steps += self.steps

        for c in range(first):
            x_view[c] -= g_view[c] / self.term.intercept_curvature()
        working.uncentre(&means[0], &x_view[0])
        memcpy(field(working, TRIAL), &x_view[0], 8 * size)
        return 0
