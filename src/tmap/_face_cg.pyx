"""The repaired Newton step where the Hessian is known through its products.

It minimises  g'(y - x) + (y - x)'(H + shift)(y - x) / 2 + penalty(y)  by preconditioned CG on
the free coordinates. A coordinate that an iterate carries to zero or to a bound is pinned there
at once, and pinned ones are freed when they hold enough of the residual. No move raises the model.
"""

import numpy as np

from libc.math cimport INFINITY, fabs

from tmap._core cimport Hessian, Penalty, Terms, clip, is_smooth_at, least_slope, terms_of
from tmap._runtime cimport Clock, simd

import os
cdef double RELEASE = float(os.environ.get("RELEASE", 0.1))


def face_cg(
    Hessian hessian, Penalty penalty, const double[::1] x, const double[::1] g,
    const double[::1] diagonal, const double[::1] damping, double forcing, double target,
    Py_ssize_t max_steps, Clock clock,
):
    """Returns y, the model's kkt there, and the steps taken.

    Stops when the residual has fallen by `forcing`, or the kkt to `target`.
    """
    cdef Py_ssize_t j, size = x.shape[0], steps = 0, clipped, attempt
    result = np.array(x)
    cdef double[::1] y = result
    cdef double[:, ::1] work = np.zeros((10, size))
    cdef double[::1] slope = work[0], shift = work[1], inverse = work[2], r = work[3]
    cdef double[::1] old_r = work[4], p = work[5], s = work[6], piece = work[7], image = work[8]
    cdef double[::1] new = work[9]
    cdef Terms t
    cdef double kkt, free_energy, pinned_energy, initial = -1, energy, previous = INFINITY
    cdef double beta, descent, curvature, alpha, keep, change, slant, extra
    cdef bint release, convex = True
    with nogil:
        for j in range(size):
            t = terms_of(penalty, j)
            slope[j] = g[j] + t.l2 * x[j]
            shift[j] = damping[j] + t.l2
            inverse[j] = 1 / (diagonal[j] + shift[j])
        while True:
            kkt = free_energy = pinned_energy = 0
            for j in range(size):
                t = terms_of(penalty, j)
                old_r[j], r[j] = r[j], least_slope(y[j], slope[j], t)
                kkt = max(kkt, fabs(r[j]) / t.unit)
                if is_smooth_at(y[j], t):
                    free_energy += r[j] * r[j] * inverse[j]
                elif fabs(r[j]) > 0.25 * target * t.unit:
                    pinned_energy += r[j] * r[j] * inverse[j]
                else:
                    r[j] = 0
            energy = free_energy + pinned_energy
            if initial < 0:
                initial = energy
            if kkt <= target or not energy > forcing * forcing * initial:
                break
            if steps >= max_steps or not convex or (steps and clock.poll()):
                break

            release = pinned_energy > RELEASE * free_energy
            energy = beta = slant = 0
            for j in range(size):
                if not is_smooth_at(y[j], terms_of(penalty, j)):
                    p[j] = 0
                    if not release:
                        r[j] = 0
                energy += r[j] * r[j] * inverse[j]
                beta += r[j] * (r[j] - old_r[j]) * inverse[j]
                slant += r[j] * p[j]
            beta = max(beta / previous, 0)
            if beta * slant > 0.5 * energy:
                beta = 0
            previous, descent, extra = energy, energy - beta * slant, 0
            for j in range(size):
                p[j] = beta * p[j] - r[j] * inverse[j]
                extra += shift[j] * p[j] * p[j]
            hessian.extend(0, &p[0], &curvature)
            steps += 1
            convex = curvature + 0.5 * extra > 0
            alpha = descent / (curvature + extra if convex else fabs(curvature) + extra)
            if not 0 < alpha < INFINITY:
                break

            # The Hessian holds s. Shortening and pinning only amend it, on the pinned columns.
            keep = alpha
            for j in range(size):
                s[j] = p[j]
            for attempt in range(30):
                clipped, change, extra = 0, 0, 0
                for j in range(size):
                    t = terms_of(penalty, j)
                    new[j] = stop_at_kinks(y[j], alpha * p[j], t)
                    if new[j] == y[j] + alpha * p[j] and (attempt == 0 or piece[j] == 0):
                        s[j], piece[j] = alpha * p[j], 0
                    else:
                        s[j], piece[j] = new[j] - y[j], new[j] - y[j] - keep * s[j]
                        clipped += 1
                    change += r[j] * s[j]
                    extra += shift[j] * s[j] * s[j]
                if clipped == 0 and attempt == 0:
                    break
                hessian.extend(keep, &piece[0], &curvature)
                keep = 1
                if change + 0.5 * (curvature + extra) < 0.01 * min(change, 0):
                    break
                keep = 0.3
                alpha *= keep
            else:
                break
            hessian.product(&image[0])
            for j in range(size):
                slope[j] += keep * image[j] + shift[j] * s[j]
                y[j] = new[j]
    return result, kkt, steps


cdef inline double stop_at_kinks(double y, double move, Terms t) noexcept nogil:
    if t.l1 > 0 and y != 0 and (y + move > 0) != (y > 0):
        return 0
    return clip(y + move, t.lower, t.upper)
