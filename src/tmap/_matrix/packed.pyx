"""A working set's sparse columns, repacked for CG.

Rows are cut into blocks, so that row indices take 16 bits, a block's stretch of a vector stays
in cache, and no two threads write the same row. Each entry keeps its exact value, for gradients,
and a float32 one, for curvature.
"""

import numpy as np

from cython.parallel cimport prange
from libc.string cimport memset

from tmap._runtime.native cimport add_parts, address_of, parts_for, share, simd, team
from tmap._matrix.entries cimport add_moments
from tmap._matrix.tiled cimport PANEL_ROWS

from tmap._matrix.moments import with_implicit_zeros
from tmap._runtime import cost as _cost


cdef void add_segment(Segment s, bint single, double factor, double *out) noexcept nogil:
    cdef Py_ssize_t i
    if s.rounded:
        for i in range(s.size):
            out[s.rows[i]] += factor * exact_at(s, single, i)
    else:
        for i in range(s.size):
            out[s.rows[i]] += factor


cdef double dot_segment(Segment s, bint single, const double *u) noexcept nogil:
    cdef Py_ssize_t i, lane, whole = s.size - s.size % 4
    cdef double sums[4]
    sums[0] = sums[1] = sums[2] = sums[3] = 0
    for i in range(0, whole, 4):
        for lane in range(4):
            sums[lane] += u[s.rows[i + lane]] * (exact_at(s, single, i + lane) if s.rounded else 1)
    for i in range(whole, s.size):
        sums[0] += u[s.rows[i]] * exact_at(s, single, i)
    return (sums[0] + sums[1]) + (sums[2] + sums[3])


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


cdef class Packed(Tiled):
    """`table[block, column]` is a Segment.

    `facts` has a row for what was subtracted from each column before rounding, and one for the
    largest value left. If those are in float32's range the matrix is `roundable`.
    """

    def __init__(self, table, facts, m, height, single, owner, threads, tally):
        super().__init__(m, table.shape[1], table["size"].sum(), threads, tally)
        self.table, self.facts, self.owner = table, facts, owner
        self.height, self.single = height, single
        self.roundable = np.all((facts[1] == 0) | ((facts[1] > 1e-9) & (facts[1] < 1e9)))
        self.segments = <const Segment *>address_of(table)
        self.blocks = table.shape[0]
        self.parts = min(parts_for(2 * self.entries, threads), self.blocks)
        self.partial = np.empty((self.parts, self.n))

    def take(self, columns):
        return type(self)(
            self.table.take(columns, axis=1), self.facts.take(columns, axis=1), self.m,
            self.height, self.single, self.owner, self.threads, self.tally,
        )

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
        cdef Py_ssize_t block, j, top
        self.count_forward(v)
        for block in prange(
            self.blocks, num_threads=team(self.parts, self.threads), schedule="static"
        ):
            top = block * self.height
            memset(out + top, 0, min(self.height, self.m - top) * sizeof(double))
            for j in range(self.n):
                if v[j] != 0:
                    add_segment(self.segments[block * self.n + j], self.single, v[j], out + top)
        return 0

    cdef int adjoint(self, const double *u, double *out) except -1 nogil:
        cdef Py_ssize_t block, j
        cdef int part
        self.tally.entries += self.entries
        for part in prange(
            self.parts, num_threads=team(self.parts, self.threads), schedule="static"
        ):
            memset(&self.partial[part, 0], 0, self.n * sizeof(double))
            for block in range(self.first_block(part), self.first_block(part + 1)):
                for j in range(self.n):
                    self.partial[part, j] += dot_segment(
                        self.segments[block * self.n + j], self.single, u + block * self.height
                    )
        add_parts(&self.partial[0, 0], self.parts, self.n, out)
        return 0

    cdef void load(
        self, Py_ssize_t row, Py_ssize_t rows, Py_ssize_t first, Py_ssize_t last,
        const double *centre, const double *scale, bint single, char *out, Py_ssize_t stride,
    ) noexcept nogil:
        cdef double column[PANEL_ROWS]
        cdef Py_ssize_t block, j, top
        for j in range(first, last):
            memset(column, 0, rows * sizeof(double))
            for block in range(row // self.height, (row + rows - 1) // self.height + 1):
                top = row - block * self.height
                expand(self.segments[block * self.n + j], self.single, top, rows, column)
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
