cdef inline double softplus(double t) noexcept nogil:
    return max(t, 0) + log1p(exp(-fabs(t)))


cdef class LogisticLoss(RowLoss):
    """log(1 + exp(-b z)), for b = -1 or 1"""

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
            if job.needs_value:
                simd.log1p(odds, size, terms)
                for i in range(size):
                    terms[i] += max(-b[i] * z[i], 0)
            for i in range(size):
                likelier = 1 / (1 + odds[i])
                wrong = likelier * (1 if b[i] * z[i] < 0 else odds[i])
                other[i] = weight[i] * max(odds[i] * likelier * likelier, 1e-20)
                odds[i] = -b[i] * weight[i] * wrong
            for i in range(size):
                job.slopes[start + i], job.curvatures[start + i] = odds[i], other[i]
            if not job.needs_value:
                return 0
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


@register
class Logistic(Classifier):
    name, kernel = "logistic", LogisticLoss
    has_gap = True

    def obstacle(self, classes, totals, fit_intercept):
        if len(classes) > 2:
            return f"b holds {len(classes)} classes; logistic needs two, so use multinomial"
        return super().obstacle(classes, totals, fit_intercept)

    def for_kernel(self, values):
        return 2.0 * values - 1

    def null_intercept(self, totals):
        return np.diff(np.log(totals))

    def inverse_link(self, z):
        """The probability of the second class."""
        odds = np.exp(-np.abs(z))
        return np.where(z < 0, odds, 1) / (1 + odds)
