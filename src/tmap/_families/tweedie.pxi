import numpy as np

from libc.math cimport INFINITY, exp

from tmap._families.loss cimport BLOCK, CHANGE, Job, RowLoss, total
from tmap._runtime.native cimport simd


cdef inline void growth(
    double rate, const double *u, Py_ssize_t size, double *out
) noexcept nogil:
    """(exp(rate * u) - 1) / rate, which tends to u."""
    cdef Py_ssize_t i
    for i in range(size):
        out[i] = rate * u[i] if rate else u[i]
    if rate:
        simd.exp(out, size, NULL, out)
        for i in range(size):
            out[i] /= rate


cdef class TweedieLoss(RowLoss):
    """Half the deviance. Its slope is mean^up - b * mean^-down, where up + down = 1."""

    cdef double up, down
    cdef const double[::1] logs, sizes  # log(b), which is -infinity at zero; and b^up

    def __init__(self, family, b, weight, threads, classes):
        super().__init__(family, b, weight, threads, classes)
        self.up, self.down = 2 - family.power, family.power - 1
        self.logs, self.sizes = np.log(b, np.full(len(b), -np.inf), where=b > 0), b**self.up

    cdef double block(
        self, const Job *job, Py_ssize_t start, Py_ssize_t size, double *terms
    ) noexcept nogil:
        cdef const double *z = job.z + start
        cdef const double *logs = &self.logs[start]
        cdef const double *weight = &self.weight[start]
        cdef double *push = terms + BLOCK  # the two terms of the slope
        cdef double *pull = terms + 2 * BLOCK
        cdef double *other = terms + 3 * BLOCK
        cdef const double *dz
        cdef double up = self.up, down = self.down, curvature
        cdef Py_ssize_t i
        for i in range(size):
            push[i], pull[i] = up * z[i], logs[i] - down * z[i]
        simd.exp(push, size, push, NULL)
        simd.exp(pull, size, pull, NULL)
        if job.task == CHANGE:
            dz = job.dz + start
            growth(up, dz, size, terms)
            growth(-down, dz, size, other)
            for i in range(size):
                terms[i], other[i] = push[i] * terms[i], pull[i] * other[i]
                if up * dz[i] > 500:
                    terms[i] = (exp(up * (z[i] + dz[i])) - push[i]) / up
                if down * dz[i] < -500:
                    other[i] = (pull[i] - exp(logs[i] - down * (z[i] + dz[i]))) / down
                terms[i] -= other[i]
            return total(weight, terms, size)

        for i in range(size):
            push[i], pull[i] = push[i] if weight[i] > 0 else 0, pull[i] if weight[i] > 0 else 0
            # The floor keeps a Newton step from a linear tail within backtracking's reach.
            curvature = max(up * push[i] + down * pull[i], 1e-12 * (push[i] + pull[i]), 1e-200)
            job.slopes[start + i] = weight[i] * (push[i] - pull[i])
            job.curvatures[start + i] = weight[i] * curvature
        if not job.needs_value:
            return 0
        for i in range(size):
            pull[i] = z[i] - logs[i] if logs[i] > -INFINITY else 0
        growth(up, pull, size, terms)
        growth(-down, pull, size, other)
        for i in range(size):
            terms[i] = self.sizes[start + i] * (terms[i] - other[i])
            terms[i] = terms[i] if logs[i] > -INFINITY else push[i] / up
        return total(weight, terms, size)
