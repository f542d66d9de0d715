from libc.string cimport memset

from tmap._families.loss cimport CHANGE, DERIVATIVES, Job, RowLoss, total
from tmap._linalg.row_weights cimport TaskWeights


cdef class SquaredLoss(RowLoss):
    """(z - b)^2 / 2, summed over the targets"""

    cdef TaskWeights repeated

    cdef row_weights(self, curvatures, bint centred):
        weights = RowLoss.row_weights(self, curvatures, centred)
        if self.classes == 1:
            return weights
        if self.repeated is None or self.repeated.centred != centred:
            self.repeated = TaskWeights(weights, self.classes)
        return self.repeated

    cdef double block(
        self, const Job *job, Py_ssize_t start, Py_ssize_t size, double *terms
    ) noexcept nogil:
        cdef const double *weight = &self.weight[start]
        cdef const double *z
        cdef const double *b
        cdef Py_ssize_t c, i, at
        memset(terms, 0, 8 * size)
        for c in range(self.classes):
            at = c * self.m + start
            z, b = job.z + at, &self.b[at]
            if job.task == CHANGE:
                for i in range(size):
                    terms[i] += job.dz[at + i] * (z[i] - b[i] + 0.5 * job.dz[at + i])
                continue
            for i in range(size):
                terms[i] += 0.5 * (z[i] - b[i]) * (z[i] - b[i])
            if job.task == DERIVATIVES:
                for i in range(size):
                    job.slopes[at + i] = weight[i] * (z[i] - b[i])
        return (1 - job.scale) * (1 - job.scale) * total(weight, terms, size)
