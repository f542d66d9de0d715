"""A diagonal plus a few outer products, inverted on whichever coordinates are free."""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from tmap._runtime.native cimport address_of, simd


def partial_cholesky(double[:, ::1] rows, const int64_t[::1] pivots, const double[::1] diagonal):
    """Turn the rows H[pivots] into V with V'V = H[:, pivots] H[pivots, pivots]^-1 H[pivots]."""
    cdef Py_ssize_t i, j, size = rows.shape[1]
    cdef double pivot, scale
    with nogil:
        for i in range(rows.shape[0]):
            for j in range(i):
                simd.axpy(-rows[j, pivots[i]], &rows[j, 0], &rows[i, 0], size)
            # A column that the earlier ones span has only rounding error left to give.
            pivot = rows[i, pivots[i]]
            scale = 1 / sqrt(pivot) if pivot > 1e-3 * diagonal[pivots[i]] else 0
            for j in range(size):
                rows[i, j] *= scale


cdef class Preconditioner:
    """diag(diagonal) + V'V, for the rows V of `vectors`, by the Woodbury identity."""

    def __init__(self, diagonal, vectors):
        self.inverse, self.vectors = 1 / diagonal, vectors
        self.rank, self.size = vectors.shape
        if not self.rank:
            return
        start = <Py_ssize_t>address_of(vectors)
        self.addresses = (start + np.arange(self.rank) * vectors.strides[0]).view(np.uintp)
        self.inner, self.included = np.eye(self.rank), np.zeros(self.size, np.uint8)
        self.small, self.correction = np.empty(self.rank), np.empty(self.size)
        self.factor = Cholesky(1)
        self.factor.reserve(self.rank)

    cdef void follow(self, const uint8_t *face) noexcept nogil:
        """Keep inner = I + V diag(inverse) V' over the face, and its factor."""
        cdef Py_ssize_t i, j
        cdef double weight
        for j in range(self.size):
            if face[j] == self.included[j]:
                continue
            self.included[j], self.factor.size = face[j], 0
            weight = self.inverse[j] if face[j] else -self.inverse[j]
            for i in range(self.rank):
                self.small[i] = self.vectors[i, j]
                simd.axpy(weight * self.small[i], &self.small[0], &self.inner[i, 0], i + 1)
        if self.factor.size == 0:
            for i in range(self.rank):
                memcpy(
                    self.factor.lower + i * self.factor.stride, &self.inner[i, 0],
                    (i + 1) * sizeof(double),
                )
            self.factor.extend(self.rank)

    cdef void apply(self, const uint8_t *face, const double *r, double *z) noexcept nogil:
        """z = M^-1 r on the face. Off it r must be zero, and z will be."""
        cdef Py_ssize_t j
        for j in range(self.size):
            z[j] = r[j] * self.inverse[j]
        if not self.rank:
            return
        cdef const void **vectors = <const void **>&self.addresses[0]
        self.follow(face)
        simd.f64.dots(vectors, self.rank, 0, self.size, z, &self.small[0], NULL)
        self.factor.substitute(&self.small[0])
        memset(&self.correction[0], 0, self.size * sizeof(double))
        simd.f64.combine(
            vectors, self.rank, 0, self.size, &self.small[0], 1, &self.correction[0], NULL
        )
        for j in range(self.size):
            z[j] -= face[j] * self.correction[j] * self.inverse[j]
