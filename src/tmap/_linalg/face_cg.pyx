"""The proximal Newton subproblem where the Hessian is known through its products.

It minimises  g'(y - x) + (y - x)'(H + shift)(y - x) / 2 + penalty(y)  by preconditioned CG on
the free coordinates. A coordinate that an iterate carries to zero or to a bound is pinned there
at once, and pinned ones are freed when they hold enough of the residual. No move raises the model.
"""

import numpy as np

from libc.math cimport INFINITY, fabs

from tmap._penalties.penalty cimport Terms, clip, is_smooth_at, min_norm_subgradient, terms_of
from tmap._runtime.native cimport simd

# Freeing coordinates spoils conjugacy, so it waits for this share of the squared residual.
cdef double RELEASE = 0.1
cdef double WHOLE = 0.3  # of its first-order gain, for which a foreseen step is taken whole


cdef class FaceCG:
    def __init__(
        self, Hessian hessian, Preconditioner preconditioner, Penalty penalty, x,
        const double[::1] g, const double[::1] diagonal, const double[::1] shift,
    ):
        self.hessian, self.preconditioner, self.penalty = hessian, preconditioner, penalty
        self.size, self.y, self.last_energy = len(x), np.array(x), INFINITY
        self.reserve(self.size)
        cdef Py_ssize_t j
        cdef double l2
        for j in range(self.size):
            l2 = terms_of(penalty, j).l2
            self.slope[j], self.shift[j] = g[j] + l2 * self.y[j], shift[j] + l2
            self.scale[j] = 1 / (diagonal[j] + self.shift[j])

    cdef int reserve(self, Py_ssize_t capacity) except -1:
        cdef double[:, ::1] work = np.zeros((11, capacity))
        self.slope, self.shift, self.scale = work[0], work[1], work[2]
        self.r, self.old_r, self.z, self.p = work[3], work[4], work[5], work[6]
        self.s, self.next_y, self.piece, self.image = work[7], work[8], work[9], work[10]
        self.face = np.empty(capacity, np.uint8)
        return 0

    def solve(self, double forcing, double target, Py_ssize_t max_steps, Clock clock):
        """Run until the residual has fallen by `forcing`, or kkt to `target`: (y, steps)."""
        cdef Py_ssize_t steps = 0
        cdef double enough, descent
        cdef bint going = True
        with nogil:
            self.measure(target)
            enough = forcing * forcing * (self.free_energy + self.pinned_energy)
            while going and steps < max_steps:
                if not (self.kkt > target and self.free_energy + self.pinned_energy > enough):
                    break
                descent = self.turn(self.should_release())
                going = (self.move_as_foreseen(descent) or self.move(descent)) and not clock.poll()
                self.measure(target)
                steps += 1
        return self.y.base, steps

    def gradient(self):
        """Of the model's smooth part, at the point reached."""
        return np.array(self.slope)

    cdef void measure(self, double target) noexcept nogil:
        cdef Py_ssize_t j
        cdef Terms t
        cdef double r, kkt = 0, free = 0, pinned = 0
        for j in range(self.size):
            t = terms_of(self.penalty, j)
            r = min_norm_subgradient(self.y[j], self.slope[j], t)
            if fabs(r) > kkt * t.unit:
                kkt = fabs(r) / t.unit
            self.face[j] = is_smooth_at(self.y[j], t)
            if self.face[j]:
                free += r * r * self.scale[j]
            elif fabs(r) > 0.25 * target * t.unit:
                pinned += r * r * self.scale[j]
            else:
                r = 0
            self.old_r[j], self.r[j] = self.r[j], r
        self.kkt, self.free_energy, self.pinned_energy = kkt, free, pinned

    cdef bint should_release(self) noexcept nogil:
        return self.pinned_energy > RELEASE * self.free_energy

    cdef double turn(self, bint release) noexcept nogil:
        """Set the next direction p, by Polak and Ribiere's rule. Returns the descent along it."""
        cdef Py_ssize_t j
        cdef double *r = &self.r[0]
        cdef double *z = &self.z[0]
        cdef double *p = &self.p[0]
        for j in range(self.size):
            if not self.face[j]:
                p[j], r[j] = 0, r[j] if release else 0
                self.face[j] = r[j] != 0
        self.precondition(release)
        cdef double energy = simd.dot(r, z, self.size), slant = simd.dot(r, p, self.size)
        cdef double beta = (energy - simd.dot(&self.old_r[0], z, self.size)) / self.last_energy
        if not (beta > 0 and beta * slant < 0.5 * energy):
            beta = 0
        for j in range(self.size):
            p[j] = beta * p[j] - z[j]
        self.last_energy = energy
        return energy - beta * slant

    cdef void precondition(self, bint release) noexcept nogil:
        cdef Py_ssize_t j
        self.preconditioner.apply(&self.face[0], &self.r[0], &self.z[0])
        for j in range(self.size if release else 0):
            # A freed coordinate may leave its kink downhill only.
            if self.r[j] * self.z[j] < 0 and not is_smooth_at(self.y[j], terms_of(self.penalty, j)):
                self.z[j] = 0

    cdef double shift_energy(self, const double *v) noexcept nogil:
        return simd.f64.squares(v, self.size, 0, &self.shift[0])

    cdef double best_length(self, double descent, double curvature) noexcept nogil:
        return descent / curvature

    cdef double first_order(self) noexcept nogil:
        """The model's change over s, but for its smooth part's curvature."""
        return simd.dot(&self.r[0], &self.s[0], self.size)

    cdef double diagonal_energy(self, const double *v) noexcept nogil:
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.size):
            total += v[j] * v[j] / self.scale[j]
        return total

    cdef int move_as_foreseen(self, double descent) except -1 nogil:
        """If kinks are likely to stop the step, pin it before its product, and so save another."""
        cdef Py_ssize_t j
        cdef double *s = &self.s[0]
        cdef double alpha, curvature, change, length = 1
        if not self.ratio > 0:
            return False
        alpha = self.best_length(descent, self.ratio * self.diagonal_energy(&self.p[0]))
        self.piece[:self.size] = 0
        if not (0 < alpha < INFINITY and self.project(alpha, 0)):
            return False
        change = self.first_order()
        if not change < 0:
            return False
        self.hessian.extend(0, s, &curvature)
        curvature += self.shift_energy(s)
        self.ratio = curvature / self.diagonal_energy(s)
        if not change + 0.5 * curvature < WHOLE * change:
            length = -change / curvature
            for j in range(self.size):
                s[j] *= length
                self.next_y[j] = self.y[j] + s[j]
        self.arrive(length)
        return True

    cdef double curvature_along_p(self) except? -1 nogil:
        """Of H alone, which then holds p."""
        cdef double curvature
        self.hessian.extend(0, &self.p[0], &curvature)
        if self.ratio > 0 and curvature > 0:
            self.ratio = curvature / self.diagonal_energy(&self.p[0])
        return curvature

    cdef int move(self, double descent) except -1 nogil:
        """Go along p as far as is best, pinning what crosses. Returns whether to go on."""
        cdef Py_ssize_t j, _attempt
        cdef double change, extra = self.shift_energy(&self.p[0])
        cdef double curvature = self.curvature_along_p()
        cdef bint convex = curvature + 0.5 * extra > 0
        cdef double alpha = descent / ((curvature if convex else -curvature) + extra), keep = alpha
        if not 0 < alpha < INFINITY:
            return False

        # The Hessian holds s. To shorten or pin it costs a product with the pinned columns only.
        for j in range(self.size):
            self.s[j], self.piece[j] = self.p[j], 0
        if self.project(alpha, keep):
            for _attempt in range(30):
                self.hessian.extend(keep, &self.piece[0], &curvature)
                change = self.first_order()
                curvature += self.shift_energy(&self.s[0])
                if change + 0.5 * curvature < 0.01 * min(change, 0):
                    break
                keep = 0.3
                alpha *= keep
                self.project(alpha, keep)
            else:
                return False
            keep = 1
        self.arrive(keep)
        return convex

    cdef int arrive(self, double keep) except -1 nogil:
        """Take the step s, which is `keep` times the Hessian's vector."""
        cdef Py_ssize_t j
        self.hessian.product(&self.image[0])
        self.hessian.note_step(keep)
        for j in range(self.size):
            self.slope[j] += keep * self.image[j] + self.shift[j] * self.s[j]
            self.y[j] = self.next_y[j]
        return 0

    cdef void find_ends(self, double alpha) noexcept nogil:
        """Set `image` to y + alpha * p, and `next_y` to that as the kinks stop it."""
        cdef Py_ssize_t j
        cdef Terms t
        cdef double end
        for j in range(self.size):
            t = terms_of(self.penalty, j)
            end = self.image[j] = self.y[j] + alpha * self.p[j]
            self.next_y[j] = 0 if t.l1 > 0 and self.y[j] * end < 0 else clip(end, t.lower, t.upper)

    cdef bint project(self, double alpha, double keep) noexcept nogil:
        """Make s the step alpha * p, stopped at kinks, as keep * s + piece. True if any stop it."""
        cdef Py_ssize_t j
        cdef double step
        cdef bint stopped = False
        self.find_ends(alpha)
        for j in range(self.size):
            if self.next_y[j] == self.image[j] and self.piece[j] == 0:
                self.s[j] = alpha * self.p[j]
            else:
                step = self.next_y[j] - self.y[j]
                self.s[j], self.piece[j], stopped = step, step - keep * self.s[j], True
        return stopped
