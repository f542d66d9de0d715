"""The kernels of Algorithm 1 (Wu and Xie): penalty, partition, CG and linesearch trial.

`g` is always the gradient of f alone; the l2 term is added here. `metric` is a positive
diagonal in which lengths are measured. With all ones, every formula is the paper's.
"""

import numpy as np

from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.stdint cimport int8_t, int64_t

from tmap._runtime.native cimport Clock, simd


cpdef enum Side:
    NEAR_ZERO = 0  # I+, which takes the proximal step
    POSITIVE = 1  # I-+
    NEGATIVE = -1  # I--
    UNSIGNED = 2  # in I-, with no l1 term and so no orthant


cdef class Penalty:
    """The sum of gamma * weight * |x| + l2 * x^2 / 2 over coordinates held to [lower, upper].

    `table` has the columns weight, l2, lower and upper, and a row for each coordinate or one
    row for all. The violation of a coordinate that has no l1 term is divided by its entry of
    `units`; without those, and for the intercept, by `unit`. The rest of this module is for a
    penalty that `is_plain`, as this one is.
    """

    def __init__(self, double gamma, table, double unit, units=None):
        cdef const double[:, ::1] view = table
        cdef const double[::1] own_units = units
        self.gamma, self.table, self.unit, self.units = gamma, table, unit, units
        self.rows = &view[0, 0] if view.shape[0] else NULL
        self.own_units = &own_units[0] if units is not None and len(units) else NULL
        self.stride, self.is_plain, self.convex = 0 if view.shape[0] == 1 else 4, True, True

    def like(self, double gamma, table, double unit, units=None):
        """Another of the same kind."""
        return Penalty(gamma, table, unit, units)

    def completed(self, chosen, among):
        """With those among more coordinates that must come along."""
        return chosen

    def idle_below(self):
        """The size of a gradient entry under which a zero adds nothing to any violation."""
        return self.gamma * self.table[:, 0]

    def take(self, columns):
        if not self.stride and self.units is None:
            return self
        table = self.table[columns] if self.stride else self.table
        units = None if self.units is None else self.units[columns]
        return Penalty(self.gamma, table, self.unit, units)

    def change(self, const double[::1] x, const double[::1] y):
        """penalty(y) - penalty(x), summed coordinate by coordinate so that nothing cancels."""
        cdef Py_ssize_t j
        cdef Terms t
        cdef double total = 0
        with nogil:
            for j in range(x.shape[0]):
                t = terms_of(self, j)
                total += t.l1 * (fabs(y[j]) - fabs(x[j]))
                total += 0.5 * t.l2 * (y[j] - x[j]) * (y[j] + x[j])
        return total

    def first_order_change(self, const double[::1] x, const double[::1] g, const double[::1] y):
        """The objective's change from x to y, were its smooth part linear."""
        cdef Py_ssize_t j
        cdef Terms t
        cdef double total = 0
        with nogil:
            for j in range(x.shape[0]):
                t = terms_of(self, j)
                total += (g[j] + t.l2 * x[j]) * (y[j] - x[j]) + t.l1 * (fabs(y[j]) - fabs(x[j]))
        return total

    def measure(self, const double[::1] x, const double[::1] g):
        """(value, kkt, residual, nonzeros) at x. The middle two are NaN unless g is finite."""
        cdef Py_ssize_t j, nonzeros = 0
        cdef Terms t
        cdef double value = 0, kkt = 0, squares = 0, slope, move, gamma = self.gamma
        cdef const double *weights = self.rows
        cdef Py_ssize_t stride = self.stride
        with nogil:
            for j in range(x.shape[0]):
                if fabs(g[j]) <= gamma * weights[j * stride] and x[j] == 0:
                    continue
                t = terms_of(self, j)
                slope = g[j] + t.l2 * x[j]
                if not isfinite(slope):
                    kkt = squares = NAN
                    break
                nonzeros += x[j] != 0
                value += t.l1 * fabs(x[j]) + 0.5 * t.l2 * x[j] * x[j]
                kkt = max(kkt, fabs(least_slope(x[j], slope, t)) / t.unit)
                move = proximal_gradient(x[j], slope, 1, t)
                squares += move * move
        return value, kkt, sqrt(squares), nonzeros

    def least_slopes(self, const double[::1] x, const double[::1] g):
        """The subgradient of the objective that is nearest zero."""
        result = np.empty(x.shape[0])
        cdef double[::1] out = result
        cdef Py_ssize_t j
        cdef Terms t
        for j in range(x.shape[0]):
            t = terms_of(self, j)
            out[j] = least_slope(x[j], g[j] + t.l2 * x[j], t)
        return result

    def candidates(self, const double[::1] x, const double[::1] g, double margin):
        """The zeros of x whose gradient is past, or within `margin` of, its interval's end.

        Returns their indices and their signed excess, both as shares of the unit.
        """
        found, excesses = np.empty(x.shape[0], np.int64), np.empty(x.shape[0])
        cdef int64_t[::1] index = found
        cdef double[::1] excess = excesses
        cdef Py_ssize_t j, count = 0
        cdef Terms t
        with nogil:
            for j in range(x.shape[0]):
                t = terms_of(self, j)
                if fabs(g[j]) >= (1 - margin) * t.l1 and x[j] == 0 and can_move(g[j], t):
                    index[count] = j
                    excess[count] = (fabs(g[j]) - t.l1) / t.unit
                    count += 1
        return found[:count], excesses[:count]

    def gamma_that_holds(self, const double[::1] x, const double[::1] g):
        """The least gamma at which no penalised zero of x would move."""
        cdef Py_ssize_t j
        cdef double gamma = 0, weight
        with nogil:
            for j in range(x.shape[0]):
                weight = self.rows[j * self.stride]
                if fabs(g[j]) > gamma * weight and weight > 0 and x[j] == 0:
                    if can_move(g[j], terms_of(self, j)):
                        gamma = fabs(g[j]) / weight
        return gamma

    def dual_scale(self, const double[::1] g):
        """The largest s <= 1 at which the penalty's conjugate is finite at -s * g."""
        cdef Py_ssize_t j
        cdef Terms t
        cdef double scale = 1
        with nogil:
            for j in range(g.shape[0]):
                t = terms_of(self, j)
                if scale * fabs(g[j]) > t.l1 and t.l2 == 0 and reach(g[j], t) == INFINITY:
                    scale = t.l1 / fabs(g[j])
        return scale

    def gap(self, const double[::1] x, const double[::1] g, double scale):
        """The penalty's share of the duality gap, at a scale from `dual_scale`."""
        cdef Py_ssize_t j
        cdef Terms t
        cdef double total = 0, excess, best
        with nogil:
            for j in range(x.shape[0]):
                t = terms_of(self, j)
                if x[j] != 0:
                    total += t.l1 * fabs(x[j]) + (0.5 * t.l2 * x[j] + scale * g[j]) * x[j]
                excess = scale * fabs(g[j]) - t.l1
                if excess > 0:
                    best = min(reach(g[j], t), excess / t.l2) if t.l2 > 0 else reach(g[j], t)
                    if best < INFINITY:
                        total += best * (excess - 0.5 * t.l2 * best)
        return total


cdef inline double reach(double g, Terms t) noexcept nogil:
    """How far from zero the bounds let a coordinate go against the gradient g."""
    return t.upper if g < 0 else -t.lower


cdef inline bint can_move(double g, Terms t) noexcept nogil:
    return g != 0 and reach(g, t) > 0


cdef inline double proximal_gradient(double x, double g, double step, Terms t) noexcept nogil:
    """x - prox(x - step * g), in a form that keeps its digits when x is large."""
    return clip(clip(x, step * (g - t.l1), step * (g + t.l1)), x - t.upper, x - t.lower)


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
            move = proximal_gradient(x[j], g[j] + t.l2 * x[j], 1 / metric[j], t)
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
                move = proximal_gradient(x[j], slope, 1 / metric[j], t)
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
