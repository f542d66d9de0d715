"""`FaceCG` for a penalty on groups. On a face that is smooth, but no longer linear."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from tmap._penalties.groups cimport (
    bend_at, group_at, inner, norm, own_terms, scale_of, slope_at, stiffness,
)
from tmap._penalties.penalty cimport Terms, is_at_kink
from tmap._runtime.native cimport simd

cdef double LENGTH_ACCURACY = 1e-3  # the share of the descent that a step may leave unused
cdef double SHORTER = 0.3
# As shares of the length to the first kink: one that pins there, and one that stops just short.
cdef double ONTO_KINK = 1 + 1e-9, BEFORE_KINK = 0.999

cdef enum:
    PROJECTED_TRIALS = 3


cdef class GroupCG(FaceCG):
    """Its preconditioner is the diagonal, plus the curvature of each group's norm."""

    cdef int reserve(self, Py_ssize_t capacity) except -1:
        self.groups = self.penalty
        self.lengths, self.speeds = np.empty((2, capacity))
        return FaceCG.reserve(self, capacity)

    cdef void measure(self, double target) noexcept nogil:
        cdef Py_ssize_t i, j, k
        cdef Group group
        cdef double *r = &self.r[0]
        cdef double violation, least, energy
        cdef bint at_zero
        memcpy(&self.old_r[0], r, 8 * self.size)
        self.kkt = self.free_energy = self.pinned_energy = 0
        for k in range(self.groups.count):
            group = group_at(self.groups, k)
            violation = self.groups.slopes(group, &self.y[0], &self.slope[0], False, r)
            self.kkt = max(self.kkt, violation)
            self.lengths[k] = norm(self.groups, group, &self.y[0])
            at_zero = group.unit and self.lengths[k] == 0
            least = 0 if at_zero else 0.25 * target * group.unit / sqrt(group.size)
            for i in range(group.size):
                j = group.members[i]
                energy = r[j] * r[j] * self.scale[j]
                self.face[j] = not (at_zero or is_at_kink(self.y[j], own_terms(self.groups, j)))
                if self.face[j]:
                    self.free_energy += energy
                elif violation > 0.25 * target and (
                    fabs(r[j]) > least * scale_of(self.groups, j)
                ):
                    self.pinned_energy += energy
                else:
                    r[j] = 0

    cdef bint should_release(self) noexcept nogil:
        """Not while groups are being pinned one by one: they would only come straight back."""
        return FaceCG.should_release(self) and not (self.blocked and self.free_energy > 0)

    cdef void precondition(self, bint release) noexcept nogil:
        cdef Py_ssize_t k
        cdef Group group
        cdef double firm
        for k in range(self.groups.count):
            group = group_at(self.groups, k)
            firm = stiffness(self.groups, group, self.lengths[k])
            if firm == INFINITY:
                self.leave_zero(group)
            else:
                self.solve_group(group, firm, self.lengths[k])

    cdef void leave_zero(self, Group group) noexcept nogil:
        """Only the steepest direction is known to descend."""
        cdef Py_ssize_t i, j
        cdef double descent = 0, curvature = 0, scale
        for i in range(group.size):
            j = group.members[i]
            scale = scale_of(self.groups, j)
            self.z[j] = self.r[j] / scale / scale
            descent += self.r[j] * self.z[j]
            curvature += self.z[j] * self.z[j] / self.scale[j]
        for i in range(group.size if curvature > 0 else 0):
            self.z[group.members[i]] *= descent / curvature

    cdef void solve_group(self, Group group, double firm, double length) noexcept nogil:
        """The matrix is a diagonal less an outer product, which frees the group's direction."""
        cdef Py_ssize_t i, j
        cdef double *along = &self.piece[0]
        cdef double scale, inverse, direction, overlap = 0, rest = 0
        for i in range(group.size):
            j = group.members[i]
            scale = scale_of(self.groups, j)
            inverse = self.scale[j] / (1 + firm * scale * scale * self.scale[j])
            self.z[j] = inverse * self.r[j]
            if firm:
                direction = scale * self.y[j] / length
                along[j] = inverse * scale * direction
                overlap += along[j] * self.r[j]
                rest += direction * direction * inverse / self.scale[j]
        for i in range(group.size if firm else 0):
            j = group.members[i]
            self.z[j] += along[j] * firm * overlap / rest

    cdef double best_length(self, double descent, double curvature) noexcept nogil:
        """Along p, with each norm taken to second order and on through zero."""
        cdef const double *p = &self.p[0]
        cdef Py_ssize_t k
        cdef Group group
        cdef double squares
        for k in range(self.groups.count):
            group = group_at(self.groups, k)
            squares = inner(self.groups, group, p, p)
            if self.lengths[k] == 0:
                self.speeds[k] = sqrt(squares)
                continue
            self.speeds[k] = inner(self.groups, group, &self.y[0], p)
            self.speeds[k] /= self.lengths[k]
            squares = max(squares - self.speeds[k] * self.speeds[k], 0)
            curvature += stiffness(self.groups, group, self.lengths[k]) * squares
        if self.penalty.convex:
            return descent / curvature
        return self.length_under_concavity(descent, curvature)

    cdef double length_under_concavity(self, double descent, double curvature) noexcept nogil:
        """The slope along p is piecewise linear. Newton's method finds a zero, within a bracket."""
        cdef double alpha = descent / curvature, low = alpha, high = INFINITY
        cdef double slope, growth, speed, length
        cdef Py_ssize_t k
        cdef Group group
        cdef int _step
        for _step in range(30):
            slope, growth = alpha * curvature - descent, curvature
            for k in range(self.groups.count):
                group, speed = group_at(self.groups, k), self.speeds[k]
                length = self.lengths[k] + alpha * speed
                slope += speed * (
                    slope_at(self.groups, group, length)
                    - slope_at(self.groups, group, self.lengths[k])
                )
                growth -= bend_at(self.groups, group, length) * speed * speed
            if not fabs(slope) > LENGTH_ACCURACY * descent:
                break
            low, high = (alpha, high) if slope < 0 else (low, alpha)
            alpha -= slope / growth
            if not low < alpha < min(high, 4 * low):
                alpha = min(0.5 * (low + high), 4 * low)
        return alpha

    cdef double first_order(self) noexcept nogil:
        cdef double rise = self.groups.norms_change(&self.y[0], &self.s[0])
        return rise + simd.dot(&self.slope[0], &self.s[0], self.size)

    cdef int move(self, double descent) except -1 nogil:
        cdef double curvature = self.curvature_along_p() + self.shift_energy(&self.p[0]), held = 1
        cdef double *s = &self.s[0]
        cdef double kink = -1
        cdef int attempt
        cdef double alpha = self.best_length(descent, curvature), keep = alpha
        if not 0 < alpha < INFINITY:
            return False
        memcpy(s, &self.p[0], 8 * self.size)
        memset(&self.piece[0], 0, 8 * self.size)
        for attempt in range(30):
            held, curvature = keep * held, keep * keep * curvature  # s over the Hessian's vector
            if self.project(alpha, keep):
                self.hessian.extend(held, &self.piece[0], &curvature)
                held, curvature = 1, curvature + self.shift_energy(s)
            if self.first_order() + 0.5 * curvature < 0.01 * min(FaceCG.first_order(self), 0):
                self.arrive(held)
                self.blocked = attempt > 0 and alpha > 0.9 * kink
                return True
            # Among collinear columns the step may be fit only up to its first kink.
            kink, self.last_energy = self.first_kink() if kink < 0 else kink, INFINITY
            if alpha <= kink:
                keep = SHORTER
            elif alpha < 1.001 * kink:
                keep = BEFORE_KINK * kink / alpha
            else:
                keep = max(SHORTER * (attempt + 1 < PROJECTED_TRIALS), ONTO_KINK * kink / alpha)
            alpha *= keep
        return False

    cdef double first_kink(self) noexcept nogil:
        """The length along p at which a group or a coordinate first reaches zero."""
        cdef Py_ssize_t j, k
        cdef Terms t
        cdef double first = INFINITY
        for k in range(self.groups.count):
            if self.speeds[k] < 0:
                first = min(first, -self.lengths[k] / self.speeds[k])
        for j in range(self.size):
            t = own_terms(self.groups, j)
            if is_at_kink(0, t) and self.y[j] * self.p[j] < 0:
                first = min(first, -self.y[j] / self.p[j])
        return first

    cdef void find_ends(self, double alpha) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.size):
            self.next_y[j] = self.y[j] + alpha * self.p[j]
            self.image[j] = self.next_y[j]
        self.groups.stop_at_kinks(&self.y[0], &self.next_y[0])
