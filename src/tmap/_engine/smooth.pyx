"""What the iteration knows of the smooth term f, and its form on a full Gram matrix."""

from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.string cimport memcpy

from tmap._engine.working_set cimport OLD_G, OLD_X, SPREAD, field
from tmap._matrix.matrix cimport Matrix
from tmap._penalties.penalty cimport clip
from tmap._runtime.native cimport Scratch, simd

from tmap._runtime import cost as _cost

cdef double STEP = _cost.COMPILED_STEP
# A step over which the slope changes by less than this share of f is measured by its slopes.
cdef double SHORT = 1e-8


cdef class SmoothTerm:
    """f on a working set. Costs are as in `_runtime.cost`.

    A subclass gives `evaluate`, `value` and the Gram matrix. One whose working set may leave out
    coordinates also gives `read_gradient`, and one that `has_products` gives `curvature`.
    """

    def __cinit__(self):
        self.overhead, self.scatter_cost = STEP, INFINITY
        self.means = self.spreads = None

    cdef int take_penalty(self) except -1:
        """Called when the working set has a new one."""
        return 0

    cdef int follow(self) except -1 nogil:
        """Called when the working set has changed. Returns whether f can be had on it."""
        return True

    cdef int start(self, double value, gradient) except -1:
        """Take up the working set's x, at which f has this value and whole gradient."""
        return self.evaluate()

    cdef int evaluate(self) except -1 nogil:
        """Set the working set's gradient at its x."""
        raise NotImplementedError

    cdef double value(self) except? -1 nogil:
        """At the point last evaluated."""
        raise NotImplementedError

    cdef double change(self, search, bint first, bint by_values) except? -1 nogil:
        """f(X) - f(OLD_X) for a trial of the linesearch. `accept` or `reject` follows the last.

        Here f is convex, so the change lies between those that the slopes at the two ends predict.
        Their mean is exact for a quadratic. It also keeps the digits of a short step, and costs no
        logarithms, so that values are used only `by_values`.
        """
        cdef Py_ssize_t j
        cdef const double *old_x = field(self.working, OLD_X)
        cdef const double *old_g = field(self.working, OLD_G)
        cdef double low = 0, high = 0
        self.evaluate()
        for j in range(self.working.size):
            low += old_g[j] * (self.working.x[j] - old_x[j])
            high += self.working.g[j] * (self.working.x[j] - old_x[j])
        if not isfinite(high):
            return INFINITY
        if self.quadratic or not by_values or high - low < SHORT * fabs(self.old_value):
            return 0.5 * (low + high)
        return clip(self.value() - self.old_value, low, high)

    cdef int accept(self) except -1 nogil:
        """Set the working set's gradient at the last trial."""
        return 0

    cdef int reject(self) except -1 nogil:
        """The working set is back where the linesearch began."""
        return self.evaluate()

    cdef int complete(self, bint exactly) except -1 nogil:
        """Prepare for `read_gradient`. It may stand in for `accept`."""
        return 0

    cdef int read_gradient(
        self, const int64_t *features, Py_ssize_t count, double *gradient
    ) except -1 nogil:
        """Write the entries of all the coordinates of these ascending features; NULL is all."""
        raise NotImplementedError

    cdef Drift drift(self) noexcept nogil:
        """Called only if there are `spreads`."""
        return Drift(NAN, NAN, NAN)

    cdef double rounding_kkt(self) noexcept nogil:
        """How far kkt, as measured here, may be from kkt on the data."""
        return 0

    cdef int write_intercepts(self, double *out) except -1 nogil:
        memcpy(out, self.working.x, 8 * self.n_intercepts)
        return 0

    cdef int is_unbounded(self) except -1 nogil:
        return False

    cdef double product_cost(self, bint precise) except -1 nogil:
        """Of one with the Hessian."""
        return self.cost

    cdef double gram_cost(self, Py_ssize_t start, bint precise) except -1 nogil:
        """Of its rows from `start` on."""
        return 0

    cdef bint extends_gram(self) noexcept nogil:
        """Whether rows can be added to the Gram matrix of an earlier point."""
        return not self.sampled

    cdef int extend_gram(self, GramSolver solver, bint precise, Clock clock) except -1 nogil:
        """Add the rows that the solver lacks of the Hessian on centred columns.

        If it has none they are of the current point. Returns whether they were rounded to float32,
        which they may be unless `precise`. They may then also come from a sample of the data.
        """
        raise NotImplementedError

    cdef curvature(self, bint precise, double[::1] means):
        """A `Curvature` on columns less these means, which it writes by position.

        If it leaves out the intercepts, the Hessian has `intercept_curvature` for each.
        """
        raise NotImplementedError

    cdef double intercept_curvature(self) noexcept:
        return INFINITY


cdef class GramTerm(SmoothTerm):
    """Least squares as a quadratic, from a `FullGram`. The working set holds every coordinate."""

    cdef Matrix matrix
    cdef const double[:, ::1] products
    cdef const double[::1] slope  # at zero, as are the next two
    cdef double null_value, null_intercept
    cdef double loss, total_weight, roundings, roundings_at_zero
    cdef Scratch rows

    def __init__(self, gram):
        self.matrix, self.products, self.total_weight = gram.matrix, gram.products, gram.weight
        self.n, self.n_intercepts, self.has_intercept = self.matrix.n, 1, gram.centred
        self.roundings, self.roundings_at_zero = gram.roundings
        self.means, self.rows = gram.means, Scratch()
        self.quadratic, self.gram_limit = True, self.n + 1

    def aim_at(self, slope, value, intercept):
        """Take up a target, by its fit at x = 0."""
        self.slope, self.null_value, self.null_intercept = slope, value, intercept

    cdef int follow(self) except -1 nogil:
        cdef Py_ssize_t j
        cdef int64_t column
        for j in range(1, self.working.size):
            column = self.working.coordinates[j]
            self.working.means[j] = self.means[column]
            field(self.working, SPREAD)[j] = sqrt(self.products[column, column] / self.total_weight)
        return True

    cdef int evaluate(self) except -1 nogil:
        cdef Py_ssize_t j, n = self.n
        cdef const int64_t *columns = self.working.coordinates + 1
        cdef double *x = <double *>self.rows.reserve(16 * n)
        cdef double *product = x + n
        cdef double *g = self.working.g
        for j in range(n):
            x[columns[j]] = self.working.x[j + 1]
        g[0] = self.working.x[0] - self.null_intercept + simd.dot(&self.means[0], x, n)
        g[0] *= self.total_weight
        self.matrix.forward(x, product)
        self.loss = simd.dot(x, &self.slope[0], n) + 0.5 * simd.dot(x, product, n)
        self.loss = max(self.null_value + self.loss + 0.5 * g[0] * g[0] / self.total_weight, 0)
        for j in range(n):
            g[j + 1] = product[columns[j]] + self.slope[columns[j]] + g[0] * self.means[columns[j]]
        self.moves += 1
        return 0

    cdef double value(self) except? -1 nogil:
        return self.loss

    cdef int extend_gram(self, GramSolver solver, bint precise, Clock clock) except -1 nogil:
        cdef Py_ssize_t i, j, start = solver.size, size = self.working.size
        cdef const int64_t *columns = self.working.coordinates
        cdef double *rows = <double *>self.rows.reserve(8 * (size - start) * size)
        for i in range(start, size):
            rows[(i - start) * size] = 0 if i else self.total_weight
            for j in range(1, i + 1):
                rows[(i - start) * size + j] = self.products[columns[i], columns[j]]
        solver.add_rows(rows, size)
        return False

    cdef double rounding_kkt(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef const double *means = self.working.means
        cdef const double *spreads = field(self.working, SPREAD)
        cdef double root = sqrt(self.total_weight), fitted = 0, offset = fabs(self.null_intercept)
        cdef double error, worst
        for j in range(1, self.working.size):
            fitted += root * spreads[j] * fabs(self.working.x[j])
            offset += fabs(means[j] * self.working.x[j])
        worst = self.roundings * self.total_weight * offset / self.working.full.gamma
        for j in range(1, self.working.size):
            error = (spreads[j] + fabs(means[j])) * sqrt(2 * self.null_value)
            error = root * (self.roundings_at_zero * error + self.roundings * spreads[j] * fitted)
            worst = max(worst, error / self.working.penalty.unit_of(j))
        return worst
