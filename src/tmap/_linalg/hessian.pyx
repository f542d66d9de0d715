"""A Hessian that is known through a Python function."""

import numpy as np

from libc.string cimport memcpy

from tmap._core cimport Hessian
from tmap._runtime.native cimport simd


cdef class FunctionHessian(Hessian):
    """`multiply(v)` returns H v."""

    cdef object multiply
    cdef double[::1] step, image

    def __init__(self, multiply, size):
        self.multiply, self.size = multiply, size
        self.step, self.image = np.zeros(size), np.zeros(size)

    cdef int extend(self, double keep, const double *v, double *curvature) except -1 nogil:
        cdef Py_ssize_t j
        cdef const double[::1] piece
        with gil:
            piece = self.multiply(np.array(<double[:self.size]><double *>v))
            for j in range(self.size):
                self.step[j] = v[j] + (keep * self.step[j] if keep else 0)
                self.image[j] = piece[j] + (keep * self.image[j] if keep else 0)
        curvature[0] = simd.dot(&self.step[0], &self.image[0], self.size)
        return 0

    cdef int product(self, double *out) except -1 nogil:
        memcpy(out, &self.image[0], self.size * sizeof(double))
        return 0
