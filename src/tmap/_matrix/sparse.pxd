from libc.stdint cimport int32_t, int64_t

from tmap._matrix.matrix cimport Matrix


cdef struct Entries:
    # Compressed lines: rows of CSR or columns of CSC. The compiler lifts the two flags out of
    # the loops that read them.
    const int64_t *starts
    const void *indices
    const void *values
    bint narrow, single


cdef inline int64_t index_at(Entries e, int64_t p) noexcept nogil:
    return (<const int32_t *>e.indices)[p] if e.narrow else (<const int64_t *>e.indices)[p]


cdef inline double value_at(Entries e, int64_t p) noexcept nogil:
    return (<const float *>e.values)[p] if e.single else (<const double *>e.values)[p]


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


cdef inline void add_moments(double *sums, double deviation, double w) noexcept nogil:
    sums[0] += w * deviation * deviation
    sums[1] += w
    sums[2] += w > 0
