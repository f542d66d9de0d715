from libc.stdint cimport int64_t

from tmap._runtime.native cimport Scratch


cdef class Tally:
    cdef public double entries
    cdef readonly double whole
    cdef public bint coarse, uneven


cdef class Matrix:
    cdef readonly Py_ssize_t m, n
    cdef readonly int threads
    cdef readonly double entries
    cdef readonly Tally tally
    cdef Scratch spare
    cdef int forward(self, const double *v, double *out) except -1 nogil
    cdef int adjoint(self, const double *u, double *out) except -1 nogil
    cdef int forward_many(self, const double *v, Py_ssize_t many, double *out) except -1 nogil
    cdef int adjoint_many(
        self, const int64_t *columns, Py_ssize_t count, const double *u, Py_ssize_t many,
        double *out,
    ) except -1 nogil
    cdef void count_forward(self, const double *v) noexcept nogil
