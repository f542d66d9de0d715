"""Matrices that can be read a block of rows at a time, on any of their columns.

Several threads may read blocks at once. Vectors cover only the block's rows, or its columns.
Gram matrices are built from panels: blocks written out densely, for the vector loops.
"""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.string cimport memset

from tmap._runtime.native cimport DenseLoops, parts_for, share, simd, team

from tmap._matrix.curvature import CoupledCurvature, RowBlockCurvature
from tmap._runtime import cost as _cost

cdef enum:
    PANEL_BYTES = 4 * PANEL_ROWS
    TILE = 120  # panel columns that fit the L2 cache

cdef double LEAST_SCALE = 1e-9  # of a row: below it float32 products are subnormal, and slow
cdef double GRAM_TERM = _cost.GRAM_TERM, LOADED_ENTRY = _cost.LOADED_ENTRY
cdef Py_ssize_t IMAGE_ENTRIES = 1 << 22  # of the columns that are weighed together


cdef struct Products:
    # With `many` vectors. Each part has a stretch of `spare`: its scratch, and then its sums.
    void *matrix
    const int64_t *columns
    Py_ssize_t count, many, stretch
    const double *vectors
    double *out
    double *spare


cdef class RowBlockMatrix(Matrix):
    """A matrix that gives its products on a `RowBlock`: some columns of consecutive rows.

    Except in `load`, a block starts at a multiple of `grain` and is within `block_height`.
    """

    in_row_blocks = True
    panel_rows = PANEL_ROWS

    def __init__(self, m, n, entries, threads, tally):
        Matrix.__init__(self, m, n, entries, threads, tally)
        self.grain = 16
        # These run without the GIL and cannot raise, so a missing one would leave zeros.
        if (
            <void *>self.column_cost == <void *>RowBlockMatrix.column_cost
            or <void *>self.add_block == <void *>RowBlockMatrix.add_block
            or <void *>self.dot_block == <void *>RowBlockMatrix.dot_block
            or <void *>self.square_block == <void *>RowBlockMatrix.square_block
            or <void *>self.load == <void *>RowBlockMatrix.load
        ):
            raise TypeError(
                f"{type(self).__name__} must override column_cost, add_block, dot_block, "
                "square_block and load, in Cython"
            )

    cdef Py_ssize_t block_height(self, Py_ssize_t columns) noexcept nogil:
        """A multiple of `grain` at which so many columns are likely to stay in the cache."""
        return self.grain

    cdef double column_cost(self, Py_ssize_t column) noexcept nogil:
        """The estimated nanoseconds that one column adds to a product over all blocks."""
        return 0

    cdef double largest_entry(self, Py_ssize_t column) noexcept nogil:
        """In size; or zero, if that is not known."""
        return 0

    cdef void add_block(self, const RowBlock *block, const double *v, double *out) noexcept nogil:
        """out += A v"""

    cdef void dot_block(self, const RowBlock *block, const double *u, double *out) noexcept nogil:
        """out += A'u"""

    cdef void square_block(
        self, const RowBlock *block, const double *w, double *out
    ) noexcept nogil:
        """out += the sums of w * column^2"""

    cdef void load(
        self, const RowBlock *block, const double *centre, const double *scale, bint single,
        char *out, Py_ssize_t stride,
    ) noexcept nogil:
        """Write (A - centre) * scale on at most PANEL_ROWS, with columns `stride` bytes apart."""

    cdef int block_parts(self, double cost) noexcept nogil:
        return min(parts_for(8 * cost, self.threads), (self.m + self.grain - 1) // self.grain)

    cdef void each_block(
        self, BlockWork work, void *context, int parts, Py_ssize_t columns
    ) noexcept nogil:
        """Call `work` on every block. A part takes its own in order."""
        cdef Py_ssize_t height = self.block_height(columns)
        cdef int part
        if parts == 1:  # even a team of one costs a system call
            run_part(self, work, context, height, 1, 0)
            return
        for part in prange(parts, num_threads=team(parts, self.threads), schedule="static"):
            run_part(self, work, context, height, parts, part)

    cdef int forward_many(self, const double *v, Py_ssize_t many, double *out) except -1 nogil:
        cdef Py_ssize_t j
        cdef int parts = self.block_parts(many * self.entries / 10)
        cdef int64_t *columns = <int64_t *>self.spare.reserve(
            8 * (self.n + parts * self.block_scratch)
        )
        cdef Products job = Products(
            <void *>self, columns, self.n, many, self.block_scratch, v, out,
            <double *>(columns + self.n),
        )
        for j in range(self.n):
            columns[j] = j
        self.each_block(forward_block, &job, parts, self.n)
        self.tally.entries += self.entries
        return 0

    cdef int adjoint_many(
        self, const int64_t *columns, Py_ssize_t count, const double *u, Py_ssize_t many,
        double *out,
    ) except -1 nogil:
        cdef Py_ssize_t c, j, stretch = self.block_scratch + count * many + 8
        cdef double cost = 0
        for j in range(count):
            cost += many * self.column_cost(columns[j])
        cdef int part, parts = self.block_parts(cost)
        cdef double *spare = <double *>self.spare.reserve(8 * parts * stretch)
        cdef double *sums = spare + self.block_scratch
        cdef Products job = Products(<void *>self, columns, count, many, stretch, u, out, spare)
        memset(spare, 0, 8 * parts * stretch)
        self.each_block(adjoint_block, &job, parts, count)
        for part in range(1, parts):
            simd.axpy(1, sums + part * stretch, sums, count * many)
        for j in range(count):
            for c in range(many):
                out[j * many + c] = sums[c * count + j]
        self.tally.entries += self.entries * count / self.n
        return 0

    def curvature(self, weights, precise, shifted=None):
        kind = RowBlockCurvature if weights.diagonal else CoupledCurvature
        return kind(self, shifted, weights, precise)

    def full_gram_pays(self, solves):
        return _cost.full_gram_pays(self.m, self.n, solves * self.product_cost)

    def sampled_runs(self, columns):
        """One run of rows in so many gives a fair Gram matrix of so many columns."""
        return _cost.sampled_runs(self.m, columns)

    def gram_rows(self, classes):
        return GramRows(self.m, classes, self.threads)

    def gram(self, w, centre, Py_ssize_t start, bint precise, Clock clock, bint with_ones=False):
        """Rows `start:` of (A - centre)' diag(w) (A - centre), valid up to the diagonal.

        Unless `precise`, the products are in float32. `with_ones` puts a column of ones first.
        """
        cdef double largest = w.max() or 1.0
        scales = w / largest
        used = np.sqrt(scales, out=scales) > (0 if precise else LEAST_SCALE)
        scales *= used
        cdef const double[::1] scale = scales, centres = np.append(np.zeros(<int>with_ones), centre)
        cdef const int64_t[::1] columns = np.arange(-<int>with_ones, self.n, dtype=np.int64)
        cdef Py_ssize_t count = len(columns)
        cdef GramColumns chosen = GramColumns(
            &columns[0], NULL, &centres[0], count, with_ones, NULL, 0
        )
        result = np.zeros((count - start, count))
        cdef double[:, ::1] out = result
        cdef Panels panels = Panels(self.threads)
        with nogil:
            panels.gram(self, &chosen, &scale[0], start, not precise, &out[0, 0], clock)
        self.tally.entries += self.entries * np.count_nonzero(used) / self.m
        if largest != 1:
            result *= largest
        return result

    def class_gram_cost(self, features, Py_ssize_t classes, bint precise):
        cdef const int64_t[::1] columns = np.concatenate([np.zeros(classes, np.int64), features])
        cdef GramColumns chosen = GramColumns(
            &columns[0], NULL, NULL, len(columns), classes, NULL, 0
        )
        return (<GramRows>self.gram_rows(classes)).cost(self, &chosen, 0, not precise)

    def class_gram(self, features, owners, centre, RowWeights weights, bint precise, Clock clock):
        """The Hessian in each class's intercept, then in these centred columns of these classes.

        It is valid up to the diagonal, and comes with whether it was rounded to float32.
        """
        cdef Py_ssize_t classes = len(weights.w) // self.m, count = classes + len(features)
        cdef const int64_t[::1] columns = np.concatenate([np.zeros(classes, np.int64), features])
        cdef const int64_t[::1] whose = np.concatenate([np.arange(classes), owners])
        cdef const double[::1] centres = np.concatenate([np.zeros(classes), centre])
        cdef const double[::1] shared = weights.between_classes()
        cdef GramColumns chosen = GramColumns(
            &columns[0], &whose[0], &centres[0], count, classes, NULL, 0
        )
        cdef double[:, ::1] out = np.empty((count, count))
        cdef GramRows rows = self.gram_rows(classes)
        cdef bint rounded
        with nogil:
            rows.weigh(&weights.weights[0], &shared[0])
            rounded = rows.fill(self, &chosen, 0, not precise, &out[0, 0], clock)
        self.tally.entries += 2 * self.entries
        return out.base, rounded

    def coupled_gram_cost(self, RowWeights weights, Py_ssize_t start):
        cdef const int64_t[::1] columns = np.arange(self.n, dtype=np.int64)
        cdef GramColumns chosen = GramColumns(&columns[0], NULL, NULL, self.n, 0, NULL, 0)
        return CoupledRows(weights).cost(self, &chosen, start, False)

    def coupled_gram(self, RowWeights weights, Py_ssize_t start, Clock clock):
        """Rows `start:` of A'WA, valid up to the diagonal."""
        cdef const int64_t[::1] columns = np.arange(self.n, dtype=np.int64)
        cdef const double[::1] centres = np.zeros(self.n)
        cdef GramColumns chosen = GramColumns(&columns[0], NULL, &centres[0], self.n, 0, NULL, 0)
        cdef double[:, ::1] out = np.empty((self.n - start, self.n))
        cdef GramRows rows = CoupledRows(weights)
        with nogil:
            rows.fill(self, &chosen, start, False, &out[0, 0], clock)
        return out.base

    def written_out(self, const double[::1] centre, const double[::1] scales, Py_ssize_t first=0):
        """The transpose of (A - centre) * scales, on as many rows from `first` as have a scale."""
        cdef const int64_t[::1] columns = np.arange(self.n, dtype=np.int64)
        cdef Py_ssize_t top, m = len(scales)
        cdef double[:, ::1] out = np.empty((self.n, m))
        cdef int parts = parts_for(2. * m * self.n, self.threads)
        cdef RowBlock block
        for top in prange(
            0, m, <int>PANEL_ROWS, nogil=True, num_threads=team(parts, self.threads),
            schedule="static",
        ):
            block = RowBlock(&columns[0], self.n, first + top, min(<int>PANEL_ROWS, m - top), NULL)
            self.load(&block, &centre[0], &scales[top], False, <char *>&out[0, top], 8 * m)
        return out.base


cdef void run_part(
    RowBlockMatrix matrix, BlockWork work, void *context, Py_ssize_t height, int parts, int part
) noexcept nogil:
    cdef Py_ssize_t grains = (matrix.m + matrix.grain - 1) // matrix.grain
    cdef Py_ssize_t row = share(grains, parts, part) * matrix.grain
    cdef Py_ssize_t end = min(share(grains, parts, part + 1) * matrix.grain, matrix.m)
    while row < end:
        work(context, part, row, min(height, end - row))
        row += height


cdef void forward_block(void *context, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
    cdef Products *job = <Products *>context
    cdef RowBlock block = RowBlock(
        job.columns, job.count, row, rows, job.spare + part * job.stretch
    )
    cdef Py_ssize_t c, m = (<RowBlockMatrix>job.matrix).m
    for c in range(job.many):
        memset(job.out + c * m + row, 0, rows * sizeof(double))
        (<RowBlockMatrix>job.matrix).add_block(
            &block, job.vectors + c * job.count, job.out + c * m + row
        )


cdef void adjoint_block(void *context, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
    cdef Products *job = <Products *>context
    cdef RowBlock block = RowBlock(
        job.columns, job.count, row, rows, job.spare + part * job.stretch
    )
    cdef double *sums = block.scratch + (<RowBlockMatrix>job.matrix).block_scratch
    cdef Py_ssize_t c, m = (<RowBlockMatrix>job.matrix).m
    for c in range(job.many):
        (<RowBlockMatrix>job.matrix).dot_block(
            &block, job.vectors + c * m + row, sums + c * job.count
        )


cdef struct PanelJob:
    GramColumns chosen
    const double *scales
    Py_ssize_t start, height
    bint single
    int threads


cdef class Panels:
    """The dense Gram kernel, and its work space."""

    def __init__(self, threads):
        self.threads, self.panels, self.copies = threads, Scratch(), Scratch()

    cdef int gram(
        self, RowBlockMatrix matrix, const GramColumns *chosen, const double *scales,
        Py_ssize_t start, bint single, double *out, Clock clock,
    ) except -1 nogil:
        """Add rows `start:` of the columns' Gram matrix to `out`, at least up to the diagonal.

        `scales` multiplies the rows. It holds a vector for each owner.
        """
        cdef Py_ssize_t m = matrix.m, n = chosen.count, size = (n - start) * n, row = 0, rows
        cdef PanelJob job = PanelJob(
            chosen[0], scales, start, PANEL_BYTES // (4 if single else 8), single, self.threads
        )
        # Threads with rows of their own never wait for each other, but each needs its own sums.
        cdef int part, parts = parts_for(<double>m * n * (1 + (n - start) / 32.), self.threads)
        cdef int copies = parts if size <= 400 * 400 and m > job.height else 1
        cdef char *panels = <char *>self.panels.reserve(copies * n * PANEL_BYTES)
        cdef double *sums = <double *>self.copies.reserve((copies - 1) * size * sizeof(double))
        cdef Py_ssize_t between_polls = job.height * copies * (1 + 4000000 // size)
        memset(sums, 0, (copies - 1) * size * sizeof(double))
        while row < m:
            rows = min(between_polls, m - row)
            if copies == 1:  # outside any prange, or each of its teams would be new threads
                add_rows(matrix, &job, row, row + rows, panels, out, parts)
            else:
                for part in prange(
                    copies, num_threads=team(copies, self.threads), schedule="static"
                ):
                    add_rows(
                        matrix, &job, row + share(rows, copies, part),
                        row + share(rows, copies, part + 1), panels + part * n * PANEL_BYTES,
                        sums + (part - 1) * size if part else out, 1,
                    )
            row += rows
            if clock.poll():
                break
        for part in range(1, copies):
            simd.axpy(1, sums + (part - 1) * size, out, size)
        return 0


cdef void add_rows(
    RowBlockMatrix matrix, const PanelJob *job, Py_ssize_t row, Py_ssize_t end, char *panel,
    double *out, int parts,
) noexcept nogil:
    cdef Py_ssize_t n = job.chosen.count, rows, padded, item = 4 if job.single else 8, j, tile
    cdef Py_ssize_t tiles = (n + TILE - 1) // TILE * ((n - job.start + 23) // 24)
    cdef int part
    while row < end:
        if job.scales[row] == 0 and not job.chosen.owners:  # as held-out or unsampled rows have
            row += 1
            continue
        rows = min(job.height, end - row)
        padded = (rows * item + 63) // 64 * 64 // item
        for j in range(n if padded > rows else 0):
            memset(panel + j * PANEL_BYTES + rows * item, 0, (padded - rows) * item)
        if parts == 1:  # even a team of one costs a system call
            load(matrix, job, row, rows, 0, n, panel)
            for tile in range(tiles):
                multiply(job, tile, panel, padded, out)
        else:
            for part in prange(parts, num_threads=team(parts, job.threads), schedule="static"):
                load(
                    matrix, job, row, rows, share(n, parts, part), share(n, parts, part + 1), panel
                )
            for tile in prange(tiles, num_threads=team(parts, job.threads), schedule="dynamic"):
                multiply(job, tile, panel, padded, out)
        row += rows


cdef void load(
    RowBlockMatrix matrix, const PanelJob *job, Py_ssize_t row, Py_ssize_t rows, Py_ssize_t first,
    Py_ssize_t last, char *panel,
) noexcept nogil:
    cdef const GramColumns *chosen = &job.chosen
    cdef const double *scale
    cdef RowBlock block = RowBlock(NULL, 0, row, rows, NULL)
    cdef Py_ssize_t i
    cdef char *column
    while first < last:
        scale = job.scales + row + (chosen.owners[first] * matrix.m if chosen.owners else 0)
        block.count = 1 if chosen.owners or first < chosen.ones else last - first
        column = panel + first * PANEL_BYTES
        if first >= chosen.ones:
            block.columns = chosen.columns + first
            matrix.load(&block, chosen.centres + first, scale, job.single, column, PANEL_BYTES)
        elif job.single:
            for i in range(rows):
                (<float *>column)[i] = scale[i]
        else:
            for i in range(rows):
                (<double *>column)[i] = scale[i]
        first += block.count


cdef void multiply(
    const PanelJob *job, Py_ssize_t tile, const char *panel, Py_ssize_t rows, double *out
) noexcept nogil:
    cdef const DenseLoops *loops = &simd.f32 if job.single else &simd.f64
    cdef Py_ssize_t n = job.chosen.count, down = (n - job.start + 23) // 24
    cdef Py_ssize_t j = tile // down * TILE, first = job.start + tile % down * 24
    cdef Py_ssize_t width = min(j + TILE, first + 24, n) - j
    if width > 0:
        loops.products(
            panel + first * PANEL_BYTES, min(24, n - first), panel + j * PANEL_BYTES, width,
            job.height, rows, 1, out + (first - job.start) * n + j, n,
        )


cdef class GramRows:
    """Computes rows of A'WA. It keeps W, so that rows added later belong to the same matrix.

    The weight of a row of A is `own[c]` between two columns of class c, and
    `-shared[c] * shared[d]` between those of two classes. A class's weights sum to zero.
    """

    def __init__(self, m, classes, threads):
        self.m, self.classes = m, classes
        cdef double[:, ::1] weights = np.empty((1 + (classes > 1), m * classes))
        self.roots, self.shared = weights[0], weights[weights.shape[0] - 1]
        self.panels, self.lists, self.space = Panels(threads), Scratch(), Scratch()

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

    cdef void sample(self, Py_ssize_t every) noexcept nogil:
        """Let one run of rows in `every` stand for them all. It is for a single class."""
        cdef Py_ssize_t i
        cdef double *roots = &self.roots[0]
        for i from PANEL_ROWS <= i < self.m by every * PANEL_ROWS:
            memset(roots + i, 0, 8 * min((every - 1) * PANEL_ROWS, self.m - i))
        self.typical *= self.m / (simd.dot(roots, roots, self.m) + 1e-300)

    cdef double cost(
        self, RowBlockMatrix matrix, const GramColumns *chosen, Py_ssize_t start, bint single
    ) noexcept nogil:
        cdef double n = chosen.count, terms = (n * n - <double>start * start) / 2
        cdef double again = 0 if self.classes == 1 else 1
        terms *= (2 - single) * (1 + again / self.classes)
        return self.m * (0.7 * GRAM_TERM * terms + LOADED_ENTRY * n * (1 + again))

    cdef int fill(
        self, RowBlockMatrix matrix, const GramColumns *chosen, Py_ssize_t start, bint single,
        double *out, Clock clock,
    ) except -1 nogil:
        """Write rows `start:`, at least up to the diagonal. Returns whether in float32."""
        cdef Py_ssize_t i, size = (chosen.count - start) * chosen.count
        cdef const double *scales = &self.roots[0] if self.classes == 1 else &self.shared[0]
        cdef double factor = self.typical if self.classes == 1 else -self.typical
        cdef GramColumns alike = chosen[0]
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
        self, RowBlockMatrix matrix, const GramColumns *chosen, Py_ssize_t owner, Py_ssize_t start,
        bint single, double *out, Clock clock,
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
        cdef GramColumns own = GramColumns(columns, NULL, centres, count, 1, NULL, 0)
        cdef double *block = <double *>self.space.reserve(8 * (count - old) * count)
        memset(block, 0, 8 * (count - old) * count)
        self.panels.gram(matrix, &own, &self.roots[owner * self.m], old, single, block, clock)
        for i in range(old, count):
            for j in range(i + 1):
                out[(positions[i] - start) * n + positions[j]] = (
                    self.typical * block[(i - old) * count + j]
                )
        return 0


cdef class CoupledRows(GramRows):
    """`GramRows` for a W that is known only by its products, and maps constants to zero."""

    def __init__(self, RowWeights weights):
        self.weights, self.m, self.classes = weights, len(weights.w), 1
        self.lists, self.space = Scratch(), Scratch()
        self.roots = np.ones(PANEL_ROWS)

    cdef double cost(
        self, RowBlockMatrix matrix, const GramColumns *chosen, Py_ssize_t start, bint single
    ) noexcept nogil:
        cdef Py_ssize_t j
        cdef double product = 0
        for j in range(chosen.ones, chosen.count):
            product += matrix.column_cost(chosen.columns[j]) * (chosen.count - max(j, start))
        return 0.6 * product + (chosen.count - start) * (0.6 * self.weights.cost + self.m)

    cdef int fill(
        self, RowBlockMatrix matrix, const GramColumns *chosen, Py_ssize_t start, bint single,
        double *out, Clock clock,
    ) except -1 nogil:
        cdef Py_ssize_t i, j, many, end, n = chosen.count, ones = chosen.ones, m = self.m
        cdef Py_ssize_t first = max(start, ones), most = max(4, min(24, IMAGE_ENTRIES // m))
        cdef double *images = <double *>self.space.reserve(8 * min(most, n) * m)
        cdef double *products = <double *>self.lists.reserve(8 * most * n)
        cdef RowBlock block
        memset(out, 0, 8 * (n - start) * n)
        for i in range(start, ones):
            out[(i - start) * n + i] = self.weights.total
        while first < n and not clock.poll():
            many = min(most, n - first)
            end = first + many
            for i from 0 <= i < m by PANEL_ROWS:
                block = RowBlock(chosen.columns + first, many, i, min(PANEL_ROWS, m - i), NULL)
                matrix.load(
                    &block, chosen.centres + first, &self.roots[0], False, <char *>(images + i),
                    8 * m,
                )
            self.weights.weigh_many(images, many)
            matrix.adjoint_many(chosen.columns + ones, end - ones, images, many, products)
            for i in range(many):
                for j in range(ones, end):
                    out[(first + i - start) * n + j] = products[(j - ones) * many + i]
            first = end
        return False
