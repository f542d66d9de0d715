# Rows of a linear model's Hessian, for one class or several.

cdef double GRAM_TERM = _cost.GRAM_TERM, LOADED_ENTRY = _cost.LOADED_ENTRY
cdef Py_ssize_t IMAGE_ENTRIES = 1 << 22  # of the columns that are weighed together


cdef class GramRows:
    """It keeps the weights, so that rows added later belong to the same matrix.

    The weight of a row of A is `own[c]` between two columns of class c, and
    `-shared[c] * shared[d]` between those of two classes. A class's weights sum to zero.
    """

    def __init__(self, m, classes, threads):
        self.m, self.classes = m, classes
        self.roots, self.shared = np.empty(m * classes), np.empty(m * classes * (classes > 1))
        self.panels, self.lists, self.block = Panels(threads), Scratch(), Scratch()

    cdef void weigh(self, const double *own, const double *shared) noexcept nogil:
        cdef Py_ssize_t i, size = self.m * self.classes
        cdef double *roots = &self.roots[0]
        cdef double scale, root
        for i in range(size):
            roots[i] = sqrt(own[i])
        self.typical = simd.dot(roots, roots, size) / size + 1e-300
        scale = 1 / sqrt(self.typical)
        for i in range(size):
            root = roots[i] * scale
            roots[i] = root if root > LEAST_SCALE else 0
        for i in range(size if shared else 0):
            root = shared[i] * scale
            self.shared[i] = root if root > LEAST_SCALE else 0

    cdef double cost(
        self, Tiled matrix, const Chosen *chosen, Py_ssize_t start, bint single
    ) noexcept nogil:
        cdef double n = chosen.count, terms = (n * n - <double>start * start) / 2
        cdef double again = 0 if self.classes == 1 else 1
        terms *= (2 - single) * (1 + again / self.classes)
        return self.m * (0.7 * GRAM_TERM * terms + LOADED_ENTRY * n * (1 + again))

    cdef int fill(
        self, Tiled matrix, const Chosen *chosen, Py_ssize_t start, bint single, double *out,
        Clock clock,
    ) except -1 nogil:
        """Write rows `start:`, at least up to the diagonal. Returns whether in float32."""
        cdef Py_ssize_t i, size = (chosen.count - start) * chosen.count
        cdef const double *scales = &self.roots[0] if self.classes == 1 else &self.shared[0]
        cdef double factor = self.typical if self.classes == 1 else -self.typical
        cdef Chosen alike = chosen[0]
        if self.classes == 1:
            alike.owners = NULL
        memset(out, 0, size * sizeof(double))
        self.panels.gram(matrix, &alike, scales, start, single, out, clock)
        for i in range(size):
            out[i] *= factor
        for i in range(self.classes if self.classes > 1 else 0):
            self.fill_class(matrix, chosen, i, start, single, out, clock)
        return single

    cdef int fill_class(
        self, Tiled matrix, const Chosen *chosen, Py_ssize_t owner, Py_ssize_t start, bint single,
        double *out, Clock clock,
    ) except -1 nogil:
        """Overwrite the entries within a class. As a difference, they would lose their digits."""
        cdef Py_ssize_t i, j, n = chosen.count, count = 0, old = 0
        cdef int64_t *positions = <int64_t *>self.lists.reserve(3 * 8 * n)
        cdef int64_t *columns = positions + n
        cdef double *centres = <double *>(columns + n)
        for j in range(n):
            if chosen.owners[j] == owner:
                positions[count], columns[count] = j, chosen.columns[j]
                centres[count] = chosen.centres[j]
                count += 1
                old += j < start
        if count == old:
            return 0
        cdef Chosen own = Chosen(columns, NULL, centres, count, 1, NULL, 0)
        cdef double *block = <double *>self.block.reserve(8 * (count - old) * count)
        memset(block, 0, 8 * (count - old) * count)
        self.panels.gram(matrix, &own, &self.roots[owner * self.m], old, single, block, clock)
        for i in range(old, count):
            for j in range(i + 1):
                out[(positions[i] - start) * n + positions[j]] = (
                    self.typical * block[(i - old) * count + j]
                )
        return 0


cdef class CoupledRows(GramRows):
    """For a Hessian in the rows that is known only by its products, and is blind to a constant."""

    def __init__(self, RowWeights weights):
        self.weights, self.m, self.classes = weights, len(weights.w), 1
        self.lists, self.block = Scratch(), Scratch()
        self.roots = np.ones(PANEL_ROWS)

    cdef double cost(
        self, Tiled matrix, const Chosen *chosen, Py_ssize_t start, bint single
    ) noexcept nogil:
        cdef Py_ssize_t j
        cdef double product = 0
        for j in range(chosen.ones, chosen.count):
            product += matrix.column_cost(chosen.columns[j]) * (chosen.count - max(j, start))
        return 0.6 * product + (chosen.count - start) * (0.6 * self.weights.cost + self.m)

    cdef int fill(
        self, Tiled matrix, const Chosen *chosen, Py_ssize_t start, bint single, double *out,
        Clock clock,
    ) except -1 nogil:
        cdef Py_ssize_t i, j, many, end, n = chosen.count, ones = chosen.ones, m = self.m
        cdef Py_ssize_t first = max(start, ones), most = max(4, min(24, IMAGE_ENTRIES // m))
        cdef double *images = <double *>self.block.reserve(8 * min(most, n) * m)
        cdef double *products = <double *>self.lists.reserve(8 * most * n)
        cdef Strip strip
        memset(out, 0, 8 * (n - start) * n)
        for i in range(start, ones):
            out[(i - start) * n + i] = self.weights.total
        while first < n and not clock.poll():
            many = min(most, n - first)
            end = first + many
            for i from 0 <= i < m by PANEL_ROWS:
                strip = Strip(chosen.columns + first, many, i, min(PANEL_ROWS, m - i), NULL)
                matrix.load(
                    &strip, chosen.centres + first, &self.roots[0], False, <char *>(images + i),
                    8 * m,
                )
            self.weights.weigh_many(images, many)
            matrix.adjoint_many(chosen.columns + ones, end - ones, images, many, products)
            for i in range(many):
                for j in range(ones, end):
                    out[(first + i - start) * n + j] = products[(j - ones) * many + i]
            first = end
        return False
