"""Hessians that are known through whole products."""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from tmap._runtime.native cimport parts_for, share, simd, team

from tmap._runtime.native import aligned_empty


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


def padded(rows, columns):
    """Zeros, with at least so many columns, in rows of whole cache lines."""
    width = (columns + 15) // 16 * 16 + 8
    zeros = aligned_empty(rows * width, np.float64).reshape(rows, width)
    zeros[:] = 0
    return zeros


cdef class RepeatedHessian(ProductHessian):
    """A `padded` Gram matrix for each task. A coordinate is one of its features, in one task."""

    cdef const double[:, ::1] gram
    cdef const int64_t[::1] features, owners
    cdef double[:, ::1] vectors, images  # with a row for each task, and for each feature
    cdef int threads

    def __init__(self, gram, features, owners, tasks, threads):
        self.gram, self.features, self.owners, self.threads = gram, features, owners, threads
        self.vectors, self.images = padded(tasks, len(gram)), np.empty((len(gram), tasks))
        self.resize(len(features))

    cdef int multiply(self, const double *v, double *out) except -1 nogil:
        cdef Py_ssize_t j, first, count = self.gram.shape[0], tasks = self.vectors.shape[0]
        cdef int part, parts = parts_for(count * count * (2. + tasks) / 10, self.threads)
        for j in range(self.size):
            self.vectors[self.owners[j], self.features[j]] = v[j]
        memset(&self.images[0, 0], 0, 8 * count * tasks)
        for part in prange(parts, num_threads=team(parts, self.threads), schedule="static"):
            first = share(count, parts, part)
            simd.f64.products(
                &self.gram[first, 0], share(count, parts, part + 1) - first, &self.vectors[0, 0],
                tasks, self.gram.shape[1], (count + 7) // 8 * 8, 1, &self.images[first, 0], tasks,
            )
        for j in range(self.size):
            out[j] = self.images[self.features[j], self.owners[j]]
        return 0
