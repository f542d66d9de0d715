import numpy as np

from libc.math cimport exp, fabs, log, log1p

from tmap._families.loss cimport BLOCK, CHANGE, DERIVATIVES, Job, RowLoss, total
from tmap._runtime.native cimport simd


cdef inline double softplus(double t) noexcept nogil:
    return max(t, 0) + log1p(exp(-fabs(t)))


cdef inline double sum_of_log1p(const double *x, double *work) noexcept nogil:
    """For BLOCK values in [0, 1]. log1p(a) + log1p(b) = log1p(a + b + ab) saves most logs."""
    cdef Py_ssize_t i, size = BLOCK
    cdef double value = 0
    while size > 16:
        size //= 2
        for i in range(size):
            work[i] = x[i] + x[size + i] + x[i] * x[size + i]
        x = work
    simd.log1p(work, size, work)
    for i in range(size):
        value += work[i]
    return value


cdef class LogitLoss(RowLoss):
    """b * softplus(-t) + failures * softplus(t), where t = z + shift.

    A row has `base - overlap * b` failures. `gap` needs rows of one success or one failure.
    """

    cdef double shift, base, overlap
    cdef bint equal_weights

    def __init__(self, family, b, weight, threads, classes):
        super().__init__(family, b, weight, threads, classes)
        self.shift, self.base, self.overlap = 0, 1, 1
        self.equal_weights = len(weight) >= BLOCK and weight.min() == weight.max()

    cdef double block(
        self, const Job *job, Py_ssize_t start, Py_ssize_t size, double *terms
    ) noexcept nogil:
        cdef const double *z = job.z + start
        cdef const double *b = &self.b[start]
        cdef const double *weight = &self.weight[start]
        cdef double *odds = terms + BLOCK  # of the less likely outcome
        cdef double *other = terms + 2 * BLOCK
        cdef double *rare = terms + 3 * BLOCK  # how often that came about
        cdef const double *dz
        cdef Py_ssize_t i
        cdef double shift = self.shift, base = self.base, overlap = self.overlap
        cdef double t, likelier, failures, trials, slope, log_scale, value = 0
        for i in range(size):
            t, failures = z[i] + shift, base - overlap * b[i]
            terms[i], rare[i] = -fabs(t), b[i] if t < 0 else failures
        simd.exp(terms, size, odds, NULL)

        if job.task == DERIVATIVES:
            if job.needs_value and self.equal_weights and overlap == 1 and size == BLOCK:
                value = -simd.dot(rare, terms, size)
                value = weight[0] * (value + base * sum_of_log1p(odds, terms))
            elif job.needs_value:
                simd.log1p(odds, size, terms)
                for i in range(size):
                    trials = base + (1 - overlap) * b[i]
                    terms[i] = trials * terms[i] + rare[i] * fabs(z[i] + shift)
                value = total(weight, terms, size)
            for i in range(size):
                t, failures, likelier = z[i] + shift, base - overlap * b[i], 1 / (1 + odds[i])
                trials = weight[i] * (b[i] + failures)
                other[i] = trials * max(odds[i] * likelier * likelier, 1e-20)
                slope = weight[i] * likelier * (odds[i] * (failures if t < 0 else b[i]) - rare[i])
                odds[i] = slope if t < 0 else -slope
            for i in range(size):
                job.slopes[start + i], job.curvatures[start + i] = odds[i], other[i]
            return value
        elif job.task == CHANGE:
            # Working from the less likely outcome keeps log1p's argument above -1/2.
            dz = job.dz + start
            for i in range(size):
                other[i] = dz[i] if z[i] + shift < 0 else -dz[i]
            simd.exp(other, size, NULL, terms)
            for i in range(size):
                terms[i] *= odds[i] / (1 + odds[i])
            simd.log1p(terms, size, terms)
            for i in range(size):
                terms[i] = (base + (1 - overlap) * b[i]) * terms[i] - rare[i] * other[i]
            for i in range(size):
                if not other[i] < 500:
                    t, failures = z[i] + shift, base - overlap * b[i]
                    terms[i] = b[i] * (softplus(-t - dz[i]) - softplus(-t))
                    terms[i] += failures * (softplus(t + dz[i]) - softplus(t))
        else:
            # The divergence of scale * wrong from wrong, the chance of the wrong label.
            log_scale = log(job.scale)
            for i in range(size):
                other[i] = job.scale * (1 if rare[i] else odds[i]) / (1 + odds[i])
                terms[i] = -other[i]
            simd.log1p(terms, size, terms)
            simd.log1p(odds, size, odds)
            for i in range(size):
                terms[i] += odds[i] + rare[i] * fabs(z[i])
                terms[i] = other[i] * log_scale + (1 - other[i]) * terms[i]
        return total(weight, terms, size)


cdef class NegativeBinomialLoss(LogitLoss):
    """Half the deviance: b successes and 1 / dispersion failures, less their least loss."""

    cdef const double[::1] perfect

    def __init__(self, family, b, weight, threads, classes):
        super().__init__(family, b, weight, threads, classes)
        self.shift, self.base, self.overlap = log(family.dispersion), 1 / family.dispersion, 0
        odds = family.dispersion * b
        self.perfect = b * np.log1p(1 / np.maximum(odds, 1e-300)) + self.base * np.log1p(odds)

    cdef double block(
        self, const Job *job, Py_ssize_t start, Py_ssize_t size, double *terms
    ) noexcept nogil:
        cdef double value = LogitLoss.block(self, job, start, size, terms)
        if job.task == DERIVATIVES and job.needs_value:
            return value - simd.dot(&self.weight[start], &self.perfect[start], size)
        return value
