"""The curvature of a loss in its rows' predictors."""

import numpy as np

from tmap._runtime.native cimport simd

from tmap._runtime import cost as _cost


cdef class RowWeights:
    """A loss's Hessian W in the linear predictor; here the diagonal `w`.

    If `centred`, the intercept follows every step at its optimum, which removes the step's mean.
    If `fleeting`, W changes with the point. Unless `diagonal`, `w` only stands in for it.
    `cost` is that of `weigh`.
    """

    def __init__(self, w, centred, total, fleeting=False):
        self.weights = self.w = w
        self.centred, self.total, self.fleeting = centred, total, fleeting
        self.shift, self.diagonal, self.cost = np.zeros(1), True, _cost.ROW * len(w)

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

    cdef int weigh_many(self, double *u, Py_ssize_t many) except -1 nogil:
        """In place, on vectors that lie one after another. It is for rows that are coupled."""
        raise NotImplementedError

    def mean(self, const double[::1] u):
        """For each class, the constant whose removal leaves u with the least curvature."""
        self.find_shift(&u[0])
        return np.array(self.shift)

    def times(self, const double[::1] u):
        """W u"""
        cdef double[::1] out = np.empty(len(self.w))
        if u.shape[0] != out.shape[0]:
            raise ValueError("the vector does not fit the weights")
        self.shift[:] = 0
        self.weigh(&u[0], &out[0])
        return out.base

    def of_intercepts(self):
        """Their Hessian, if `centred`."""
        return np.array([[self.total]])

    def between_classes(self):
        """For several: minus the product of two of a row's entries couples those classes."""
        raise NotImplementedError

    def add_times(self, const double[::1] constants, double[::1] out):
        """out += W u, where u is a constant for each class."""
        simd.axpy(constants[0], &self.weights[0], &out[0], out.shape[0])

    def solve(self, sums):
        """The Newton step of the intercept, from the gradient's sum in each class."""
        return sums / self.total


cdef class TaskWeights(RowWeights):
    """The same weights for each of several targets, which lie one after another."""

    def __init__(self, RowWeights of_one, tasks):
        super().__init__(np.tile(of_one.w, tasks), of_one.centred, of_one.total)
        self.of_one, self.tasks, self.shift = of_one, tasks, np.zeros(tasks)

    cdef void find_shift(self, const double *u) noexcept nogil:
        cdef Py_ssize_t c, m = self.of_one.weights.shape[0]
        for c in range(self.tasks):
            self.shift[c] = simd.dot(&self.weights[0], u + c * m, m) / self.total

    cdef double weigh(self, const double *u, double *out) noexcept nogil:
        cdef Py_ssize_t c, m = self.of_one.weights.shape[0]
        cdef double curvature = 0
        for c in range(self.tasks):
            self.of_one.shift[0] = self.shift[c]
            curvature += self.of_one.weigh(u + c * m, out + c * m)
        return curvature

    def add_times(self, constants, out):
        out += np.outer(constants, self.of_one.w).ravel()
