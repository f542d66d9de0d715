"""Hessians in double precision: a Python function, and A'WA over any matrix."""

import numpy as np

from libc.string cimport memcpy

from tmap._core cimport Hessian
from tmap._matrix.matrix cimport Matrix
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


cdef class RowWeights:
    """A loss's Hessian W in the linear predictor; here the diagonal `w`.

    If `centred`, the intercept follows every step at its optimum, which removes the step's mean.
    """

    cdef readonly object w
    cdef readonly bint centred
    cdef const double[::1] weights
    cdef double[::1] shift
    cdef readonly double total

    def __init__(self, w, centred, total):
        self.weights = self.w = w
        self.centred, self.total = centred, total
        self.shift = np.zeros(1)

    cdef void find_shift(self, const double *u) noexcept nogil:
        self.shift[0] = simd.dot(&self.weights[0], u, self.weights.shape[0]) / self.total

    cdef void remove_shift(self, double *u) noexcept nogil:
        cdef Py_ssize_t c, i, m = self.weights.shape[0] // self.shift.shape[0]
        for c in range(self.shift.shape[0]):
            for i in range(c * m, (c + 1) * m):
                u[i] -= self.shift[c]

    cdef double weigh(self, const double *u, double *out) noexcept nogil:
        """out = W (u - shift); returns u . out"""
        cdef Py_ssize_t i
        cdef double shift = self.shift[0]
        for i in range(self.weights.shape[0]):
            out[i] = self.weights[i] * (u[i] - shift)
        return simd.dot(u, out, self.weights.shape[0])

    def mean(self, const double[::1] u):
        """For each class, the constant whose removal leaves u with the least curvature."""
        self.find_shift(&u[0])
        return np.array(self.shift)

    def add_times(self, const double[::1] constants, double[::1] out):
        """out += W u, where u is a constant for each class."""
        simd.axpy(constants[0], &self.weights[0], &out[0], out.shape[0])

    def solve(self, sums):
        """The Newton step of the intercept, from the gradient's sum in each class."""
        return sums / self.total


cdef class SoftmaxWeights(RowWeights):
    """weight * (diag(p) - p p') for each row. Vectors hold one class after another."""

    cdef const double[:, ::1] p, inverse
    cdef const double[::1] row_weight
    cdef double[::1] row_mean, sums
    cdef double total_weight

    def __init__(self, probabilities, row_weight, centred):
        classes, m = probabilities.shape
        weighted = probabilities * row_weight
        w = weighted * np.maximum(1 - probabilities, 1e-16)
        super().__init__(w.ravel(), centred, 0)
        self.p, self.row_weight, self.total_weight = probabilities, row_weight, row_weight.sum()
        self.shift, self.sums, self.row_mean = np.zeros(classes), np.empty(classes), np.empty(m)
        if centred:
            # The diagonal is rebuilt from the rest, as 1 - p loses its digits near p = 1.
            coupling = np.einsum("ci,di->cd", weighted, probabilities) + 1e-20 * self.total_weight
            np.fill_diagonal(coupling, 0)
            hessian = np.diag(coupling.sum(axis=1)) - coupling
            scale = np.outer(*2 * [hessian.diagonal() ** -0.5])
            self.inverse = np.linalg.pinv(hessian * scale, 1e-13, hermitian=True) * scale

    cdef void find_row_means(self, const double *u) noexcept nogil:
        cdef Py_ssize_t c, i, m = self.p.shape[1]
        self.row_mean[:] = 0
        for c in range(self.p.shape[0]):
            for i in range(m):
                self.row_mean[i] += self.p[c, i] * (u[c * m + i] - self.shift[c])

    cdef void find_shift(self, const double *u) noexcept nogil:
        cdef Py_ssize_t c, i, m = self.p.shape[1], classes = self.p.shape[0]
        cdef double total, deviation
        # A constant common to all classes has no curvature, but would cost u its digits.
        for c in range(classes):
            self.shift[c] = simd.dot(&self.row_weight[0], u + c * m, m) / self.total_weight
        self.find_row_means(u)
        for c in range(classes):
            total = 0
            for i in range(m):
                deviation = u[c * m + i] - self.shift[c] - self.row_mean[i]
                total += self.row_weight[i] * self.p[c, i] * deviation
            self.sums[c] = total
        for c in range(classes):
            self.shift[c] += simd.dot(&self.inverse[c, 0], &self.sums[0], classes)

    cdef double weigh(self, const double *u, double *out) noexcept nogil:
        cdef Py_ssize_t c, i, m = self.p.shape[1]
        cdef double curvature = 0, deviation
        self.find_row_means(u)
        for c in range(self.p.shape[0]):
            for i in range(m):
                deviation = u[c * m + i] - self.shift[c] - self.row_mean[i]
                out[c * m + i] = self.row_weight[i] * self.p[c, i] * deviation
                curvature += out[c * m + i] * deviation
        return curvature

    def add_times(self, constants, out):
        p = np.asarray(self.p)
        deviations = constants[:, None] - np.einsum("ci,c->i", p, constants)
        out += (p * deviations * self.row_weight).ravel()

    def solve(self, sums):
        return (np.asarray(self.inverse) * sums).sum(axis=1)


cdef class MatrixHessian(Hessian):
    """A'WA"""

    cdef Matrix matrix
    cdef RowWeights weights
    cdef double[::1] image, weighted

    def __init__(self, Matrix matrix, RowWeights weights):
        self.matrix, self.weights, self.size = matrix, weights, matrix.n
        self.image, self.weighted = np.empty(matrix.m), np.empty(matrix.m)

    cdef int extend(self, double keep, const double *v, double *curvature) except -1 nogil:
        cdef Py_ssize_t i
        if keep == 0:
            self.matrix.forward(v, &self.image[0])
        else:
            self.matrix.forward(v, &self.weighted[0])
            for i in range(self.matrix.m):
                self.image[i] = keep * self.image[i] + self.weighted[i]
        if self.weights.centred:
            # Huge column means leave a rounding error in the shift, which a second round removes.
            self.weights.find_shift(&self.image[0])
            self.weights.remove_shift(&self.image[0])
            self.weights.find_shift(&self.image[0])
        curvature[0] = self.weights.weigh(&self.image[0], &self.weighted[0])
        return 0

    cdef int product(self, double *out) except -1 nogil:
        return self.matrix.adjoint(&self.weighted[0], out)
