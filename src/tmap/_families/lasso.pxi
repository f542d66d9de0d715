cdef class Squared(RowLoss):
    """(z - b)^2 / 2"""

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


@register
class Lasso(Family):
    name, kernel = "lasso", Squared
    is_mean = has_link = False
    quadratic = has_gap = True
