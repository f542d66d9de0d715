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


@register
class NegativeBinomial(LogLink):
    name, kernel, keywords = "negative_binomial", NegativeBinomialLoss, ("dispersion",)

    def __init__(self, dispersion=1.0):
        self.dispersion = checks.number("dispersion", dispersion)
        if not self.dispersion:
            raise ValueError("dispersion must be positive; with none, use poisson")

    def loss_scale(self, target):
        return min(target, 1 / self.dispersion)
