"""Dense matrices whose columns are contiguous."""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from tmap._matrix.dense_base cimport BATCH, SHORT_RUN, L2_ROWS, BLOCK_BYTES, TALLEST_BLOCK, Dense
from tmap._matrix.row_blocks cimport RowBlock
from tmap._runtime.native cimport address_of, parts_for, share, simd, team


cdef inline void gather(
    const void *column, const int64_t *rows, Py_ssize_t count, size_t size, void *out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        memcpy(<char *>out + i * size, <const char *>column + rows[i] * size, size)


cdef class DenseColumns(Dense):
    """Contiguous columns, each at an address of its own."""

    cdef readonly object addresses
    cdef const void **columns

    scatter_cost = 1.0

    def __init__(self, addresses, m, dtype, owner, threads, tally=None):
        cdef const size_t[::1] view = addresses
        super().__init__(m, len(addresses), float(m) * len(addresses), dtype, owner, threads, tally)
        self.addresses = addresses
        self.by_column = True
        self.columns = <const void **>&view[0] if self.n else NULL

    @staticmethod
    def of(array, threads, tally=None):
        m, n = array.shape
        addresses = <Py_ssize_t>address_of(array) + np.arange(n) * array.strides[1]
        return DenseColumns(addresses.view(np.uintp), m, array.dtype, (array,), threads, tally)

    def take(self, columns):
        return DenseColumns(
            self.addresses[columns], self.m, self.dtype, self.owner, self.threads, self.tally
        )

    def view(self, threads):
        return DenseColumns(self.addresses, self.m, self.dtype, self.owner, threads)

    def row_copy_bytes(self, count):
        return count * self.n * self.itemsize

    def take_rows(self, rows, threads, by_column=False):
        if not 0 <= rows.min() <= rows.max() < self.m:
            raise IndexError("a row is outside the matrix")
        cdef const int64_t[::1] chosen = np.ascontiguousarray(rows, np.int64)
        cdef Py_ssize_t j, count = chosen.shape[0]
        copy = np.empty((self.n, count), self.dtype)
        cdef unsigned char[:, ::1] out = copy.view(np.uint8)
        with nogil:
            for j in range(self.n):  # a constant size makes each memcpy a single move
                if self.itemsize == 8:
                    gather(self.columns[j], &chosen[0], count, 8, &out[j, 0])
                elif self.itemsize == 4:
                    gather(self.columns[j], &chosen[0], count, 4, &out[j, 0])
                else:
                    gather(self.columns[j], &chosen[0], count, 1, &out[j, 0])
        return DenseColumns.of(copy.T, threads)

    def for_many_solves(self):
        copy = self.in_bytes()
        return self if copy is None else DenseColumns.of(copy.T, self.threads, self.tally)

    def joined(self, DenseColumns other):
        return DenseColumns(
            np.concatenate([self.addresses, other.addresses]), self.m, self.dtype,
            (*self.owner, *other.owner), self.threads, self.tally,
        )

    cdef int forward(self, const double *v, double *out) except -1 nogil:
        cdef double before = self.tally.entries
        self.count_forward(v)
        cdef int part, parts = parts_for((self.tally.entries - before) / 2, self.threads)
        if parts > 1 and self.m < SHORT_RUN * parts and self.n > BATCH * parts:
            return self.forward_by_columns(v, parts, out)
        for part in prange(parts, num_threads=team(parts, self.threads), schedule="static"):
            self.forward_block(
                share(self.m, parts, part), share(self.m, parts, part + 1), 0, self.n, v, out
            )
        return 0

    cdef int forward_by_columns(self, const double *v, int parts, double *out) except -1 nogil:
        """Short runs down a column are read slowly, so each part sums whole columns of its own."""
        cdef double *sums = <double *>self.spare.reserve(8 * self.m * (parts - 1))
        cdef int part
        for part in prange(parts, num_threads=team(parts, self.threads), schedule="static"):
            self.forward_block(
                0, self.m, share(self.n, parts, part), share(self.n, parts, part + 1), v,
                sums + (part - 1) * self.m if part else out,
            )
        for part in range(parts - 1):
            simd.axpy(1, sums + part * self.m, out, self.m)
        return 0

    cdef void forward_block(
        self, Py_ssize_t row, Py_ssize_t end, Py_ssize_t first, Py_ssize_t last, const double *v,
        double *out,
    ) noexcept nogil:
        memset(out + row, 0, (end - row) * sizeof(double))
        while row < end:
            self.loops().combine(
                self.columns + first, last - first, row, min(L2_ROWS, end - row), v + first, 1,
                out + row, NULL,
            )
            row += L2_ROWS

    cdef const char *line(self, Py_ssize_t index) noexcept nogil:
        return <const char *>self.columns[index]

    cdef void sweep(self, const double *u, double *out, double *moments) noexcept nogil:
        cdef int part, parts = parts_for(self.entries / 2, self.threads)
        self.tally.entries += self.entries
        for part in prange(parts, num_threads=team(parts, self.threads), schedule="static"):
            self.sweep_columns(
                share(self.n, parts, part), share(self.n, parts, part + 1), u, out, moments
            )

    cdef void sweep_columns(
        self, Py_ssize_t first, Py_ssize_t last, const double *u, double *out, double *moments
    ) noexcept nogil:
        cdef double sums[BATCH]
        cdef double *pair[2]
        cdef Py_ssize_t row, j, count
        memset(out + first, 0, (last - first) * sizeof(double))
        for row from 0 <= row < self.m by L2_ROWS:
            for j from first <= j < last by BATCH:
                count = min(BATCH, last - j)
                if moments:
                    pair[0], pair[1] = moments + j, moments + self.n + j
                self.loops().dots(
                    self.columns + j, count, row, min(L2_ROWS, self.m - row), u + row, sums,
                    &pair[0] if moments else NULL,
                )
                simd.axpy(1, sums, out + j, count)

    def squares(self, const double[::1] w, const double[::1] centre):
        result = np.empty(self.n)
        cdef double[::1] out = result
        cdef Py_ssize_t j
        cdef int parts = parts_for(self.entries / 2, self.threads)
        self.tally.entries += self.entries
        for j in prange(
            self.n, nogil=True, num_threads=team(parts, self.threads), schedule="static"
        ):
            out[j] = self.loops().squares(self.columns[j], self.m, centre[j], &w[0])
        return result

    cdef int adjoint_many(
        self, const int64_t *columns, Py_ssize_t count, const double *u, Py_ssize_t many,
        double *out,
    ) except -1 nogil:
        cdef int part, parts = parts_for(<double>self.m * count * (many + 1) / 4, self.threads)
        self.tally.entries += <double>self.m * count
        if parts == 1:
            self.adjoint_some(columns, 0, count, u, many, out)
            return 0
        for part in prange(parts, num_threads=team(parts, self.threads), schedule="static"):
            self.adjoint_some(
                columns, share(count, parts, part), share(count, parts, part + 1), u, many, out
            )
        return 0

    cdef void adjoint_some(
        self, const int64_t *columns, Py_ssize_t first, Py_ssize_t last, const double *u,
        Py_ssize_t many, double *out,
    ) noexcept nogil:
        cdef const void *batch[BATCH]
        cdef Py_ssize_t j, count, height = max(L2_ROWS // many, 512) // 16 * 16
        cdef RowBlock block = RowBlock(columns + first, last - first, 0, 0, NULL)
        memset(out + first * many, 0, (last - first) * many * sizeof(double))
        while block.row < self.m:
            block.rows = min(height, self.m - block.row)
            if many == 1:
                self.dot_block(&block, u + block.row, out + first)
            for j from 0 <= j < (block.count if many > 1 else 0) by BATCH:
                count = self.batch(&block, j, batch)
                self.loops().dots_many(
                    batch, count, block.row, block.rows, u + block.row, many, self.m,
                    out + (first + j) * many,
                )
            block.row += height

    cdef Py_ssize_t batch(
        self, const RowBlock *block, Py_ssize_t first, const void **columns
    ) noexcept nogil:
        cdef Py_ssize_t j, count = min(BATCH, block.count - first)
        for j in range(count):
            columns[j] = self.columns[block.columns[first + j]]
        return count

    cdef Py_ssize_t block_height(self, Py_ssize_t columns) noexcept nogil:
        """Short runs down a column are slower than reading it twice."""
        cdef Py_ssize_t height = BLOCK_BYTES // (self.itemsize * max(columns, 1)) // 16 * 16
        return height if 256 <= height < TALLEST_BLOCK else TALLEST_BLOCK

    cdef void add_block(self, const RowBlock *block, const double *v, double *out) noexcept nogil:
        cdef const void *batch[BATCH]
        cdef Py_ssize_t j, count
        for j from 0 <= j < block.count by BATCH:
            count = self.batch(block, j, batch)
            self.loops().combine(batch, count, block.row, block.rows, v + j, 1, out, NULL)

    cdef void dot_block(self, const RowBlock *block, const double *u, double *out) noexcept nogil:
        cdef const void *batch[BATCH]
        cdef double sums[BATCH]
        cdef Py_ssize_t j, count
        for j from 0 <= j < block.count by BATCH:
            count = self.batch(block, j, batch)
            self.loops().dots(batch, count, block.row, block.rows, u, sums, NULL)
            simd.axpy(1, sums, out + j, count)

    cdef const char *run(self, const RowBlock *block, Py_ssize_t j) noexcept nogil:
        return <const char *>self.columns[block.columns[j]] + block.row * self.itemsize

    cdef void square_block(
        self, const RowBlock *block, const double *w, double *out
    ) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(block.count):
            out[j] += self.loops().squares(self.run(block, j), block.rows, 0, w)

    cdef void load(
        self, const RowBlock *block, const double *centre, const double *scale, bint single,
        char *out, Py_ssize_t stride,
    ) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(block.count):
            self.loops().load(
                self.run(block, j), block.rows, centre[j], scale, single, out + j * stride
            )
