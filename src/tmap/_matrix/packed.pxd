from libc.stdint cimport int64_t

from tmap._matrix.row_blocks cimport RowBlock, RowBlockMatrix
from tmap._runtime.native cimport Segment


cdef inline double exact_at(Segment s, bint single, Py_ssize_t i) noexcept nogil:
    return (<const float *>s.exact)[i] if single else (<const double *>s.exact)[i]


cdef class Packed(RowBlockMatrix):
    cdef readonly object table, facts, owner
    cdef readonly Py_ssize_t height
    cdef readonly bint single, roundable
    cdef const Segment *segments
    cdef Py_ssize_t blocks
    cdef readonly const int64_t[::1] counts  # of each column's entries
    cdef const int64_t[::1] everything  # arange(n)
    cdef int values  # FLOATS or DOUBLES, for the vector loops
    cdef const double[::1] largest  # entry of each column
    cdef int parts
    cdef double[:, ::1] partial
    cdef Py_ssize_t first_block(self, int part) noexcept nogil
    cdef const Segment *segments_at(self, const RowBlock *block) noexcept nogil
