from libc.math cimport exp

from tmap._families.loss cimport BLOCK, CHANGE, Job, RowLoss, total
from tmap._runtime.native cimport simd


cdef class PoissonLoss(RowLoss):
    """exp(z) - b z"""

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
        return total(weight, terms, size) if job.needs_value else 0
