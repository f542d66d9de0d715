cdef class Hessian:
    cdef readonly Py_ssize_t size
    cdef int extend(self, double keep, const double *v, double *curvature) except -1 nogil
    cdef int product(self, double *out) except -1 nogil
    cdef void note_step(self, double length) noexcept nogil
