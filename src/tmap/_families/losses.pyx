"""Losses as functions of the linear predictor z, summed over weighted rows.

`change` gives loss(z + dz) - loss(z) row by row, to the accuracy of the change itself. The
difference of two sums would lose it once a step is near the solution.
"""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport INFINITY, exp, fabs, log, log1p

from tmap._runtime.native cimport parts_for, share, simd, team

from tmap._linalg.hessian import RowWeights, SoftmaxWeights


SEPARABLE = "the classes are separable"

cdef enum:
    BLOCK = 256  # rows whose temporaries stay in the L1 cache

cdef enum Task:
    DERIVATIVES
    CHANGE
    GAP

cdef struct Job:
    Task task
    const double *z
    const double *dz
    double *slopes
    double *curvatures
    double scale


cdef inline double total(const double *weight, double *terms, Py_ssize_t size) noexcept nogil:
    """weight . terms, where a row of zero weight counts for nothing even if it overflowed."""
    cdef Py_ssize_t i
    for i in range(size):
        terms[i] = terms[i] if weight[i] > 0 else 0
    return simd.dot(weight, terms, size)


cdef class Loss:
    """Each subclass gives the loss of a block of rows; this class sums blocks over threads."""

    cdef readonly Py_ssize_t classes
    cdef readonly bint quadratic, has_gap
    cdef readonly str no_minimum
    cdef const double[::1] b, weight
    cdef Py_ssize_t m
    cdef double total_weight
    cdef int parts, threads
    cdef double[:, ::1] scratch, sums

    def __init__(self, b, weight, threads, classes=1):
        self.b, self.weight, self.m, self.classes = b, weight, len(b), classes
        self.total_weight = weight.sum()
        self.threads = threads
        self.parts = parts_for((2. if self.quadratic else 10.) * self.m * classes, threads)
        self.scratch = np.empty((self.parts, (classes + 3) * BLOCK))
        self.sums = np.empty((self.parts, 8))

    cdef double block(
        self, const Job *job, Py_ssize_t start, Py_ssize_t size, double *scratch
    ) noexcept nogil:
        return 0

    cdef double run(self, const Job *job):
        cdef int part
        cdef Py_ssize_t start, end
        cdef double value = 0
        for part in prange(
            self.parts, nogil=True, num_threads=team(self.parts, self.threads), schedule="static"
        ):
            end = share(self.m, self.parts, part + 1)
            self.sums[part, 0] = 0
            for start from share(self.m, self.parts, part) <= start < end by BLOCK:
                self.sums[part, 0] += self.block(
                    job, start, min(BLOCK, end - start), &self.scratch[part, 0]
                )
        for part in range(self.parts):
            value += self.sums[part, 0]
        return value

    cdef const double *checked(self, const double[::1] z) except NULL:
        if z.shape[0] != self.m * self.classes:
            raise ValueError("the predictor does not fit the loss's rows")
        return &z[0]

    def derivatives(self, z, bint centred):
        """(value, gradient, RowWeights) at z."""
        slopes = np.empty(self.m * self.classes)
        cdef Job job = Job(DERIVATIVES, self.checked(z), NULL, NULL, NULL, 0)
        job.slopes = <double *>self.checked(slopes)
        curvatures = self.weight.base
        if not self.quadratic:
            curvatures = np.empty_like(slopes)
            job.curvatures = <double *>self.checked(curvatures)
        value = self.run(&job)
        return value, slopes, self.row_weights(curvatures, centred)

    cdef row_weights(self, curvatures, bint centred):
        summed = curvatures.sum() if centred and not self.quadratic else self.total_weight
        return RowWeights(curvatures, centred, summed)

    def change(self, z, dz):
        cdef Job job = Job(CHANGE, self.checked(z), self.checked(dz), NULL, NULL, 0)
        return self.run(&job)

    def predictor_size(self, z, w):
        """The squared size, under the curvatures w, of what a slope's rounding error follows."""
        return float((w * z * z).sum() + (0 if self.quadratic else w.sum()))

    def least(self):
        """The value if each row's predictor could be chosen freely."""
        return 0.0

    def gap(self, z, double scale):
        """The loss's share of the duality gap, where the dual point is scale * gradient."""
        cdef Job job = Job(GAP, self.checked(z), NULL, NULL, NULL, scale)
        return self.run(&job) if scale < 1 else 0.0


cdef class Squared(Loss):
    """(z - b)^2 / 2"""

    def __cinit__(self):
        self.quadratic = self.has_gap = True

    cdef double block(
        self, const Job *job, Py_ssize_t start, Py_ssize_t size, double *terms
    ) noexcept nogil:
        cdef const double *z = job.z + start
        cdef const double *b = &self.b[start]
        cdef const double *weight = &self.weight[start]
        cdef Py_ssize_t i
        if job.task == CHANGE:
            for i in range(size):
                terms[i] = job.dz[start + i] * (z[i] - b[i] + 0.5 * job.dz[start + i])
            return total(weight, terms, size)
        for i in range(size):
            terms[i] = 0.5 * (z[i] - b[i]) * (z[i] - b[i])
        if job.task == DERIVATIVES:
            for i in range(size):
                job.slopes[start + i] = weight[i] * (z[i] - b[i])
        return (1 - job.scale) * (1 - job.scale) * total(weight, terms, size)


cdef inline double softplus(double t) noexcept nogil:
    return max(t, 0) + log1p(exp(-fabs(t)))


cdef class Logistic(Loss):
    """log(1 + exp(-b z)), for b = -1 or 1"""

    def __cinit__(self):
        self.has_gap, self.no_minimum = True, SEPARABLE

    cdef double block(
        self, const Job *job, Py_ssize_t start, Py_ssize_t size, double *terms
    ) noexcept nogil:
        cdef const double *z = job.z + start
        cdef const double *b = &self.b[start]
        cdef const double *weight = &self.weight[start]
        cdef double *odds = terms + BLOCK  # of the less likely label
        cdef double *other = terms + 2 * BLOCK
        cdef const double *dz
        cdef Py_ssize_t i
        cdef double likelier, wrong, log_scale
        for i in range(size):
            odds[i] = -fabs(z[i])
        simd.exp(odds, size, odds, NULL)

        if job.task == DERIVATIVES:
            simd.log1p(odds, size, terms)
            for i in range(size):
                likelier = 1 / (1 + odds[i])
                wrong = likelier * (1 if b[i] * z[i] < 0 else odds[i])
                terms[i] += max(-b[i] * z[i], 0)
                other[i] = weight[i] * max(odds[i] * likelier * likelier, 1e-20)
                odds[i] = -b[i] * weight[i] * wrong
            for i in range(size):
                job.slopes[start + i], job.curvatures[start + i] = odds[i], other[i]
        elif job.task == CHANGE:
            # Working from the less likely label keeps log1p's argument above -1/2.
            dz = job.dz + start
            for i in range(size):
                other[i] = dz[i] if z[i] < 0 else -dz[i]
            simd.exp(other, size, NULL, terms)
            for i in range(size):
                terms[i] *= odds[i] / (1 + odds[i])
            simd.log1p(terms, size, terms)
            for i in range(size):
                terms[i] -= other[i] if (z[i] < 0) == (b[i] > 0) else 0
            for i in range(size):
                if not other[i] < 500:
                    terms[i] = softplus(-b[i] * (z[i] + dz[i])) - softplus(-b[i] * z[i])
        else:
            # The divergence of scale * wrong from wrong, the chance of the wrong label.
            log_scale = log(job.scale)
            for i in range(size):
                other[i] = job.scale * (1 if b[i] * z[i] < 0 else odds[i]) / (1 + odds[i])
                terms[i] = -other[i]
            simd.log1p(terms, size, terms)
            simd.log1p(odds, size, odds)
            for i in range(size):
                terms[i] += odds[i] + max(-b[i] * z[i], 0)
                terms[i] = other[i] * log_scale + (1 - other[i]) * terms[i]
        return total(weight, terms, size)


cdef class Poisson(Loss):
    """exp(z) - b z"""

    def __cinit__(self):
        self.no_minimum = "the zero counts are separable"

    def least(self):
        b = np.asarray(self.b)
        return float((self.weight.base * b * (1 - np.log(np.where(b > 0, b, 1)))).sum())

    cdef double block(
        self, const Job *job, Py_ssize_t start, Py_ssize_t size, double *terms
    ) noexcept nogil:
        cdef const double *z = job.z + start
        cdef const double *b = &self.b[start]
        cdef const double *weight = &self.weight[start]
        cdef double *mean = terms + BLOCK
        cdef const double *dz
        cdef Py_ssize_t i
        simd.exp(z, size, mean, NULL)
        if job.task == CHANGE:
            dz = job.dz + start
            simd.exp(dz, size, NULL, terms)
            for i in range(size):
                terms[i] = mean[i] * terms[i] if dz[i] < 500 else exp(z[i] + dz[i]) - mean[i]
                terms[i] -= b[i] * dz[i]
            return total(weight, terms, size)
        for i in range(size):
            mean[i] = mean[i] if weight[i] > 0 else 0
            terms[i] = mean[i] - b[i] * z[i]
            job.slopes[start + i] = weight[i] * (mean[i] - b[i])
            # The floor keeps a Newton step from far below the counts within backtracking's reach.
            job.curvatures[start + i] = weight[i] * max(mean[i], 1e-12 * b[i], 1e-200)
        return total(weight, terms, size)


cdef class Multinomial(Loss):
    """log(sum of exp(z)) - z[b], for class numbers b. z holds one class after another."""

    def __cinit__(self):
        self.no_minimum = SEPARABLE

    cdef row_weights(self, probabilities, bint centred):
        return SoftmaxWeights(probabilities.reshape(self.classes, -1), self.weight.base, centred)

    cdef double row_loss(self, const Job *job, Py_ssize_t row, double step) noexcept nogil:
        cdef Py_ssize_t c, at = <Py_ssize_t>self.b[row] * self.m + row
        cdef double peak = -INFINITY, mass = 0, own = job.z[at] + step * job.dz[at]
        for c in range(self.classes):
            peak = max(peak, job.z[c * self.m + row] + step * job.dz[c * self.m + row])
        for c in range(self.classes):
            mass += exp(job.z[c * self.m + row] + step * job.dz[c * self.m + row] - peak)
        return log(mass) + peak - own

    cdef double block(
        self, const Job *job, Py_ssize_t start, Py_ssize_t size, double *terms
    ) noexcept nogil:
        cdef const double *weight = &self.weight[start]
        cdef const double *b = &self.b[start]
        cdef double *peak = terms + BLOCK
        cdef double *mass = terms + 2 * BLOCK
        cdef double *p = terms + 3 * BLOCK
        cdef Py_ssize_t c, i, at
        for i in range(size):
            peak[i], mass[i], terms[i] = -INFINITY, 0, 0
        for c in range(self.classes):
            for i in range(size):
                peak[i] = max(peak[i], job.z[c * self.m + start + i])
        for c in range(self.classes):
            for i in range(size):
                p[c * BLOCK + i] = job.z[c * self.m + start + i] - peak[i]
            simd.exp(p + c * BLOCK, size, p + c * BLOCK, NULL)
            simd.axpy(1, p + c * BLOCK, mass, size)

        if job.task == CHANGE:
            for c in range(self.classes):
                at = c * self.m + start
                for i in range(size):
                    peak[i] = job.dz[at + i] - job.dz[<Py_ssize_t>b[i] * self.m + start + i]
                simd.exp(peak, size, NULL, peak)
                for i in range(size):
                    terms[i] += p[c * BLOCK + i] * peak[i] / mass[i]
            simd.log1p(terms, size, peak)
            for i in range(size):
                if not -0.9 < terms[i] < 1e100:
                    peak[i] = self.row_loss(job, start + i, 1) - self.row_loss(job, start + i, 0)
            return total(weight, peak, size)

        # `terms` gathers the mass of the wrong classes, which 1 - p would round away.
        for c in range(self.classes):
            at = c * self.m + start
            for i in range(size):
                terms[i] += 0 if b[i] == c else p[c * BLOCK + i]
                job.curvatures[at + i] = p[c * BLOCK + i] / mass[i]
                job.slopes[at + i] = weight[i] * job.curvatures[at + i]
        for i in range(size):
            at = <Py_ssize_t>b[i] * self.m + start + i
            job.slopes[at] = -weight[i] * terms[i] / mass[i]
            terms[i] += p[<Py_ssize_t>b[i] * BLOCK + i] - 1
            peak[i] -= job.z[at]
        simd.log1p(terms, size, terms)
        simd.axpy(1, peak, terms, size)
        return total(weight, terms, size)
