"""A working set's sparse columns, repacked for CG.

Rows are cut into blocks, so that row indices take 16 bits, a block's stretch of a vector stays
in cache, and no two threads write the same row. Each entry keeps its exact value, for gradients,
and a float32 one, for curvature.
"""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t, uint16_t
from libc.string cimport memset

from tmap._core cimport Hessian
from tmap._runtime cimport SIMD_PANEL, Segment, add_parts, parts_for, share, simd, team
from tmap._sparse cimport Entries, Sparse, add_moments, index_at
from tmap._tiled cimport PANEL_ROWS, Tiled

from tmap._runtime import aligned_empty
from tmap._sparse import with_implicit_zeros

SEGMENT = np.dtype(
    [("rows", np.uintp), ("rounded", np.uintp), ("exact", np.uintp), ("size", np.int64)]
)

cdef enum:
    HITS = 1024


cdef inline void *address_of(array):
    return <void *><size_t>array.__array_interface__["data"][0]


cdef inline double exact_at(Segment s, bint single, Py_ssize_t i) noexcept nogil:
    return (<const float *>s.exact)[i] if single else (<const double *>s.exact)[i]


cdef class Packer:
    """Packs some columns of a Sparse: first counts them, so that the cost can be refused."""

    cdef Sparse source
    cdef Py_ssize_t height, blocks, count
    cdef const int64_t[::1] columns
    cdef const int32_t[::1] slots
    cdef int64_t[:, ::1] sizes, firsts
    cdef int parts
    cdef readonly Py_ssize_t nbytes

    def __init__(self, Sparse source, columns, Py_ssize_t height):
        self.source, self.columns, self.height = source, columns, height
        self.blocks, self.count = (source.m + height - 1) // height, len(columns)
        self.parts = min(parts_for(source.entries, source.threads), self.blocks)
        self.sizes = sizes = np.zeros((self.blocks, self.count), np.int64)
        if source.by_column:
            self.firsts = np.empty_like(sizes)
        else:
            slots = np.full(source.width, -1, np.int32)
            slots[columns] = np.arange(self.count)
            self.slots = slots
            source.tally.entries += source.entries
        cdef Py_ssize_t block
        for block in prange(
            self.blocks, nogil=True, num_threads=team(self.parts), schedule="static"
        ):
            if source.by_column:
                self.find_block(block)
            else:
                self.transpose_block(block, NULL)
        copied = 0 if source.by_column else source.arrays[2].itemsize
        self.nbytes = sizes.sum() * (6 + copied) + sizes.size * sizeof(Segment)

    cdef int64_t first_at_row(self, Py_ssize_t column, int64_t row) noexcept nogil:
        cdef Entries e = self.source.stored
        cdef int64_t low = e.starts[column], high = e.starts[column + 1], middle
        while low < high:
            middle = (low + high) // 2
            if index_at(e, middle) < row:
                low = middle + 1
            else:
                high = middle
        return low

    cdef void find_block(self, Py_ssize_t block) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.count):
            self.firsts[block, j] = self.first_at_row(self.columns[j], block * self.height)
            self.sizes[block, j] = (
                self.first_at_row(self.columns[j], (block + 1) * self.height)
                - self.firsts[block, j]
            )

    cdef void transpose_block(self, Py_ssize_t block, Segment *segments) noexcept nogil:
        """Append a block of CSR rows to its segments, or with none just count their sizes."""
        cdef Entries e = self.source.stored
        cdef const int32_t *slots = &self.slots[0]
        cdef int64_t *sizes = &self.sizes[block, 0]
        cdef int64_t hits[HITS]
        cdef Py_ssize_t top = block * self.height, row = top, i, found, start, p
        cdef Py_ssize_t end = e.starts[min(top + self.height, self.source.m)]
        cdef Segment *s
        for start from e.starts[top] <= start < end by HITS:
            # Listing the wanted entries first avoids a branch that cannot be predicted.
            found = 0
            for p in range(start, min(start + HITS, end)):
                hits[found] = p
                found += slots[index_at(e, p)] >= 0
            for i in range(found):
                p = hits[i]
                if not segments:
                    sizes[slots[index_at(e, p)]] += 1
                    continue
                while e.starts[row + 1] <= p:
                    row += 1
                s = segments + slots[index_at(e, p)]
                (<uint16_t *>s.rows)[s.size] = row - top
                if e.single:
                    (<float *>s.exact)[s.size] = (<const float *>e.values)[p]
                else:
                    (<double *>s.exact)[s.size] = (<const double *>e.values)[p]
                s.size += 1

    cdef void copy_block(self, Py_ssize_t block, Segment *segments) noexcept nogil:
        cdef Entries e = self.source.stored
        cdef Py_ssize_t j, i, first, top = block * self.height
        cdef uint16_t *rows
        for j in range(self.count):
            first, rows = self.firsts[block, j], <uint16_t *>segments[j].rows
            segments[j].size = self.sizes[block, j]
            for i in range(segments[j].size):
                rows[i] = index_at(e, first + i) - top

    def pack(self):
        sizes = np.asarray(self.sizes)
        values = self.source.arrays[2]
        offsets = np.cumsum(sizes).reshape(sizes.shape) - sizes
        total = sizes.sum()
        rows, rounded = np.empty(total + 16, np.uint16), np.empty(total + 16, np.float32)
        exact = values if self.source.by_column else np.empty(total, values.dtype)
        table = np.zeros(sizes.shape, SEGMENT)
        table["rows"] = <size_t>address_of(rows) + 2 * offsets
        table["rounded"] = <size_t>address_of(rounded) + 4 * offsets
        table["exact"] = <size_t>address_of(exact) + values.itemsize * (
            np.asarray(self.firsts) if self.source.by_column else offsets
        )
        cdef Segment *segments = <Segment *>address_of(table)
        cdef Py_ssize_t block, j
        cdef bint single = self.source.stored.single
        cdef double[::1] shift = np.zeros(self.count)
        largest = np.empty(sizes.shape)
        cdef double[:, ::1] peak = largest
        for block in prange(
            self.blocks, nogil=True, num_threads=team(self.parts), schedule="static"
        ):
            if self.source.by_column:
                self.copy_block(block, segments + block * self.count)
            else:
                self.transpose_block(block, segments + block * self.count)
        # Only a full column can have a mean so large that rounding would lose its spread.
        for j in np.flatnonzero(sizes.sum(axis=0) == self.source.m):
            shift[j] = typical_value(segments[j], single)
        for block in prange(
            self.blocks, nogil=True, num_threads=team(self.parts), schedule="static"
        ):
            for j in range(self.count):
                peak[block, j] = round_values(segments + block * self.count + j, single, shift[j])
        self.source.tally.entries += total if self.source.by_column else self.source.entries
        return Packed(
            table, np.array([shift, largest.max(axis=0)]), self.source.m, self.height, single,
            (rows, rounded, exact), self.source.threads, self.source.tally,
        )


cdef double typical_value(Segment s, bint single) noexcept nogil:
    """The mean, exact if all values are equal."""
    cdef Py_ssize_t i
    cdef double first = exact_at(s, single, 0), excess = 0
    for i in range(s.size):
        excess += exact_at(s, single, i) - first
    return first + excess / s.size


cdef double round_values(Segment *segment, bint single, double shift) noexcept nogil:
    """Fill in the rounded values, or drop them if all are one. Returns the largest in size."""
    cdef Segment s = segment[0]
    cdef float *rounded = <float *>s.rounded
    cdef Py_ssize_t i = 0
    cdef double largest = 0
    while i < s.size and exact_at(s, single, i) == 1:
        i += 1
    if i == s.size and shift == 0:
        segment.rounded = NULL
        return s.size > 0
    for i in range(s.size):
        rounded[i] = exact_at(s, single, i) - shift
        largest = max(largest, fabs(exact_at(s, single, i) - shift))
    return largest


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

    cdef readonly object table, facts, owner
    cdef readonly Py_ssize_t height
    cdef readonly bint single, roundable
    cdef const Segment *segments
    cdef Py_ssize_t blocks
    cdef int parts
    cdef double[:, ::1] partial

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
        return Packed(
            self.table.take(columns, axis=1), self.facts.take(columns, axis=1), self.m,
            self.height, self.single, self.owner, self.threads, self.tally,
        )

    def joined(self, Packed other):
        return Packed(
            np.hstack([self.table, other.table]), np.hstack([self.facts, other.facts]), self.m,
            self.height, self.single, (*self.owner, *other.owner), self.threads, self.tally,
        )

    cdef inline Py_ssize_t first_block(self, int part) noexcept nogil:
        return share(self.blocks, self.parts, part)

    cdef int forward(self, const double *v, double *out) except -1 nogil:
        cdef Py_ssize_t block, j, top
        self.count_forward(v)
        for block in prange(self.blocks, num_threads=team(self.parts), schedule="static"):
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
        for part in prange(self.parts, num_threads=team(self.parts), schedule="static"):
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
            self.n, nogil=True, num_threads=team(self.parts), schedule="dynamic", chunksize=16
        ):
            for block in range(self.blocks):
                s = self.segments[block * self.n + j]
                for i in range(s.size):
                    add_moments(
                        &sums[j, 0], exact_at(s, self.single, i) - centre[j],
                        w[block * self.height + s.rows[i]],
                    )
        return with_implicit_zeros(moments, np.asarray(w), np.asarray(centre))


cdef class RoundedHessian(Hessian):
    """A'WA in single precision, where A is a Packed matrix plus `shifts`.

    It is held as the Hessian of the centred columns, whose diagonal is `variation`, plus the
    outer product of `means`. That is left out if `centred`.
    """

    cdef Packed matrix
    cdef float[::1] w, image, weighted  # w over its largest; scale * A s; their product
    cdef double largest, total, scale, mean, along_means
    cdef double[:, ::1] sums
    cdef double[::1] column_sums, outer
    cdef object panels  # zero between uses
    cdef readonly object variation, means

    def __init__(self, Packed matrix, shifts, const double[::1] w, bint centred):
        cdef Py_ssize_t i, padded = matrix.blocks * matrix.height
        self.matrix, self.size = matrix, matrix.n
        self.w, self.image, self.weighted = aligned_empty(3 * padded, np.float32).reshape(3, -1)
        self.sums = np.empty((matrix.blocks, 2))
        self.largest = np.asarray(w).max() or 1.0
        cdef double inverse = 1 / self.largest
        with nogil:
            for i in range(matrix.m):
                self.w[i] = w[i] * inverse if w[i] * inverse > 1e-18 else 0
            for i in range(matrix.m, padded):
                self.w[i] = 0
        self.total = np.asarray(w).sum() * inverse
        squares = np.zeros((matrix.parts, self.size))
        cdef double[:, ::1] partial_squares = squares
        self.column_sums = column_sums = np.empty(self.size)
        with nogil:
            self.dots(&self.w[0], &self.column_sums[0], &partial_squares[0, 0])
        squares = squares.sum(axis=0)
        means = column_sums / self.total
        self.variation = self.largest * np.maximum(squares - column_sums * means, 1e-6 * squares)
        weight = 0 if centred else (self.total * self.largest) ** 0.5
        self.outer = self.means = weight * (means + matrix.facts[0] + shifts)

    cdef void dots(self, const float *u, double *out, double *squares) noexcept nogil:
        cdef Py_ssize_t block
        cdef int part, parts = self.matrix.parts
        self.matrix.tally.entries += self.matrix.entries
        for part in prange(parts, num_threads=team(parts), schedule="static"):
            memset(&self.matrix.partial[part, 0], 0, self.size * sizeof(double))
            for block in range(self.matrix.first_block(part), self.matrix.first_block(part + 1)):
                simd.segments_dots(
                    self.matrix.segments + block * self.size, self.size,
                    u + block * self.matrix.height, &self.matrix.partial[part, 0],
                    squares + part * self.size if squares else NULL,
                )
        add_parts(&self.matrix.partial[0, 0], parts, self.size, out)

    cdef int extend(self, double keep, const double *v, double *curvature) except -1 nogil:
        cdef Py_ssize_t block, j, top, height = self.matrix.height
        cdef double peak = 0, first = 0, second = 0
        self.along_means = keep * self.along_means if keep else 0
        self.along_means += simd.dot(&self.outer[0], v, self.size)
        if keep == 0:
            for j in range(self.size):
                peak = max(peak, fabs(v[j]))
            self.scale = 1 / peak if peak > 0 else 1
        else:
            self.scale /= keep
        self.matrix.count_forward(v)
        for block in prange(
            self.matrix.blocks, num_threads=team(self.matrix.parts), schedule="static"
        ):
            top = block * height
            if keep == 0:
                memset(&self.image[top], 0, height * sizeof(float))
            simd.segments_combine(
                self.matrix.segments + block * self.size, self.size, v, self.scale, &self.image[top]
            )
            self.sums[block, 0] = self.sums[block, 1] = 0
            simd.weigh(
                &self.w[top], &self.image[top], height, &self.weighted[top], &self.sums[block, 0]
            )
        for block in range(self.matrix.blocks):
            first += self.sums[block, 0]
            second += self.sums[block, 1]
        self.mean = first / self.total
        curvature[0] = (second - first * self.mean) * self.largest / self.scale / self.scale
        curvature[0] += self.along_means * self.along_means
        return 0

    cdef int product(self, double *out) except -1 nogil:
        cdef Py_ssize_t j
        self.dots(&self.weighted[0], out, NULL)
        for j in range(self.size):
            out[j] = (out[j] - self.mean * self.column_sums[j]) * (self.largest / self.scale)
        simd.axpy(self.along_means, &self.outer[0], out, self.size)
        return 0

    def rows(self, const int64_t[::1] chosen, const int64_t[::1] others):
        """The centred Hessian's [chosen][:, others], for at most SIMD_PANEL chosen columns."""
        cdef Py_ssize_t block, i, j, height = self.matrix.height, count = others.shape[0]
        cdef int part, parts = self.matrix.parts
        cdef const Segment *segments
        cdef const float *w
        cdef float *panel
        if self.panels is None:
            self.panels = aligned_empty(parts * height * SIMD_PANEL, np.float32)
            self.panels[:] = 0
        cdef float[::1] panels = self.panels
        partial = np.zeros((parts, count, SIMD_PANEL))
        cdef double[:, :, ::1] sums = partial
        for part in prange(parts, nogil=True, num_threads=team(parts), schedule="static"):
            panel = &panels[part * height * SIMD_PANEL]
            for block in range(self.matrix.first_block(part), self.matrix.first_block(part + 1)):
                segments, w = self.matrix.segments + block * self.size, &self.w[block * height]
                for j in range(chosen.shape[0]):
                    spread(segments[chosen[j]], w, panel + j)
                for i in range(count):
                    simd.segment_panel(segments + others[i], panel, &sums[part, i, 0])
                for j in range(chosen.shape[0]):
                    wipe(segments[chosen[j]], panel + j)
        self.matrix.tally.entries += self.matrix.entries * count / self.size
        column_sums = np.asarray(self.column_sums)
        result = np.outer(column_sums[chosen] / -self.total, column_sums[others])
        result += partial.sum(axis=0).T[:chosen.shape[0]]
        return result * self.largest


cdef void spread(Segment s, const float *w, float *column) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(s.size):
        column[s.rows[i] * SIMD_PANEL] = w[s.rows[i]] * (s.rounded[i] if s.rounded else 1)


cdef void wipe(Segment s, float *column) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(s.size):
        column[s.rows[i] * SIMD_PANEL] = 0
