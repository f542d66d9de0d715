from libc.math cimport fabs

from tmap._penalties.penalty cimport clip
from tmap._families.loss cimport CHANGE, Job, RowLoss, total

# Beyond delta the curvature is zero. This fraction of the IRLS weight, delta / |r|, replaces it.
cdef double OUTLIER_CURVATURE = 1e-3


cdef class HuberLoss(RowLoss):
    """c * (r - c / 2), where r = z - b and c is r clipped to [-delta, delta]"""

    cdef double delta

    def __init__(self, family, b, weight, threads, classes):
        # A smoothed loss keeps the slope of its tails, so that the same penalty suits it.
        weight = weight if family.widening == 1 else weight / family.widening
        super().__init__(family, b, weight, threads, classes)
        self.delta = family.unit

    cdef double block(
        self, const Job *job, Py_ssize_t start, Py_ssize_t size, double *terms
    ) noexcept nogil:
        cdef const double *z = job.z + start
        cdef const double *b = &self.b[start]
        cdef const double *weight = &self.weight[start]
        cdef double delta = self.delta, r, held, moved, outside
        cdef Py_ssize_t i
        if job.task == CHANGE:
            for i in range(size):
                r = z[i] - b[i]
                held, moved = clip(r, -delta, delta), clip(r + job.dz[start + i], -delta, delta)
                terms[i] = moved * job.dz[start + i] + (moved - held) * (r - 0.5 * (held + moved))
            return total(weight, terms, size)
        for i in range(size):
            r = z[i] - b[i]
            held, outside = clip(r, -delta, delta), OUTLIER_CURVATURE * delta / max(fabs(r), delta)
            terms[i] = held * (r - 0.5 * held)
            job.slopes[start + i] = weight[i] * held
            job.curvatures[start + i] = weight[i] * (1 if r == held else outside)
        return total(weight, terms, size)
