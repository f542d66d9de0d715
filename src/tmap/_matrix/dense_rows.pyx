"""Dense matrices whose rows are contiguous."""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int8_t, int64_t, uint8_t
from libc.string cimport memset

from tmap._matrix.dense_base cimport (
    BATCH, FLOAT32, FLOAT64, INT8, BLOCK_BYTES, TALLEST_BLOCK, Dense
)
from tmap._matrix.matrix cimport Matrix
from tmap._matrix.row_blocks cimport RowBlock, RowBlockMatrix
from tmap._runtime.native cimport Scratch, add_parts, address_of, parts_for, share, simd, team

from tmap._matrix.dense_columns import DenseColumns
from tmap._runtime import cost as _cost
from tmap._runtime.native import aligned_empty


cdef extern from *:
    void prefetch "__builtin_prefetch"(const void *address) noexcept nogil

ctypedef fused source:
    double
    float
    int8_t
    uint8_t

ctypedef fused target:
    float
    double


cdef void load_transposed(
    const source *rows, Py_ssize_t row_stride, Py_ssize_t count, const int64_t *columns,
    Py_ssize_t width, const double *centre, const double *scale, target *out, Py_ssize_t stride,
) noexcept nogil:
    cdef Py_ssize_t top, i, j
    cdef const source *corner
    cdef double mean
    for top in range(0, count - 15, 16):
        for j in range(width):
            corner, mean = rows + top * row_stride + columns[j], centre[j]
            prefetch(corner + (16 + 2 * (j % 8)) * row_stride)
            prefetch(corner + (17 + 2 * (j % 8)) * row_stride)
            for i in range(16):
                out[j * stride + top + i] = (corner[i * row_stride] - mean) * scale[top + i]
    for i in range(count - count % 16, count):
        for j in range(width):
            out[j * stride + i] = (rows[i * row_stride + columns[j]] - centre[j]) * scale[i]


cdef void load_as(
    const source *rows, Py_ssize_t row_stride, Py_ssize_t count, const int64_t *columns,
    Py_ssize_t width, const double *centre, const double *scale, bint single, char *out,
    Py_ssize_t stride,
) noexcept nogil:
    if single:
        load_transposed(
            rows, row_stride, count, columns, width, centre, scale, <float *>out, stride // 4
        )
    else:
        load_transposed(
            rows, row_stride, count, columns, width, centre, scale, <double *>out, stride // 8
        )


cdef void copy_transposed(
    const source *rows, Py_ssize_t row_stride, Py_ssize_t count, const int64_t *columns,
    Py_ssize_t width, source *out, Py_ssize_t stride,
) noexcept nogil:
    cdef Py_ssize_t top, i, j
    cdef const source *corner
    for top in range(0, count - 15, 16):
        for j in range(width):
            corner = rows + top * row_stride + columns[j]
            for i in range(16):
                out[j * stride + top + i] = corner[i * row_stride]
    for i in range(count - count % 16, count):
        for j in range(width):
            out[j * stride + i] = rows[i * row_stride + columns[j]]


cdef class DenseRows(Dense):
    """Some columns of an array whose rows are contiguous.

    Scattered entries cost a cache line each, so past one column in eight whole rows are read.
    """

    cdef const char *data
    cdef Py_ssize_t width, padded, stride
    cdef const int64_t[::1] columns
    cdef bint whole_rows
    cdef int parts
    cdef Scratch space
    cdef double *scratch
    cdef int64_t *used

    def __init__(self, array, threads, columns=None, tally=None):
        m, self.width = array.shape
        self.columns = np.arange(self.width, dtype=np.int64) if columns is None else columns
        n = self.columns.shape[0]
        super().__init__(
            m, n, float(m) * min(self.width, 8 * n), array.dtype, array, threads, tally
        )
        self.data, self.stride = <const char *>address_of(array), array.strides[0]
        self.whole_rows = 8 * n >= self.width
        self.parts = parts_for(self.entries / 2, threads)
        self.block_scratch = self.padded = (self.width + 15) // 8 * 8
        self.space = Scratch()
        self.scratch = <double *>self.space.reserve(8 * (3 * self.parts * self.padded + n))
        self.used = <int64_t *>(self.scratch + 3 * self.parts * self.padded)

    def take(self, columns):
        return DenseRows(self.owner, self.threads, np.asarray(self.columns)[columns], self.tally)

    def view(self, threads):
        return DenseRows(self.owner, threads, np.asarray(self.columns))

    def row_copy_bytes(self, count):
        return count * self.width * self.itemsize

    def take_rows(self, rows, threads, by_column=False):
        return DenseRows(self.owner[rows], threads, np.asarray(self.columns))

    @property
    def scatter_cost(self):
        return 96 / self.itemsize

    def for_many_solves(self):
        copy = self.in_bytes()
        narrow = self if copy is None else DenseRows(copy, self.threads, tally=self.tally)
        nbytes = narrow.entries * narrow.itemsize
        return narrow.transposed() if nbytes <= self.packing_budget else narrow

    def worth_packing(self, count):
        return 2 * count <= self.n and self.entries > _cost.FEW_ENTRIES / 10

    def packing(self, columns, in_row_blocks=False):
        return len(columns) * self.m * self.itemsize, self.take(columns).transposed

    @property
    def packing_budget(self):
        return _cost.SPARE_BYTES + self.entries * self.itemsize / 2

    def transposed(self):
        """A column-major copy."""
        copy = aligned_empty(self.m * self.n, self.owner.dtype)
        cdef unsigned char[::1] out = copy.view(np.uint8)
        cdef int part
        self.tally.entries += self.entries
        for part in prange(
            self.parts, nogil=True, num_threads=team(self.parts, self.threads), schedule="static"
        ):
            self.copy_rows(
                share(self.m, self.parts, part), share(self.m, self.parts, part + 1), &out[0]
            )
        return DenseColumns.of(copy.reshape(self.n, self.m).T, self.threads, self.tally)

    cdef void copy_rows(self, Py_ssize_t row, Py_ssize_t end, uint8_t *out) noexcept nogil:
        cdef const char *top = self.line(row)
        cdef const int64_t *columns = &self.columns[0]
        cdef Py_ssize_t step = self.stride // self.itemsize, rows = end - row
        out += row * self.itemsize
        if self.itemsize == 1:
            copy_transposed(<const uint8_t *>top, step, rows, columns, self.n, out, self.m)
        elif self.itemsize == 4:
            copy_transposed(<const float *>top, step, rows, columns, self.n, <float *>out, self.m)
        else:
            copy_transposed(<const double *>top, step, rows, columns, self.n, <double *>out, self.m)

    cdef const char *line(self, Py_ssize_t index) noexcept nogil:
        return self.data + index * self.stride

    cdef inline double entry(self, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
        cdef const char *start = self.data + row * self.stride
        if self.kind == FLOAT64:
            return (<const double *>start)[column]
        if self.kind == FLOAT32:
            return (<const float *>start)[column]
        if self.kind == INT8:
            return (<const int8_t *>start)[column]
        return (<const uint8_t *>start)[column]

    cdef Py_ssize_t batch(self, Py_ssize_t row, Py_ssize_t end, const void **rows) noexcept nogil:
        cdef Py_ssize_t i, count = min(BATCH, end - row)
        for i in range(count):
            rows[i] = self.data + (row + i) * self.stride
        return count

    cdef int forward(self, const double *v, double *out) except -1 nogil:
        cdef Py_ssize_t j, count = 0
        cdef int part
        memset(self.scratch, 0, self.width * sizeof(double))
        for j in range(self.n):
            if v[j] != 0:
                self.scratch[self.columns[j]] = v[j]
                self.used[count] = self.columns[j]
                count += 1
        self.tally.entries += <double>self.m * min(self.width, 8 * count)
        for part in prange(
            self.parts, num_threads=team(self.parts, self.threads), schedule="static"
        ):
            self.forward_rows(
                share(self.m, self.parts, part), share(self.m, self.parts, part + 1), count, out
            )
        return 0

    cdef void forward_rows(
        self, Py_ssize_t row, Py_ssize_t end, Py_ssize_t count, double *out
    ) noexcept nogil:
        cdef const void *rows[BATCH]
        cdef Py_ssize_t i, j
        cdef double total
        if 8 * count >= self.width:
            for i from row <= i < end by BATCH:
                j = self.batch(i, end, rows)
                self.loops().dots(rows, j, 0, self.width, self.scratch, out + i, NULL)
            return
        for i in range(row, end):
            total = 0
            for j in range(count):
                total += self.entry(i, self.used[j]) * self.scratch[self.used[j]]
            out[i] = total

    cdef void sweep(self, const double *u, double *out, double *moments) noexcept nogil:
        cdef Py_ssize_t j, used = self.padded * (3 if moments else 1)
        cdef double *sums = self.scratch
        cdef int part
        self.tally.entries += self.entries
        for part in prange(
            self.parts, num_threads=team(self.parts, self.threads), schedule="static"
        ):
            memset(sums + part * used, 0, used * sizeof(double))
            self.sweep_rows(
                share(self.m, self.parts, part), share(self.m, self.parts, part + 1), u,
                sums + part * used, moments != NULL,
            )
        for part in range(1, self.parts):
            simd.axpy(1, sums + part * used, sums, used)
        for j in range(self.n):
            out[j] = sums[self.columns[j]]
            if moments:
                moments[j] += sums[self.padded + self.columns[j]]
                moments[self.n + j] += sums[2 * self.padded + self.columns[j]]

    cdef void sweep_rows(
        self, Py_ssize_t row, Py_ssize_t end, const double *u, double *sums, bint moments
    ) noexcept nogil:
        cdef const void *rows[BATCH]
        cdef Py_ssize_t i, j
        cdef double *pair[2]
        if moments:
            pair[0], pair[1] = sums + self.padded, sums + 2 * self.padded
        if self.whole_rows or moments:
            for i from row <= i < end by BATCH:
                j = self.batch(i, end, rows)
                self.loops().combine(
                    rows, j, 0, self.width, u + i, 0, sums, &pair[0] if moments else NULL
                )
            return
        for i in range(row, end):
            for j in range(self.n):
                sums[self.columns[j]] += self.entry(i, self.columns[j]) * u[i]

    def squares(self, const double[::1] w, const double[::1] centre):
        result = np.empty(self.n)
        cdef double[::1] out = result
        cdef double[:, ::1] sums = np.zeros((self.parts, self.n))
        cdef int part
        self.tally.entries += self.entries
        with nogil:
            for part in prange(
                self.parts, num_threads=team(self.parts, self.threads), schedule="static"
            ):
                self.add_squares(
                    share(self.m, self.parts, part), share(self.m, self.parts, part + 1), &w[0],
                    &centre[0], &sums[part, 0],
                )
            add_parts(&sums[0, 0], self.parts, self.n, &out[0])
        return result

    cdef void add_squares(
        self, Py_ssize_t row, Py_ssize_t end, const double *w, const double *centre, double *sums
    ) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double deviation
        for i in range(row, end):
            for j in range(self.n):
                deviation = self.entry(i, self.columns[j]) - centre[j]
                sums[j] += w[i] * deviation * deviation

    cdef int adjoint_many(
        self, const int64_t *columns, Py_ssize_t count, const double *u, Py_ssize_t many,
        double *out,
    ) except -1 nogil:
        if many == 1 and count == self.n:
            return Matrix.adjoint_many(self, columns, count, u, many, out)
        return RowBlockMatrix.adjoint_many(self, columns, count, u, many, out)

    cdef Py_ssize_t block_height(self, Py_ssize_t columns) noexcept nogil:
        cdef Py_ssize_t height = BLOCK_BYTES // (self.itemsize * self.width) // 16 * 16
        return max(<Py_ssize_t>BATCH, min(height, <Py_ssize_t>TALLEST_BLOCK))

    cdef void add_block(self, const RowBlock *block, const double *v, double *out) noexcept nogil:
        cdef const void *rows[BATCH]
        cdef double sums[BATCH]
        cdef Py_ssize_t i, j
        if 8 * block.count < self.width:
            for i in range(block.rows):
                for j in range(block.count):
                    out[i] += self.entry(block.row + i, self.columns[block.columns[j]]) * v[j]
            return
        memset(block.scratch, 0, self.width * sizeof(double))
        for j in range(block.count):
            block.scratch[self.columns[block.columns[j]]] = v[j]
        for i from 0 <= i < block.rows by BATCH:
            j = self.batch(block.row + i, block.row + block.rows, rows)
            self.loops().dots(rows, j, 0, self.width, block.scratch, sums, NULL)
            simd.axpy(1, sums, out + i, j)

    cdef void dot_block(self, const RowBlock *block, const double *u, double *out) noexcept nogil:
        cdef const void *rows[BATCH]
        cdef Py_ssize_t i, j
        if 8 * block.count < self.width:
            for i in range(block.rows):
                for j in range(block.count):
                    out[j] += self.entry(block.row + i, self.columns[block.columns[j]]) * u[i]
            return
        memset(block.scratch, 0, self.width * sizeof(double))
        for i from 0 <= i < block.rows by BATCH:
            j = self.batch(block.row + i, block.row + block.rows, rows)
            self.loops().combine(rows, j, 0, self.width, u + i, 0, block.scratch, NULL)
        for j in range(block.count):
            out[j] += block.scratch[self.columns[block.columns[j]]]

    cdef void square_block(
        self, const RowBlock *block, const double *w, double *out
    ) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double value
        for i in range(block.rows):
            for j in range(block.count):
                value = self.entry(block.row + i, self.columns[block.columns[j]])
                out[j] += w[i] * value * value

    cdef void load(
        self, const RowBlock *block, const double *centre, const double *scale, bint single,
        char *to, Py_ssize_t stride,
    ) noexcept nogil:
        cdef int64_t columns[4 * BATCH]
        cdef const char *top = self.line(block.row)
        cdef Py_ssize_t j, n, first = 0, step = self.stride // self.itemsize, rows = block.rows
        while first < block.count:
            n = min(4 * BATCH, block.count - first)
            for j in range(n):
                columns[j] = self.columns[block.columns[first + j]]
            if self.kind == FLOAT64:
                load_as(<double *>top, step, rows, columns, n, centre, scale, single, to, stride)
            elif self.kind == FLOAT32:
                load_as(<float *>top, step, rows, columns, n, centre, scale, single, to, stride)
            elif self.kind == INT8:
                load_as(<int8_t *>top, step, rows, columns, n, centre, scale, single, to, stride)
            else:
                load_as(<uint8_t *>top, step, rows, columns, n, centre, scale, single, to, stride)
            first, centre, to = first + n, centre + n, to + n * stride
