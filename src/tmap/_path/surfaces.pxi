# The smooth term as a follower sees it, and its form on the Gram matrix of least squares.


cdef class Surface:
    """f on the members. Costs are as in `_runtime.cost`."""

    cdef Members members
    cdef bint quadratic
    cdef double cost  # of `evaluate`
    cdef bint valued  # whether `loss_value` will be called

    cdef int follow_members(self) except -1 nogil:
        """Call after they change. Returns whether it can go on."""
        return True

    cdef int evaluate(self) except -1 nogil:
        """Set the members' gradient at their x."""
        return 0

    cdef double loss_value(self) except? -1 nogil:
        """At the point last evaluated."""
        return NAN

    cdef int fix_curvature(self) except -1 nogil:
        """From now on `gram` is of the point last evaluated."""
        return 0

    cdef double gram_cost(self, Py_ssize_t start, bint precise) noexcept nogil:
        return 0

    cdef int gram(self, GramSolver known, bint precise, double *out, Clock clock) except -1 nogil:
        """The other rows of the Hessian on centred columns. Returns whether in float32."""
        return False

    cdef double allowance(self) noexcept nogil:
        """For how far kkt, as measured here, may be from kkt on the data."""
        return 0


cdef class GramSurface(Surface):
    """Least squares as a quadratic, from a `Summary`. Every coordinate is a member, in order."""

    cdef Matrix whole
    cdef const double[:, ::1] products
    cdef const double[::1] slope  # at zero, as are the next two
    cdef double value, intercept
    cdef double total_weight, roundings, roundings_at_zero

    def __init__(self, Members members, summary):
        self.members, self.quadratic = members, True
        self.whole, self.products, self.total_weight = summary.whole, summary.gram, summary.weight
        self.roundings, self.roundings_at_zero = summary.roundings
        for coordinate in range(members.features):
            members.admit(coordinate, 0)

    def aim_at(self, slope, value, intercept):
        self.slope, self.value, self.intercept = slope, value, intercept

    cdef int evaluate(self) except -1 nogil:
        cdef Py_ssize_t n = self.members.features
        cdef const double *x = self.members.x
        cdef double *g = self.members.g
        g[0] = x[0] - self.intercept + simd.dot(self.members.means + 1, x + 1, n)
        g[0] *= self.total_weight
        self.whole.forward(x + 1, g + 1)
        simd.axpy(1, &self.slope[0], g + 1, n)
        simd.axpy(g[0], self.members.means + 1, g + 1, n)
        return 0

    cdef double loss_value(self) except? -1 nogil:
        cdef Py_ssize_t n = self.members.features
        cdef const double *x = self.members.x + 1
        cdef const double *g = self.members.g
        cdef double slopes = simd.dot(x, &self.slope[0], n) + simd.dot(x, g + 1, n)
        slopes -= g[0] * simd.dot(x, self.members.means + 1, n)
        return max(self.value + 0.5 * (slopes + g[0] * g[0] / self.total_weight), 0)

    cdef int gram(self, GramSolver known, bint precise, double *out, Clock clock) except -1 nogil:
        cdef Py_ssize_t i, start = known.size, size = self.members.size
        for i in range(start, size):
            out[(i - start) * size] = 0 if i else self.total_weight
            if i:
                memcpy(out + (i - start) * size + 1, &self.products[i - 1, 0], 8 * i)
        return False

    cdef double allowance(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef const double *means = self.members.means
        cdef double fitted = 0, level = fabs(self.intercept), spread, error, worst
        for j in range(1, self.members.size):
            fitted += sqrt(self.products[j - 1, j - 1]) * fabs(self.members.x[j])
            level += fabs(means[j] * self.members.x[j])
        worst = self.roundings * self.total_weight * level / self.members.penalty.gamma
        for j in range(1, self.members.size):
            spread = sqrt(self.products[j - 1, j - 1])
            error = (spread + fabs(means[j]) * sqrt(self.total_weight)) * sqrt(2 * self.value)
            error = self.roundings_at_zero * error + self.roundings * spread * fitted
            worst = max(worst, error / self.members.field(UNIT)[j])
        return worst
