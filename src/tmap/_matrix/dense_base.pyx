"""What dense matrices share, whether their columns or their rows are contiguous."""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int64_t, uint8_t

from tmap._runtime.native cimport parts_for, simd, team

from tmap._runtime import cost as _cost

DTYPES = tuple(map(np.dtype, (np.float64, np.float32, np.int8, np.uint8)))  # by Entry

cdef double BLOCK_ENTRY = _cost.BLOCK_ENTRY, BLOCK_BYTE = _cost.BLOCK_BYTE


cdef class Dense(RowBlockMatrix):
    """A dense matrix. Its lines are its columns or its rows, whichever are contiguous."""

    def __init__(self, m, n, entries, dtype, owner, threads, tally):
        super().__init__(m, n, entries, threads, tally)
        self.dtype, self.owner = dtype, owner
        self.kind, self.itemsize = DTYPES.index(dtype), dtype.itemsize

    cdef void sweep(self, const double *u, double *out, double *moments) noexcept nogil:
        """out = A'u; and unless `moments` is NULL, add n column sums to it, then n of squares."""

    cdef int adjoint(self, const double *u, double *out) except -1 nogil:
        self.sweep(u, out, NULL)
        return 0

    @property
    def array(self):
        """The array that it was made from, of which a view has only some columns."""
        return self.owner[0] if self.by_column else self.owner

    @property
    def product_cost(self):
        return _cost.DENSE_ENTRY * self.entries

    cdef double column_cost(self, Py_ssize_t column) noexcept nogil:
        return self.m * (BLOCK_ENTRY + BLOCK_BYTE * self.itemsize)

    def working_set_growth(self):
        """The Gram matrix of 4 sqrt(n) columns costs half a pass."""
        return _cost.opening_size(4, self.m, self.n), 1

    def first_pass(self, const double[::1] slopes):
        if self.entries <= _cost.FEW_ENTRIES:
            return self.tdot(slopes), None
        cdef double[:, ::1] out = np.zeros((3, self.n))
        with nogil:
            self.sweep(&slopes[0], &out[0, 0], &out[1, 0])
        product, means, squares = out.base[0], out.base[1] / self.m, out.base[2] / self.m
        # Every sum is allowed its worst rounding error.
        return product, (means, np.sqrt(squares * (1 + 4e-16 * self.m) - means * means))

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
        if self.itemsize == 1:
            return &simd.i8 if self.kind == INT8 else &simd.u8
        return &simd.f32 if self.kind == FLOAT32 else &simd.f64

    def in_bytes(self):
        """A copy with a contiguous row for each line, if bytes hold every entry; else None."""
        if self.itemsize == 1 or self.entries * self.itemsize < _cost.CACHED_BYTES:
            return None
        cdef Py_ssize_t i, lines = self.n if self.by_column else self.m
        cdef int least, parts = parts_for(self.entries, self.threads)
        cdef uint8_t[:, ::1] out = np.empty((lines, self.m if self.by_column else self.n), np.uint8)
        cdef uint8_t[::1] failed
        for least in (0, -128):
            failed = np.zeros(1, np.uint8)
            for i in prange(
                lines, nogil=True, num_threads=team(parts, self.threads), schedule="static"
            ):
                if not failed[0]:
                    if not self.loops().narrow(self.line(i), out.shape[1], least, &out[i, 0]):
                        failed[0] = True
            if not failed[0]:
                self.tally.entries += self.entries
                return out.base.view(np.int8 if least else np.uint8)
        return None
