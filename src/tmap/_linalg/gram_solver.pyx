"""The proximal Newton subproblem where the Hessian is at hand as a Gram matrix.

It minimises  g'(y - x) + (y - x)'(H + shift)(y - x) / 2 + penalty(y).  Coordinate sweeps choose
the orthant, and finish the job if H is well conditioned. Otherwise a Cholesky factor gives the
Newton step on the free coordinates; those it carries to zero or to a bound are pinned there, and
the rest solved again. No move raises the model.
"""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport INFINITY, fabs, log, sqrt
from libc.string cimport memcpy

from tmap._penalties.penalty cimport Terms, is_smooth_at, min_norm_subgradient, prox, terms_of
from tmap._runtime.native cimport parts_for, share, simd, team

from tmap._runtime.native import aligned_empty


cdef enum:
    MAX_ROUNDS = 1000

# A sweep frees a zero, or moves a nonzero, only if its violation is this share of the worst.
# Otherwise collinear columns all come in together, to be pinned again one at a time.
ENTER_SHARE = 0.5
RELEASED_SHARE = 0.02  # of the worst violation at a kink, that `release` leaves
cdef double ENTER = ENTER_SHARE, MOVE = 0.25, RELEASED = RELEASED_SHARE


cdef class GramSolver:
    """Keeps H and its factor from one solve to the next."""

    def __init__(self, threads):
        self.factor, self.threads, self.solves = Cholesky(threads), threads, 1

    cdef int take_penalty(self, Penalty penalty) except -1:
        self.penalty = penalty
        return 0

    cdef void retain(self, const int64_t *positions, Py_ssize_t size) noexcept nogil:
        """Keep the rows and columns at these ascending positions."""
        cdef Py_ssize_t i, j
        for i in range(size):
            for j in range(size):
                self.gram[i, j] = self.gram[positions[i], positions[j]]
        self.size, self.factor.size = size, 0

    def append(self, const double[:, ::1] rows, Py_ssize_t capacity):
        """Add rows of H, each valid up to the diagonal. Grows to `capacity` if it must grow."""
        if self.size + rows.shape[0] != rows.shape[1] or capacity < rows.shape[1]:
            raise ValueError("the rows do not fit the Gram matrix")
        if rows.shape[1] > self.gram.shape[0]:
            self.reserve(capacity)
        with nogil:
            self.add_rows(&rows[0, 0], rows.shape[1])

    cdef int reserve(self, Py_ssize_t capacity) except -1:
        cdef Py_ssize_t stride = (capacity + 15) // 16 * 16 + 8
        storage = aligned_empty(capacity * stride, np.float64).reshape(capacity, stride)
        cdef double[:, ::1] gram = storage, work = np.zeros((12, capacity))
        cdef int64_t *members = <int64_t *>&work[10, 0]
        cdef uint8_t *factored = <uint8_t *>&work[11, 0]
        cdef Py_ssize_t i
        for i in range(self.size):
            memcpy(&gram[i, 0], &self.gram[i, 0], 8 * self.size)
            work[9, i], factored[i] = self.factored_shift[i], self.factored[i]
        for i in range(self.factor.size):
            members[i] = self.members[i]
        self.gram, self.members = gram, members
        self.factored, self.factored_shift = factored, work[9]
        self.slope, self.shift, self.diagonal, self.moves = work[0], work[1], work[2], work[3]
        self.face_slope, self.direction = work[4], work[5]
        self.image, self.limit, self.y = work[6], work[7], work[8]
        return 0

    cdef void add_rows(self, const double *rows, Py_ssize_t size) noexcept nogil:
        cdef Py_ssize_t i, j, band, start = self.size
        cdef int parts = parts_for(<double>(size - start) * size, self.threads)
        for band in prange(
            (size + 31) // 32, num_threads=team(parts, self.threads), schedule="dynamic"
        ):
            for i in range(max(start, 32 * band), size):
                for j in range(32 * band, min(32 * band + 32, i + 1)):
                    self.gram[i, j] = self.gram[j, i] = rows[(i - start) * size + j]
        for i in range(start, size):
            self.factored[i] = False
        self.size = size

    def solve(
        self, Penalty penalty, const double[::1] x, const double[::1] g, const double[::1] shift,
        double target, Clock clock,
    ):
        """Returns y, where the model's kkt is at most `target` if rounding and time allow."""
        cdef Py_ssize_t j
        self.take_penalty(penalty)
        with nogil:
            for j in range(self.size):
                self.shift[j] = shift[j] + terms_of(penalty, j).l2
            self.start(&x[0], &g[0], &self.shift[0], &x[0])
            self.descend(target, False, clock)
        return np.array(self.y[:self.size])

    cdef void start(
        self, const double *x, const double *g, const double *shift, const double *y
    ) noexcept nogil:
        """Take up the model at x, whose `shift` stands for the l2 term too, and search from y."""
        cdef Py_ssize_t j
        for j in range(self.size):
            if self.factor.size == 0:
                self.factored[j] = False
            self.y[j], self.moves[j], self.shift[j] = y[j], y[j] - x[j], shift[j]
            self.slope[j] = g[j] + terms_of(self.penalty, j).l2 * x[j]
            self.diagonal[j] = self.gram[j, j] + shift[j]
        self.apply_all_moves()

    cdef int descend(self, double target, bint by_factor, Clock clock) except -1 nogil:
        """If `by_factor`, the factor will serve again, so sweeps only free coordinates."""
        cdef Py_ssize_t _round, stalls = 0
        cdef double kkt = INFINITY, best = INFINITY, gain, gained = 0
        for _round in range(MAX_ROUNDS):
            gain = self.release(target) if by_factor else self.sweeps(target, clock)
            kkt = self.kkt()
            if kkt <= target or clock.poll():
                break
            self.update_factor(clock)
            gain += self.settle(clock)
            self.apply_all_moves()
            kkt = self.kkt()
            gained += gain
            stalls = 0 if kkt < 0.5 * best or gain > 1e-9 * gained else stalls + 1
            best = min(best, kkt)
            if kkt <= target or stalls == 3:
                break
        return 0

    cdef int correct(self, double target, Clock clock) except -1 nogil:
        """Descend from so near that, if the face holds, one Newton step is likely to do."""
        cdef Py_ssize_t free
        if self.kkt(True) <= target:
            self.update_factor(clock)
            free = self.factor.size
            self.settle(clock)
            if self.factor.size == free:
                return 0
            self.apply_all_moves()
        return self.descend(target, True, clock)

    cdef double kkt(self, bint at_kinks=False) noexcept nogil:
        cdef Py_ssize_t j
        cdef Terms t
        cdef double worst = 0, slope
        for j in range(self.size):
            t = terms_of(self.penalty, j)
            if not (at_kinks and is_smooth_at(self.y[j], t)):
                slope = fabs(min_norm_subgradient(self.y[j], self.slope[j], t))
                if slope > worst * t.unit:
                    worst = slope / t.unit
        return worst

    cdef double release(self, double target) noexcept nogil:
        """Sweep the coordinates at a kink, the worst first. Returns the decrease."""
        cdef double worst = self.kkt(True), enough = max(target, RELEASED * worst)
        cdef double gain = 1, gained = 0
        while worst > enough and gain > 0:
            gain = self.sweep(worst, target, True)
            gained += gain
            worst = self.kkt(True)
        return gained

    cdef double sweeps(self, double target, Clock clock) except? -1 nogil:
        """Sweep while that costs less than the factor work it saves. Returns the decrease."""
        cdef Py_ssize_t j, moved, flips, free, entering, leaving
        cdef double worst = self.kkt(), gain, gained = 0, previous = INFINITY
        cdef double spent = 0, cost, factor_cost, remaining
        while True:
            moved, flips, free, entering, leaving = 0, 0, 0, 0, 0
            gain = self.sweep(worst, target, False)
            for j in range(self.size):
                moved += self.moves[j] != 0
                flips += self.moves[j] != 0 and (self.y[j] == 0 or self.y[j] == self.moves[j])
                if is_smooth_at(self.y[j], terms_of(self.penalty, j)):
                    free += 1
                    entering += not self.is_current(j)
                else:
                    leaving += self.factored[j]
            gained += gain
            worst = self.kkt()
            if not (worst > target and gain > 0) or clock.poll():
                return gained

            # Costs are in multiply-adds of a sweep; those of a factor run ten times as fast.
            cost = (moved + 30.) * self.size
            spent += cost
            factor_cost = <double>free * free * (min(entering / 20. + leaving, free / 60.) + 3)
            remaining = INFINITY
            if gain < previous:
                remaining = 2 * log(worst / target) / log(previous / gain)
            previous = gain
            if spent > 4 * factor_cost or (
                remaining * cost > factor_cost and (flips == 0 or spent > factor_cost)
            ):
                return gained

    cdef double sweep(self, double worst, double target, bint at_kinks) noexcept nogil:
        cdef Py_ssize_t first
        cdef double gain = 0
        for first from 0 <= first < self.size by BLOCK:
            gain += self.sweep_block(first, min(first + BLOCK, self.size), worst, target, at_kinks)
        return gain

    cdef double sweep_block(
        self, Py_ssize_t first, Py_ssize_t last, double worst, double target, bint at_kinks
    ) noexcept nogil:
        cdef double slopes[BLOCK]
        cdef Py_ssize_t j
        cdef Terms t
        cdef double least, step, new, gain = 0
        for j in range(first, last):
            slopes[j - first], self.moves[j] = self.slope[j], 0
        for j in range(first, last):
            t = terms_of(self.penalty, j)
            if at_kinks and is_smooth_at(self.y[j], t):
                continue
            # Leaving the nearly optimal alone saves work, and keeps twin columns at zero.
            least = max(0.25 * target, worst * (ENTER if self.y[j] == 0 else MOVE))
            if fabs(min_norm_subgradient(self.y[j], slopes[j - first], t)) > least * t.unit:
                step = 1 / self.diagonal[j]
                new = prox(self.y[j] - step * slopes[j - first], step, t)
                self.moves[j], self.y[j] = new - self.y[j], new
                gain += 0.5 * self.diagonal[j] * self.moves[j] * self.moves[j]
                simd.axpy(self.moves[j], &self.gram[j, j], slopes + j - first, last - j)
        self.apply_moves(first, last)
        return gain

    cdef void apply_all_moves(self) noexcept nogil:
        cdef Py_ssize_t j
        for j from 0 <= j < self.size by BLOCK:
            self.apply_moves(j, min(j + BLOCK, self.size))

    cdef void apply_moves(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """Bring all slopes up to date with the moves of at most BLOCK coordinates."""
        cdef Py_ssize_t j
        for j in range(first, last):
            if self.moves[j] != 0:
                self.slope[j] += self.moves[j] * self.shift[j]
        self.add_product(&self.moves[0], first, last, &self.slope[0])

    cdef void add_product(
        self, const double *v, Py_ssize_t first, Py_ssize_t last, double *out
    ) noexcept nogil:
        """Of H with at most BLOCK entries of v."""
        cdef const void *rows[BLOCK]
        cdef double factors[BLOCK]
        cdef Py_ssize_t j, start, count = 0
        cdef int part, parts
        for j in range(first, last):
            if v[j] != 0:
                rows[count], factors[count] = &self.gram[j, 0], v[j]
                count += 1
        parts = parts_for(2. * count * self.size, self.threads)
        if parts == 1:
            simd.f64.combine(rows, count, 0, self.size, factors, 1, out, NULL)
            return
        for part in prange(parts, num_threads=team(parts, self.threads), schedule="static"):
            start = share(self.size, parts, part)
            simd.f64.combine(
                rows, count, start, share(self.size, parts, part + 1) - start, factors, 1,
                out + start, NULL,
            )

    cdef bint is_current(self, Py_ssize_t j) noexcept nogil:
        """Whether the factor holds this coordinate as the model has it."""
        return self.factored[j] and self.factored_shift[j] == self.shift[j]

    cdef int update_factor(self, Clock clock) except -1 nogil:
        """Make the factor's rows the free coordinates, the likeliest to leave coming last."""
        cdef Py_ssize_t i, j, size
        cdef double magnitude
        for i in range(self.factor.size):
            j = self.members[i]
            self.limit[i] = self.is_current(j) and is_smooth_at(
                self.y[j], terms_of(self.penalty, j)
            )
        self.drop_rows()
        size = self.factor.size
        for j in range(self.size):
            if not self.factored[j] and is_smooth_at(self.y[j], terms_of(self.penalty, j)):
                magnitude, i = fabs(self.y[j]) * sqrt(self.diagonal[j]), size
                while i > self.factor.size and self.limit[i - 1] < magnitude:
                    self.members[i], self.limit[i] = self.members[i - 1], self.limit[i - 1]
                    i -= 1
                self.members[i], self.limit[i] = j, magnitude
                size += 1
        return self.extend_factor(size, clock)

    cdef int extend_factor(self, Py_ssize_t size, Clock clock) except -1 nogil:
        """To the first so many `members`."""
        cdef Py_ssize_t i, j, k
        cdef double *row
        if size > self.factor.capacity:
            with gil:
                self.factor.reserve(min(size + size // 4 + 16, self.gram.shape[0]))
        for i in range(self.factor.size, size):
            j, row = self.members[i], self.factor.lower + i * self.factor.stride
            for k in range(i):
                row[k] = self.gram[j, self.members[k]]
            row[i], self.factored[j], self.factored_shift[j] = self.diagonal[j], True, self.shift[j]
            self.add_penalty(i, row)
        while self.factor.size < size:
            self.factor.extend(min(self.factor.size + 256, size))
            clock.poll()
        return 0

    cdef void add_penalty(self, Py_ssize_t i, double *row) noexcept nogil:
        """Its curvature beyond l2, to row i of the matrix to be factored."""

    cdef void drop_rows(self) noexcept nogil:
        """Remove the rows whose `limit` is zero; or cut the factor short, where that is cheaper."""
        cdef Py_ssize_t i, kept = 0, size = self.factor.size, cut = size
        cdef double rotations = 0, saving = 0, tail, refactoring
        for i in range(size - 1, -1, -1):
            if self.limit[i] == 0:
                tail = size - i
                rotations += tail * (tail + 0.5 * i)
                refactoring = (<double>size * size * size - <double>i * i * i) / 60 + tail * size
                if rotations - refactoring > saving:
                    saving, cut = rotations - refactoring, i
        self.factor.size = cut
        for i in range(size - 1, -1, -1):
            if i >= cut or self.limit[i] == 0:
                self.factored[self.members[i]] = False
                if i < cut:
                    self.factor.remove(i)
        for i in range(cut):
            if self.limit[i] != 0:
                self.members[kept] = self.members[i]
                kept += 1

    cdef double settle(self, Clock clock) except? -1 nogil:
        """Take Newton steps, pinning coordinates, until one is whole. Returns the decrease.

        The moves are left to be applied.
        """
        cdef Py_ssize_t i, j, pinned = 1
        cdef double gain = 0
        cdef Terms t
        # Until the end only the free coordinates' slopes are kept, with their l1 terms.
        for j in range(self.size):
            self.moves[j] = -self.y[j]
        for i in range(self.factor.size):
            j = self.members[i]
            t = terms_of(self.penalty, j)
            self.face_slope[j] = min_norm_subgradient(self.y[j], self.slope[j], t)
        while pinned and self.factor.size and not clock.poll():
            pinned = self.follow_newton_step(&gain)
            if pinned:
                self.update_factor(clock)
        simd.axpy(1, &self.y[0], &self.moves[0], self.size)
        return gain

    cdef Py_ssize_t follow_newton_step(self, double *gain) noexcept nogil:
        """Go to the model's first minimum along the projected step. Returns the count pinned."""
        cdef Py_ssize_t i, j, blocker, pinned = 0, size = self.factor.size
        cdef const int64_t *members = &self.members[0]
        cdef double *d = &self.direction[0]
        cdef double *image = &self.image[0]
        cdef double *limit = &self.limit[0]
        cdef double *y = &self.y[0]
        cdef double *slope = &self.face_slope[0]
        cdef const double *row
        cdef double descent, curvature, step, left = 1, removed
        cdef Terms t
        for i in range(size):
            d[i] = -slope[members[i]]
        self.factor.substitute(d)
        for i in range(size):
            j = members[i]
            t = terms_of(self.penalty, j)
            image[i] = -slope[j] - self.factor.ridge[i] * d[i]
            limit[i] = 0 if t.l1 > 0 and y[j] * d[i] < 0 else t.upper if d[i] > 0 else t.lower
        while True:
            descent, blocker = 0, -1
            for i in range(size):
                descent -= slope[members[i]] * d[i]
            if not 0 < descent < INFINITY:
                return pinned
            curvature = simd.dot(d, image, size)
            step = descent / curvature if descent < left * curvature else left
            for i in range(size):
                if fabs(limit[i] - y[members[i]]) <= step * fabs(d[i]) and d[i] != 0:
                    step, blocker = fabs((limit[i] - y[members[i]]) / d[i]), i
            for i in range(size):
                j = members[i]
                y[j] += step * d[i]
                slope[j] += step * image[i]
                if (y[j] - limit[i]) * d[i] > 0:  # a tie with the blocker, and rounding
                    y[j] = limit[i]
            gain[0] += step * (descent - 0.5 * step * curvature)
            if blocker < 0:
                return pinned
            left -= step
            pinned += 1
            y[members[blocker]], removed = limit[blocker], d[blocker]
            d[blocker], row = 0, &self.gram[members[blocker], 0]
            for i in range(size):
                image[i] -= removed * row[members[i]]
