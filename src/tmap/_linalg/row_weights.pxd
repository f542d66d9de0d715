cdef class RowWeights:
    cdef readonly object w
    cdef readonly bint centred, fleeting
    cdef const double[::1] weights
    cdef double[::1] shift
    cdef readonly double total
    cdef void find_shift(self, const double *u) noexcept nogil
    cdef void remove_shift(self, double *u) noexcept nogil
    cdef double weigh(self, const double *u, double *out) noexcept nogil
