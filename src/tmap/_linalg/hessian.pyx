"""Hessians that are known through whole products."""

import numpy as np

from libc.string cimport memcpy

from tmap._runtime.native cimport simd


cdef class ProductHessian(Hessian):
    """A subclass gives `multiply`."""

    cdef int resize(self, Py_ssize_t size) except -1:
        self.size = size
        self.step, self.image, self.piece = np.zeros((3, size))
        return 0

    cdef int multiply(self, const double *v, double *out) except -1 nogil:
        """out = H v"""
        raise NotImplementedError

    cdef int extend(self, double keep, const double *v, double *curvature) except -1 nogil:
        cdef Py_ssize_t j
        self.multiply(v, &self.piece[0])
        for j in range(self.size):
            self.step[j] = v[j] + (keep * self.step[j] if keep else 0)
            self.image[j] = self.piece[j] + (keep * self.image[j] if keep else 0)
        curvature[0] = simd.dot(&self.step[0], &self.image[0], self.size)
        return 0

    cdef int product(self, double *out) except -1 nogil:
        memcpy(out, &self.image[0], self.size * sizeof(double))
        return 0


cdef class FunctionHessian(ProductHessian):
    """`function(v)` returns H v."""

    cdef object function

    def __init__(self, function, size):
        self.function = function
        self.resize(size)

    cdef int multiply(self, const double *v, double *out) except -1 nogil:
        with gil:
            product = self.function(np.array(<double[:self.size]><double *>v))
            np.asarray(<double[:self.size]>out)[:] = product
        return 0
