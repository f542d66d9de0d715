"""Dense matrices of float32 or float64, read in place by column or by row."""

import numpy as np

from cython cimport floating
from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from tmap._runtime.native cimport DenseLoops, add_parts, address_of, parts_for, share, simd, team
from tmap._matrix.tiled cimport Tiled

from tmap._matrix.screening import Screen
from tmap._runtime import cost as _cost
from tmap._runtime.native import aligned_empty


cdef enum:
    BATCH = 64  # vectors handed to one call of a vector loop
    STRIP = 16384  # rows over which a vector of doubles stays in the L2 cache


cdef class Dense(Tiled):
    cdef readonly object owner  # keeps the entries alive
    cdef readonly int itemsize
    cdef readonly bint by_column

    cdef void sweep(self, const double *u, double *out, double *moments) noexcept nogil:
        """out = A'u; and unless `moments` is NULL, add n column sums to it, then n of squares."""

    cdef int adjoint(self, const double *u, double *out) except -1 nogil:
        self.sweep(u, out, NULL)
        return 0

    @property
    def product_cost(self):
        return _cost.DENSE_ENTRY * self.entries

    def working_set_growth(self):
        """The Gram matrix of 4 sqrt(n) columns costs half a pass."""
        return _cost.opening_size(4, self.m, self.n), 1

    def screen(self, slopes):
        return Screen(self, slopes) if self.entries > _cost.FEW_ENTRIES else None

    def summary_pays(self, solves):
        return _cost.summary_pays(self.m, self.n, solves * self.product_cost)

    def tdot_and_moments(self, const double[::1] u):
        """A'u, and each column's sum and sum of squares, in one pass."""
        result = np.zeros((3, self.n))
        cdef double[:, ::1] out = result
        with nogil:
            self.sweep(&u[0], &out[0, 0], &out[1, 0])
        return result

    cdef const char *line(self, Py_ssize_t index) noexcept nogil:
        """The start of a contiguous column or row."""
        return NULL

    def differences(self, const double[::1] shifts, double limit):
        """The nonzeros of A - shifts as CSC or CSR arrays; None if there are more than `limit`."""
        cdef Py_ssize_t i, lines = self.n if self.by_column else self.m
        cdef int parts = parts_for(self.entries, self.threads)
        if max(self.m, self.n) >= 2**31:
            return None
        counts = np.zeros(lines + 1, np.int64)
        cdef int64_t[::1] starts = counts
        for i in prange(
            lines, nogil=True, num_threads=team(parts, self.threads), schedule="static"
        ):
            starts[i + 1] = self.differ(i, &shifts[0], NULL, NULL)
        np.cumsum(counts, out=counts)
        self.tally.entries += 2 * self.entries
        if not 0 < starts[lines] <= limit:
            return None
        cdef int32_t[::1] indices = np.empty(starts[lines], np.int32)
        cdef double[::1] values = np.empty(starts[lines])
        for i in prange(
            lines, nogil=True, num_threads=team(parts, self.threads), schedule="static"
        ):
            if starts[i + 1] > starts[i]:
                self.differ(i, &shifts[0], &indices[starts[i]], &values[starts[i]])
        return counts, indices.base, values.base

    cdef Py_ssize_t differ(
        self, Py_ssize_t i, const double *shifts, int32_t *indices, double *values
    ) noexcept nogil:
        cdef Py_ssize_t size = self.m if self.by_column else self.n
        if self.by_column:
            shifts += i
        return self.loops().differ(self.line(i), size, shifts, not self.by_column, indices, values)

    cdef const DenseLoops *loops(self) noexcept nogil:
        return &simd.f32 if self.itemsize == 4 else &simd.f64


cdef class DenseColumns(Dense):
    """Contiguous columns, each at an address of its own."""

    cdef readonly object addresses
    cdef const void **columns

    def __init__(self, addresses, m, itemsize, owner, threads, tally=None):
        cdef const size_t[::1] view = addresses
        super().__init__(m, len(addresses), float(m) * len(addresses), threads, tally)
        self.addresses, self.itemsize, self.owner = addresses, itemsize, owner
        self.by_column = True
        self.columns = <const void **>&view[0] if self.n else NULL

    @staticmethod
    def of(array, threads, tally=None):
        m, n = array.shape
        addresses = <Py_ssize_t>address_of(array) + np.arange(n) * array.strides[1]
        return DenseColumns(addresses.view(np.uintp), m, array.itemsize, (array,), threads, tally)

    def take(self, columns):
        return DenseColumns(
            self.addresses[columns], self.m, self.itemsize, self.owner, self.threads, self.tally
        )

    def joined(self, DenseColumns other):
        return DenseColumns(
            np.concatenate([self.addresses, other.addresses]), self.m, self.itemsize,
            (*self.owner, *other.owner), self.threads, self.tally,
        )

    cdef int forward(self, const double *v, double *out) except -1 nogil:
        cdef double before = self.tally.entries
        self.count_forward(v)
        cdef int part, parts = parts_for((self.tally.entries - before) / 2, self.threads)
        for part in prange(parts, num_threads=team(parts, self.threads), schedule="static"):
            self.forward_rows(share(self.m, parts, part), share(self.m, parts, part + 1), v, out)
        return 0

    cdef void forward_rows(
        self, Py_ssize_t row, Py_ssize_t end, const double *v, double *out
    ) noexcept nogil:
        memset(out + row, 0, (end - row) * sizeof(double))
        while row < end:
            self.loops().combine(
                self.columns, self.n, row, min(STRIP, end - row), v, 1, out + row, NULL
            )
            row += STRIP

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
        for row from 0 <= row < self.m by STRIP:
            for j from first <= j < last by BATCH:
                count = min(BATCH, last - j)
                if moments:
                    pair[0], pair[1] = moments + j, moments + self.n + j
                self.loops().dots(
                    self.columns + j, count, row, min(STRIP, self.m - row), u + row, sums,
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

    cdef void load(
        self, Py_ssize_t row, Py_ssize_t rows, Py_ssize_t first, Py_ssize_t last,
        const double *centre, const double *scale, bint single, char *out, Py_ssize_t stride,
    ) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(first, last):
            self.loops().load(
                <const char *>self.columns[j] + row * self.itemsize, rows, centre[j], scale,
                single, out + j * stride,
            )


ctypedef fused target:
    float
    double


cdef void transpose(
    const floating *rows, Py_ssize_t row_stride, Py_ssize_t count, const int64_t *columns,
    Py_ssize_t first, Py_ssize_t last, const double *centre, const double *scale, target *out,
    Py_ssize_t stride,
) noexcept nogil:
    cdef Py_ssize_t top, i, j
    cdef const floating *source
    cdef double mean
    for top in range(0, count - 15, 16):
        for j in range(first, last):
            source, mean = rows + top * row_stride + columns[j], centre[j]
            for i in range(16):
                out[j * stride + top + i] = (source[i * row_stride] - mean) * scale[top + i]
    for i in range(count - count % 16, count):
        for j in range(first, last):
            out[j * stride + i] = (rows[i * row_stride + columns[j]] - centre[j]) * scale[i]


cdef class DenseRows(Dense):
    """Some columns of an array whose rows are contiguous.

    Scattered entries cost a cache line each, so past one column in eight whole rows are read.
    """

    cdef const char *data
    cdef Py_ssize_t width, padded, stride
    cdef const int64_t[::1] columns
    cdef bint whole_rows
    cdef int parts
    cdef double[::1] scratch
    cdef int64_t[::1] used

    def __init__(self, array, threads, columns=None, tally=None):
        m, self.width = array.shape
        self.columns = np.arange(self.width, dtype=np.int64) if columns is None else columns
        n = self.columns.shape[0]
        super().__init__(m, n, float(m) * min(self.width, 8 * n), threads, tally)
        self.owner, self.itemsize, self.stride = array, array.itemsize, array.strides[0]
        self.data = <const char *>address_of(array)
        self.whole_rows = 8 * n >= self.width
        self.parts = parts_for(self.entries / 2, threads)
        self.padded = (self.width + 15) // 8 * 8
        self.scratch = aligned_empty(3 * self.parts * self.padded, np.float64)
        self.used = np.empty(n, np.int64)

    def take(self, columns):
        return DenseRows(self.owner, self.threads, np.asarray(self.columns)[columns], self.tally)

    def worth_packing(self, count):
        return 2 * count <= self.n and self.entries > _cost.FEW_ENTRIES / 10

    def packing(self, columns):
        return len(columns) * self.m * self.itemsize, self.take(columns).transposed

    @property
    def packing_budget(self):
        return _cost.SPARE_BYTES + self.entries * self.itemsize / 2

    def transposed(self):
        """A column-major copy."""
        copy = aligned_empty(self.m * self.n, self.owner.dtype)
        cdef unsigned char[::1] out = copy.view(np.uint8)
        cdef const double[::1] zeros = np.zeros(self.n), ones = np.ones(self.m)
        cdef int part
        cdef Py_ssize_t row
        self.tally.entries += self.entries
        for part in prange(
            self.parts, nogil=True, num_threads=team(self.parts, self.threads), schedule="static"
        ):
            row = share(self.m, self.parts, part)
            self.load(
                row, share(self.m, self.parts, part + 1) - row, 0, self.n, &zeros[0], &ones[0],
                self.itemsize == 4, <char *>&out[row * self.itemsize], self.m * self.itemsize,
            )
        return DenseColumns.of(copy.reshape(self.n, self.m).T, self.threads, self.tally)

    cdef const char *line(self, Py_ssize_t index) noexcept nogil:
        return self.data + index * self.stride

    cdef inline double entry(self, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
        cdef const char *start = self.data + row * self.stride
        if self.itemsize == 4:
            return (<const float *>start)[column]
        return (<const double *>start)[column]

    cdef Py_ssize_t batch(self, Py_ssize_t row, Py_ssize_t end, const void **rows) noexcept nogil:
        cdef Py_ssize_t i, count = min(BATCH, end - row)
        for i in range(count):
            rows[i] = self.data + (row + i) * self.stride
        return count

    cdef int forward(self, const double *v, double *out) except -1 nogil:
        cdef Py_ssize_t j, count = 0
        cdef int part
        memset(&self.scratch[0], 0, self.width * sizeof(double))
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
                self.loops().dots(rows, j, 0, self.width, &self.scratch[0], out + i, NULL)
            return
        for i in range(row, end):
            total = 0
            for j in range(count):
                total += self.entry(i, self.used[j]) * self.scratch[self.used[j]]
            out[i] = total

    cdef void sweep(self, const double *u, double *out, double *moments) noexcept nogil:
        cdef Py_ssize_t j, used = self.padded * (3 if moments else 1)
        cdef double *sums = &self.scratch[0]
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

    cdef void load(
        self, Py_ssize_t row, Py_ssize_t rows, Py_ssize_t first, Py_ssize_t last,
        const double *centre, const double *scale, bint single, char *out, Py_ssize_t stride,
    ) noexcept nogil:
        cdef const char *top = self.data + row * self.stride
        cdef Py_ssize_t step = self.stride // self.itemsize
        cdef const int64_t *columns = &self.columns[0]
        if self.itemsize == 4 and single:
            transpose(<const float *>top, step, rows, columns, first, last, centre, scale,
                      <float *>out, stride // 4)
        elif self.itemsize == 4:
            transpose(<const float *>top, step, rows, columns, first, last, centre, scale,
                      <double *>out, stride // 8)
        elif single:
            transpose(<const double *>top, step, rows, columns, first, last, centre, scale,
                      <float *>out, stride // 4)
        else:
            transpose(<const double *>top, step, rows, columns, first, last, centre, scale,
                      <double *>out, stride // 8)
