"""The kernels of Algorithm 1 (Wu and Xie): the partition, CG and the projection.

The penalty is separable. `g` is the gradient of f alone; the l2 term is added here. `metric` is a
positive diagonal in which lengths are measured. With all ones, every formula is the paper's.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int8_t

from tmap._penalties.penalty cimport Penalty, Terms, clip, gradient_map, prox, terms_of
from tmap._runtime.native cimport Clock, simd


cpdef enum Side:
    NEAR_ZERO = 0  # I+, which takes the proximal step
    POSITIVE = 1  # I-+
    NEGATIVE = -1  # I--
    UNSIGNED = 2  # in I-, with no l1 term and so no orthant


def partition(
    Penalty penalty, const double[::1] x, const double[::1] g, const double[::1] metric,
    double epsilon,
):
    """Each coordinate's Side; g + omega; and the norm that mu is a power of.

    A coordinate that is pushed into a bound less than epsilon_k away joins I+ too.
    """
    sides, shifted = np.empty(x.shape[0], np.int8), np.empty(x.shape[0])
    cdef int8_t[::1] side = sides
    cdef double[::1] reduced = shifted
    cdef Py_ssize_t j
    cdef Terms t
    cdef double squares = 0, slope, move, near
    with nogil:
        for j in range(x.shape[0]):
            t = terms_of(penalty, j)
            move = gradient_map(x[j], g[j] + t.l2 * x[j], 1 / metric[j], t)
            squares += metric[j] * move * move
        epsilon = min(epsilon, sqrt(squares))

        squares = 0
        for j in range(x.shape[0]):
            t = terms_of(penalty, j)
            slope = g[j] + t.l2 * x[j]
            near = epsilon / sqrt(metric[j])
            if t.l1 == 0:
                side[j], reduced[j] = UNSIGNED, slope
            elif x[j] > near or (x[j] >= 0 and slope <= -t.l1):
                side[j], reduced[j] = POSITIVE, slope + t.l1
            elif x[j] < -near or (x[j] <= 0 and slope >= t.l1):
                side[j], reduced[j] = NEGATIVE, slope - t.l1
            else:
                side[j], reduced[j] = NEAR_ZERO, slope
            if (t.upper - x[j] if reduced[j] < 0 else x[j] - t.lower) <= near:
                side[j], reduced[j] = NEAR_ZERO, slope

            if side[j] == NEAR_ZERO:
                move = gradient_map(x[j], slope, 1 / metric[j], t)
                squares += metric[j] * move * move
            else:
                squares += reduced[j] * reduced[j] / metric[j]
    return sides, shifted, sqrt(squares)


def trial(
    Penalty penalty, const double[::1] x, const double[::1] p, const int8_t[::1] side,
    const double[::1] metric, double step,
):
    """The point P(x - step * p), and the squared norm of the gradient map on I+."""
    result = np.empty(x.shape[0])
    cdef double[::1] y = result
    cdef Py_ssize_t j
    cdef Terms t
    cdef double squares = 0, v
    with nogil:
        for j in range(x.shape[0]):
            t = terms_of(penalty, j)
            v = x[j] - step * p[j]
            if side[j] == NEAR_ZERO:
                y[j] = prox(v, step / metric[j], t)
                squares += metric[j] * (x[j] - y[j]) * (x[j] - y[j])
            else:
                y[j] = clip(
                    v, 0 if side[j] == POSITIVE else t.lower, 0 if side[j] == NEGATIVE else t.upper
                )
    return result, squares / (step * step)


cdef class Hessian:
    """A symmetric operator H, applied to a step s that is built up in pieces.

    For H = A'WA a piece costs a product with A alone, and only `product` pays for A'.
    """

    cdef int extend(self, double keep, const double *v, double *curvature) except -1 nogil:
        """s <- keep * s + v, where keep >= 0; stores s'Hs in `curvature`."""
        raise NotImplementedError

    cdef int product(self, double *out) except -1 nogil:
        """out = H s"""
        raise NotImplementedError

    cdef void note_step(self, double length) noexcept nogil:
        """The solver has moved by this multiple of s."""

    def dot(self, const double[::1] v):
        if v.shape[0] != self.size:
            raise ValueError("the vector does not fit the Hessian")
        result = np.empty(self.size)
        cdef double[::1] out = result
        cdef double curvature
        with nogil:
            self.extend(0, &v[0], &curvature)
            self.product(&out[0])
        return result


def conjugate_gradient(
    Hessian hessian, const double[::1] rhs, const double[::1] l2, const double[::1] metric,
    double mu, double tau, Py_ssize_t max_steps, Clock clock,
):
    """Solve (H + l2 + mu * metric) p = rhs, preconditioned by the metric. Returns (p, steps).

    Stops once ||r|| <= tau * min(mu * ||p||, ||rhs||), or at a direction whose curvature is
    below mu / 2, which shows that H is indefinite. Either way rhs . p > 0.
    """
    cdef Py_ssize_t j, size = rhs.shape[0], steps = 0
    solution = np.zeros(size)
    cdef double[::1] p = solution, r = np.array(rhs), d = np.zeros(size), hd = np.empty(size)
    cdef double energy = 0, previous = INFINITY, initial, curvature, alpha, length, shift
    with nogil:
        for j in range(size):
            energy += r[j] * r[j] / metric[j]
        initial = energy
        while energy > 0 and steps < max_steps:
            length = 0
            for j in range(size):
                d[j] = r[j] / metric[j] + energy / previous * d[j]
                length += metric[j] * d[j] * d[j]
            hessian.extend(0, &d[0], &curvature)
            hessian.product(&hd[0])
            steps += 1
            for j in range(size):
                shift = (l2[j] + mu * metric[j]) * d[j]
                hd[j] += shift
                curvature += shift * d[j]
            if not curvature > 0.5 * mu * length:
                if steps == 1:
                    simd.axpy(energy / (fabs(curvature) + mu * length), &d[0], &p[0], size)
                break

            alpha = energy / curvature
            previous, energy, length = energy, 0, 0
            for j in range(size):
                p[j] += alpha * d[j]
                r[j] -= alpha * hd[j]
                energy += r[j] * r[j] / metric[j]
                length += metric[j] * p[j] * p[j]
            if energy <= tau * tau * min(mu * mu * length, initial) or clock.poll():
                break
    return solution, steps
