from libc.stdint cimport int32_t

from tmap._matrix.row_blocks cimport RowBlockMatrix
from tmap._runtime.native cimport DenseLoops


cdef enum:
    BATCH = 64  # vectors handed to one call of a vector loop
    L2_ROWS = 16384  # rows over which a vector of doubles stays in the L2 cache
    SHORT_RUN = 1024  # rows of a column, below which its entries are not fetched ahead in time
    BLOCK_BYTES = 1 << 19  # of entries that stay in the L2 cache between two products
    TALLEST_BLOCK = 2048  # rows over which a vector stays in the L1 cache

cdef enum Entry:
    FLOAT64
    FLOAT32
    INT8
    UINT8


cdef class Dense(RowBlockMatrix):
    cdef readonly object owner  # keeps the entries alive
    cdef readonly int itemsize
    cdef readonly bint by_column
    cdef readonly object dtype
    cdef Entry kind
    cdef void sweep(self, const double *u, double *out, double *moments) noexcept nogil
    cdef const char *line(self, Py_ssize_t index) noexcept nogil
    cdef Py_ssize_t differ(
        self, Py_ssize_t i, const double *shifts, int32_t *indices, double *values
    ) noexcept nogil
    cdef const DenseLoops *loops(self) noexcept nogil
