from libc.stdint cimport uint8_t

from tmap._linalg.cholesky cimport Cholesky


cdef class Preconditioner:
    cdef Py_ssize_t size, rank
    cdef const double[::1] inverse
    cdef const double[:, ::1] vectors
    cdef const size_t[::1] addresses
    cdef double[:, ::1] inner
    cdef double[::1] small, correction
    cdef uint8_t[::1] included
    cdef Cholesky factor
    cdef void apply(self, const uint8_t *face, const double *r, double *z) noexcept nogil
    cdef void follow(self, const uint8_t *face) noexcept nogil
