"""A working set's sparse columns, repacked for CG.

Rows are cut into blocks, so that row indices take 16 bits, a block's stretch of a vector stays
in cache, and no two threads write the same row. Each entry keeps its exact value, for gradients,
and a float32 one, for curvature.
"""

import numpy as np

from cython.parallel cimport prange
from libc.string cimport memset

from tmap._matrix.entries cimport add_moments
from tmap._matrix.row_blocks cimport PANEL_ROWS
from tmap._runtime.native cimport (
    DOUBLES, FLOATS, SIMD_LANES, add_parts, address_of, parts_for, share, simd, team
)

from tmap._matrix.moments import with_implicit_zeros
from tmap._runtime import cost as _cost

cdef double BLOCK_NONZERO = _cost.BLOCK_NONZERO


cdef void expand(
    Segment s, bint single, Py_ssize_t top, Py_ssize_t rows, double *out
) noexcept nogil:
    """Write the segment's entries in the rows from `top` on."""
    cdef Py_ssize_t i = 0, high = s.size, middle
    while i < high:
        middle = (i + high) // 2
        if s.rows[middle] < top:
            i = middle + 1
        else:
            high = middle
    while i < s.size and s.rows[i] < top + rows:
        out[s.rows[i] - top] = exact_at(s, single, i)
        i += 1


cdef class Packed(RowBlockMatrix):
    """Sparse columns in blocks of rows, where `table[block, column]` is a Segment.

    `facts` has a row for what was subtracted from each column before rounding, and one for the
    largest value left. If those are in float32's range the matrix is `roundable`.
    """

    scatter_cost = 1.0

    def __init__(self, table, facts, m, height, single, owner, threads, tally):
        self.counts = counts = table["size"].sum(axis=0)
        super().__init__(m, table.shape[1], counts.sum(), threads, tally)
        self.everything = np.arange(self.n, dtype=np.int64)
        self.table, self.facts, self.owner = table, facts, owner
        self.largest = facts[1]
        self.height, self.grain, self.single = height, height, single
        self.roundable = np.all((facts[1] == 0) | ((facts[1] > 1e-9) & (facts[1] < 1e9)))
        self.values = FLOATS if single else DOUBLES
        self.segments = <const Segment *>address_of(table)
        self.blocks = table.shape[0]
        self.parts = min(parts_for(2 * self.entries, threads), self.blocks)
        self.partial = np.empty((self.parts, self.n))

    def take(self, columns):
        return type(self)(
            self.table.take(columns, axis=1), self.facts.take(columns, axis=1), self.m,
            self.height, self.single, self.owner, self.threads, self.tally,
        )

    def view(self, threads):
        return type(self)(
            self.table, self.facts, self.m, self.height, self.single, self.owner, threads, None
        )

    def sampled_runs(self, columns):
        return 1  # a rare column would be missed

    def joined(self, Packed other):
        return type(self)(
            np.hstack([self.table, other.table]), np.hstack([self.facts, other.facts]), self.m,
            self.height, self.single, (*self.owner, *other.owner), self.threads, self.tally,
        )

    @property
    def product_cost(self):
        return _cost.sparse_product(_cost.PACKED_ENTRY * self.entries, self.m, self.n)

    cdef Py_ssize_t first_block(self, int part) noexcept nogil:
        return share(self.blocks, self.parts, part)

    cdef int forward(self, const double *v, double *out) except -1 nogil:
        cdef Py_ssize_t block, top
        self.count_forward(v)
        for block in prange(
            self.blocks, num_threads=team(self.parts, self.threads), schedule="static"
        ):
            top = block * self.height
            memset(out + top, 0, min(self.height, self.m - top) * sizeof(double))
            simd.wide_combine(
                self.segments + block * self.n, &self.everything[0], self.n, self.values, v,
                out + top,
            )
        return 0

    cdef int adjoint(self, const double *u, double *out) except -1 nogil:
        cdef Py_ssize_t block
        cdef int part
        self.tally.entries += self.entries
        for part in prange(
            self.parts, num_threads=team(self.parts, self.threads), schedule="static"
        ):
            memset(&self.partial[part, 0], 0, self.n * sizeof(double))
            for block in range(self.first_block(part), self.first_block(part + 1)):
                simd.wide_dots(
                    self.segments + block * self.n, &self.everything[0], self.n, self.values,
                    u + block * self.height, &self.partial[part, 0],
                )
        add_parts(&self.partial[0, 0], self.parts, self.n, out)
        return 0

    cdef int adjoint_many(
        self, const int64_t *columns, Py_ssize_t count, const double *u, Py_ssize_t many,
        double *out,
    ) except -1 nogil:
        """With the vectors interleaved, an entry meets them all in a few instructions."""
        if many == 1:
            return RowBlockMatrix.adjoint_many(self, columns, count, u, many, out)
        cdef Py_ssize_t block, i, c, first, top, height
        cdef Py_ssize_t padded = (many + SIMD_LANES - 1) // SIMD_LANES * SIMD_LANES
        cdef Py_ssize_t chunk = count // (16 * self.threads) + 1
        cdef int parts = parts_for(self.entries * count / self.n * many / 2, self.threads)
        cdef double *rows = <double *>self.spare.reserve(self.height * padded * sizeof(double))
        memset(out, 0, count * many * sizeof(double))
        for block in range(self.blocks):
            top = block * self.height
            height = min(self.height, self.m - top)
            for i in prange(height, num_threads=team(parts, self.threads), schedule="static"):
                for c in range(padded):
                    rows[i * padded + c] = u[c * self.m + top + i] if c < many else 0
            for first in prange(
                0, count, chunk, num_threads=team(parts, self.threads), schedule="dynamic"
            ):
                simd.wide_dots_many(
                    self.segments + block * self.n, columns + first, min(chunk, count - first),
                    self.values, rows, many, padded, out + first * many,
                )
        self.tally.entries += self.entries * count / self.n
        return 0

    cdef const Segment *segments_at(self, const RowBlock *block) noexcept nogil:
        return self.segments + block.row // self.height * self.n

    cdef double column_cost(self, Py_ssize_t column) noexcept nogil:
        return BLOCK_NONZERO * (self.counts[column] + 16 * self.blocks)

    cdef double largest_entry(self, Py_ssize_t column) noexcept nogil:
        return self.largest[column]

    cdef void add_block(self, const RowBlock *block, const double *v, double *out) noexcept nogil:
        simd.wide_combine(
            self.segments_at(block), block.columns, block.count, self.values, v, out
        )

    cdef void dot_block(self, const RowBlock *block, const double *u, double *out) noexcept nogil:
        simd.wide_dots(
            self.segments_at(block), block.columns, block.count, self.values, u, out
        )

    cdef void square_block(
        self, const RowBlock *block, const double *w, double *out
    ) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef Segment s
        cdef double value, total
        for j in range(block.count):
            s, total = self.segments_at(block)[block.columns[j]], 0
            for i in range(s.size):
                value = exact_at(s, self.single, i)
                total += w[s.rows[i]] * value * value
            out[j] += total

    cdef void load(
        self, const RowBlock *block, const double *centre, const double *scale, bint single,
        char *out, Py_ssize_t stride,
    ) noexcept nogil:
        cdef double column[PANEL_ROWS]
        cdef Py_ssize_t stored, j, row = block.row, rows = block.rows
        for j in range(block.count):
            memset(column, 0, rows * sizeof(double))
            for stored in range(row // self.height, (row + rows - 1) // self.height + 1):
                expand(
                    self.segments[stored * self.n + block.columns[j]], self.single,
                    row - stored * self.height, rows, column,
                )
            simd.f64.load(column, rows, centre[j], scale, single, out + j * stride)

    def squares(self, const double[::1] w, const double[::1] centre):
        moments = np.zeros((self.n, 3))
        cdef double[:, ::1] sums = moments
        cdef Py_ssize_t block, i, j
        cdef Segment s
        self.tally.entries += self.entries
        for j in prange(
            self.n, nogil=True, num_threads=team(self.parts, self.threads),
            schedule="dynamic", chunksize=16,
        ):
            for block in range(self.blocks):
                s = self.segments[block * self.n + j]
                for i in range(s.size):
                    add_moments(
                        &sums[j, 0], exact_at(s, self.single, i) - centre[j],
                        w[block * self.height + s.rows[i]],
                    )
        return with_implicit_zeros(moments, np.asarray(w), np.asarray(centre))
