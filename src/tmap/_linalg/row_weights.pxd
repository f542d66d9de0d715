cdef class RowWeights:
    cdef readonly object w
    cdef readonly bint centred, fleeting, diagonal
    cdef const double[::1] weights
    cdef double[::1] shift
    cdef readonly double total, cost
    cdef void find_shift(self, const double *u) noexcept nogil
    cdef void remove_shift(self, double *u) noexcept nogil
    cdef double weigh(self, const double *u, double *out) noexcept nogil
    cdef int weigh_many(self, double *u, Py_ssize_t many) except -1 nogil


cdef class TaskWeights(RowWeights):
    cdef readonly Py_ssize_t tasks
    cdef readonly RowWeights of_one
