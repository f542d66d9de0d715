from libc.stdint cimport int64_t

from tmap._matrix.entries cimport Entries
from tmap._matrix.matrix cimport Matrix


cdef class Sparse(Matrix):
    cdef Entries stored
    cdef readonly tuple arrays
    cdef readonly bint by_column
    cdef readonly Py_ssize_t width
    cdef readonly object columns
    cdef const int64_t *chosen
    cdef int parts
    cdef const int64_t[::1] cuts
    cdef double[::1] scratch
    cdef void gather(self, const double *u, double *out) noexcept nogil
    cdef void scatter(self, const double *v, Py_ssize_t size, double *out) noexcept nogil
