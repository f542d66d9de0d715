"""A Cholesky factor that gains and loses rows.

It factors H + diag(ridge). A ridge is the least that keeps its pivot clear of rounding error,
so a singular H gives a long step along its null space instead of a failure.
"""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

from tmap._runtime.native cimport address_of, SIMD_BLOCK, parts_for, share, simd, team

from tmap._runtime.native import aligned_empty


cdef double RIDGE = 2e-15


cdef class Cholesky:
    """Row i of the factor is at `lower + i * stride`."""

    def __init__(self, threads):
        self.threads = threads

    cdef int reserve(self, Py_ssize_t capacity) except -1:
        if capacity <= self.capacity:
            return 0
        cdef Py_ssize_t i, stride = (capacity + 15) // 16 * 16 + 8
        storage = aligned_empty(capacity * stride, np.float64)
        cdef double *lower = <double *>address_of(storage)
        cdef double[:, ::1] work = np.empty((3, capacity))
        cdef double[::1] ridge = work[0]
        self.cosines, self.sines = work[1], work[2]
        for i in range(self.size):
            memcpy(&lower[i * stride], self.lower + i * self.stride, (i + 1) * sizeof(double))
            ridge[i] = self.ridge[i]
        self.storage, self.lower, self.ridge = storage, lower, ridge
        self.capacity, self.stride = capacity, stride
        return 0

    cdef void extend(self, Py_ssize_t size) noexcept nogil:
        """Factor the rows up to `size`, which the caller has filled from H up to the diagonal."""
        cdef Py_ssize_t i, j, left, top, width, stride = self.stride
        cdef double *lower = self.lower
        cdef int part, parts
        if size == self.size:
            return
        for i in range(self.size, size):
            self.ridge[i] = RIDGE * sqrt(i + 1.) * lower[i * stride + i]
            lower[i * stride + i] += self.ridge[i]
            for j in range(i + 1, (i // SIMD_BLOCK + 1) * SIMD_BLOCK):
                lower[i * stride + j] = 0
        for left from 0 <= left < size by SIMD_BLOCK:
            width = min(<Py_ssize_t>SIMD_BLOCK, size - left)
            top = max(self.size, left)
            if top < left + width:
                simd.f64.products(
                    lower + top * stride, left + width - top, lower + left * stride, width,
                    stride, left, -1, lower + top * stride + left, stride,
                )
                for i in range(top, left + width):
                    self.finish_row(i, left)
                top = left + width
            parts = parts_for(2. * (size - top) * (left + 32), self.threads)
            if parts > 1:
                for part in prange(parts, num_threads=team(parts, self.threads), schedule="static"):
                    self.eliminate(
                        top + share(size - top, parts, part),
                        top + share(size - top, parts, part + 1), left,
                    )
            else:  # even a team of one costs a system call
                self.eliminate(top, size, left)
        self.size = size

    cdef void eliminate(self, Py_ssize_t first, Py_ssize_t last, Py_ssize_t left) noexcept nogil:
        """Finish a block of columns in the rows first:last, which lie below it."""
        cdef double *rows = self.lower + first * self.stride
        cdef const double *above = self.lower + left * self.stride
        if first < last:
            simd.f64.products(
                rows, last - first, above, SIMD_BLOCK, self.stride, left, -1, rows + left,
                self.stride,
            )
            simd.solve_block(above + left, rows + left, last - first, self.stride)

    cdef void finish_row(self, Py_ssize_t i, Py_ssize_t left) noexcept nogil:
        cdef double *row = self.lower + i * self.stride
        cdef const double *above
        cdef Py_ssize_t j, k
        cdef double rest, pivot
        for j in range(left, i + 1):
            above, rest = self.lower + j * self.stride, row[j]
            for k in range(left, j):
                rest -= row[k] * above[k]
            row[j] = rest / above[j] if j < i else rest
        if not row[i] >= self.ridge[i]:
            pivot = self.ridge[i] + 4 * fabs(row[i])
            self.ridge[i] += pivot - row[i]
            row[i] = pivot
        row[i] = sqrt(row[i])

    cdef void remove(self, Py_ssize_t position) noexcept nogil:
        """Drop a row and its column, restoring the triangle by Givens rotations."""
        cdef Py_ssize_t i, j, k, rows, stride = self.stride
        cdef double *cosines = &self.cosines[0]
        cdef double *sines = &self.sines[0]
        cdef double *row
        cdef double carry[4]
        cdef double entry, length
        # Along a row each rotation waits for the last, so four rows go together.
        for i in range(position + 1, self.size, 4):
            rows = min(4, self.size - i)
            row = self.lower + i * stride
            for k in range(rows):
                memcpy(row + (k - 1) * stride, row + k * stride, position * sizeof(double))
                carry[k] = row[k * stride + position]
            if rows == 4:
                for j in range(position, i - 1):
                    for k in range(4):
                        entry = row[k * stride + j + 1]
                        row[(k - 1) * stride + j] = cosines[j] * carry[k] + sines[j] * entry
                        carry[k] = cosines[j] * entry - sines[j] * carry[k]
            for k in range(rows):
                for j in range(i - 1 if rows == 4 else position, i + k - 1):
                    entry = row[k * stride + j + 1]
                    row[(k - 1) * stride + j] = cosines[j] * carry[k] + sines[j] * entry
                    carry[k] = cosines[j] * entry - sines[j] * carry[k]
                j, entry = i + k - 1, row[k * stride + i + k]
                length = sqrt(carry[k] * carry[k] + entry * entry)
                cosines[j], sines[j] = carry[k] / length, entry / length
                row[(k - 1) * stride + j] = length
                self.ridge[j] = self.ridge[j + 1]
        self.size -= 1

    cdef void substitute(self, double *v) noexcept nogil:
        """v <- (H + diag(ridge))^-1 v"""
        cdef Py_ssize_t i
        cdef const double *row
        for i in range(self.size):
            row = self.lower + i * self.stride
            v[i] = (v[i] - simd.dot(row, v, i)) / row[i]
        for i in range(self.size - 1, -1, -1):
            row = self.lower + i * self.stride
            v[i] /= row[i]
            simd.axpy(-v[i], row, v, i)

    def append(self, const double[:, ::1] rows):
        """Add rows of H, each given up to the diagonal."""
        cdef Py_ssize_t i, size = self.size + rows.shape[0]
        if rows.shape[1] != size:
            raise ValueError("the rows do not fit the factor")
        self.reserve(size)
        for i in range(self.size, size):
            memcpy(self.lower + i * self.stride, &rows[i - self.size, 0], (i + 1) * sizeof(double))
        with nogil:
            self.extend(size)

    def delete(self, Py_ssize_t position):
        if not 0 <= position < self.size:
            raise IndexError(position)
        self.remove(position)

    def solve(self, rhs):
        result = np.array(rhs, np.float64).reshape(self.size)
        cdef double[::1] v = result
        self.substitute(&v[0])
        return result
