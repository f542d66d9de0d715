cdef class Cholesky:
    cdef readonly Py_ssize_t size, capacity
    cdef Py_ssize_t stride
    cdef int threads
    cdef object storage
    cdef double *lower
    cdef double[::1] ridge, cosines, sines
    cdef int reserve(self, Py_ssize_t capacity) except -1
    cdef void extend(self, Py_ssize_t size) noexcept nogil
    cdef void eliminate(self, Py_ssize_t first, Py_ssize_t last, Py_ssize_t left) noexcept nogil
    cdef void finish_row(self, Py_ssize_t i, Py_ssize_t left) noexcept nogil
    cdef void remove(self, Py_ssize_t position) noexcept nogil
    cdef void substitute(self, double *v) noexcept nogil
