from tmap._core cimport Hessian


cdef class ProductHessian(Hessian):
    cdef double[::1] step, image, piece
    cdef int resize(self, Py_ssize_t size) except -1
    cdef int multiply(self, const double *v, double *out) except -1 nogil
