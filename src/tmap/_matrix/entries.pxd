"""The arrays of a CSR or CSC matrix, for the kernels that read them."""

from libc.stdint cimport int32_t, int64_t

from tmap._runtime.native cimport address_of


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


cdef inline Entries entries_of(starts, indices, values):
    return Entries(
        <const int64_t *>address_of(starts), address_of(indices), address_of(values),
        indices.itemsize == 4, values.itemsize == 4,
    )


cdef inline void add_moments(double *sums, double deviation, double w) noexcept nogil:
    sums[0] += w * deviation * deviation
    sums[1] += w
    sums[2] += w > 0
