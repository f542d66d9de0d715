"""The Hessian of packed sparse columns, in single precision."""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memset

from tmap._core cimport Hessian
from tmap._matrix.matrix cimport Matrix
from tmap._matrix.packed cimport Packed
from tmap._runtime.native cimport SIMD_PANEL, Segment, add_parts, simd, team

from tmap._matrix.curvature import PackedCurvature
from tmap._matrix.dense import in_place
from tmap._matrix.pairs import PairedRows
from tmap._runtime.native import aligned_empty


cdef class Roundable(Packed):
    """`Packed`, with a float32 Hessian where that is accurate enough, and a sparse Gram kernel."""

    def curvature(self, weights, precise, shifted=None):
        if self.roundable and weights.diagonal and not precise:
            rounded = PackedCurvature(self, shifted, weights, precise)
            if rounded.keeps_its_digits():
                return rounded
        return super().curvature(weights, precise, shifted)

    def gram_rows(self, classes):
        return PairedRows(self.m, classes, self.threads)

    def rounded_hessian(self, shifts, weights):
        return RoundedHessian(self, shifts, weights.w, weights.centred)

    def split_hessian(self, w, full, values, double scale, means):
        """The Hessian, with its rows for the columns `full` read from the dense `values`."""
        table = self.table.copy()
        table["size"][:, full] = 0
        rest = Packed(
            table, self.facts, self.m, self.height, self.single, self.owner, self.threads,
            self.tally,
        )
        rows = in_place(values.T, self.threads)
        return SplitHessian(RoundedHessian(rest, 0.0, w, True), full, rows, scale, means)


cdef class RoundedHessian(Hessian):
    """A'WA in single precision, where A is a Packed matrix plus `shifts`.

    It is held as the Hessian of the centred columns, whose diagonal is `variation`, plus the
    outer product of `means`. That is left out if `centred`.
    """

    cdef Packed matrix
    cdef float[::1] w, image, weighted  # w over its largest; scale * A s; their product
    cdef double largest, total, scale, mean, along_means
    cdef double[:, ::1] sums
    cdef double[::1] column_sums, outer
    cdef object panels  # zero between uses
    cdef readonly object variation, means
    cdef readonly object squares  # of the rounded values, before any centring

    def __init__(self, Packed matrix, shifts, const double[::1] w, bint centred):
        cdef Py_ssize_t i, padded = matrix.blocks * matrix.height
        self.matrix, self.size = matrix, matrix.n
        self.w, self.image, self.weighted = aligned_empty(3 * padded, np.float32).reshape(3, -1)
        self.sums = np.empty((matrix.blocks, 2))
        self.largest = np.asarray(w).max() or 1.0
        cdef double inverse = 1 / self.largest
        with nogil:
            for i in range(matrix.m):
                self.w[i] = w[i] * inverse if w[i] * inverse > 1e-18 else 0
            for i in range(matrix.m, padded):
                self.w[i] = 0
        self.total = np.asarray(w).sum() * inverse
        squares = np.zeros((matrix.parts, self.size))
        cdef double[:, ::1] partial_squares = squares
        self.column_sums = column_sums = np.empty(self.size)
        with nogil:
            self.dots(&self.w[0], &self.column_sums[0], &partial_squares[0, 0])
        squares = squares.sum(axis=0)
        means = column_sums / self.total
        self.squares = self.largest * squares
        self.variation = self.largest * np.maximum(squares - column_sums * means, 1e-6 * squares)
        weight = 0 if centred else (self.total * self.largest) ** 0.5
        self.outer = self.means = weight * (means + matrix.facts[0] + shifts)

    cdef void dots(self, const float *u, double *out, double *squares) noexcept nogil:
        cdef Py_ssize_t block
        cdef int part, parts = self.matrix.parts
        self.matrix.tally.entries += self.matrix.entries
        for part in prange(parts, num_threads=team(parts, self.matrix.threads), schedule="static"):
            memset(&self.matrix.partial[part, 0], 0, self.size * sizeof(double))
            for block in range(self.matrix.first_block(part), self.matrix.first_block(part + 1)):
                simd.segments_dots(
                    self.matrix.segments + block * self.size, self.size,
                    u + block * self.matrix.height, &self.matrix.partial[part, 0],
                    squares + part * self.size if squares else NULL,
                )
        add_parts(&self.matrix.partial[0, 0], parts, self.size, out)

    cdef int extend(self, double keep, const double *v, double *curvature) except -1 nogil:
        cdef Py_ssize_t block, j, top, height = self.matrix.height
        cdef double peak = 0, first = 0, second = 0
        self.along_means = keep * self.along_means if keep else 0
        self.along_means += simd.dot(&self.outer[0], v, self.size)
        if keep == 0:
            for j in range(self.size):
                peak = max(peak, fabs(v[j]))
            self.scale = 1 / peak if peak > 0 else 1
        else:
            self.scale /= keep
        self.matrix.count_forward(v)
        for block in prange(
            self.matrix.blocks, num_threads=team(self.matrix.parts, self.matrix.threads),
            schedule="static",
        ):
            top = block * height
            if keep == 0:
                memset(&self.image[top], 0, height * sizeof(float))
            simd.segments_combine(
                self.matrix.segments + block * self.size, self.size, v, self.scale, &self.image[top]
            )
            self.sums[block, 0] = self.sums[block, 1] = 0
            simd.weigh(
                &self.w[top], &self.image[top], height, &self.weighted[top], &self.sums[block, 0]
            )
        for block in range(self.matrix.blocks):
            first += self.sums[block, 0]
            second += self.sums[block, 1]
        self.mean = first / self.total
        curvature[0] = (second - first * self.mean) * self.largest / self.scale / self.scale
        curvature[0] += self.along_means * self.along_means
        return 0

    cdef int product(self, double *out) except -1 nogil:
        cdef Py_ssize_t j
        self.dots(&self.weighted[0], out, NULL)
        for j in range(self.size):
            out[j] = (out[j] - self.mean * self.column_sums[j]) * (self.largest / self.scale)
        simd.axpy(self.along_means, &self.outer[0], out, self.size)
        return 0

    def rows(self, const int64_t[::1] chosen, const int64_t[::1] others):
        """The centred Hessian's [chosen][:, others], for at most SIMD_PANEL chosen columns."""
        cdef Py_ssize_t block, i, j, height = self.matrix.height, count = others.shape[0]
        cdef int part, parts = self.matrix.parts
        cdef const Segment *segments
        cdef const float *w
        cdef float *panel
        if self.panels is None:
            self.panels = aligned_empty(parts * height * SIMD_PANEL, np.float32)
            self.panels[:] = 0
        cdef float[::1] panels = self.panels
        partial = np.zeros((parts, count, SIMD_PANEL))
        cdef double[:, :, ::1] sums = partial
        for part in prange(
            parts, nogil=True, num_threads=team(parts, self.matrix.threads), schedule="static"
        ):
            panel = &panels[part * height * SIMD_PANEL]
            for block in range(self.matrix.first_block(part), self.matrix.first_block(part + 1)):
                segments, w = self.matrix.segments + block * self.size, &self.w[block * height]
                for j in range(chosen.shape[0]):
                    spread(segments[chosen[j]], w, panel + j)
                for i in range(count):
                    simd.segment_panel(segments + others[i], panel, &sums[part, i, 0])
                for j in range(chosen.shape[0]):
                    wipe(segments[chosen[j]], panel + j)
        self.matrix.tally.entries += self.matrix.entries * count / self.size
        column_sums = np.asarray(self.column_sums)
        result = np.outer(column_sums[chosen] / -self.total, column_sums[others])
        result += partial.sum(axis=0).T[:chosen.shape[0]]
        return result * self.largest


cdef class SplitHessian(Hessian):
    """Dense rows for the full columns, products for the rest, and the outer product of `means`."""

    cdef Hessian rest
    cdef Matrix rows
    cdef const int64_t[::1] full
    cdef const double[::1] means
    cdef double[::1] step, image, piece, spare  # s on the full columns, and `rows` times s and v
    cdef double scale, along_means

    def __init__(self, Hessian rest, full, Matrix rows, double scale, means):
        self.rest, self.full, self.rows, self.scale, self.means = rest, full, rows, scale, means
        self.step, self.image, self.piece = np.zeros((3, len(full)))
        self.size, self.spare = rest.size, np.empty(rest.size)

    cdef int extend(self, double keep, const double *v, double *curvature) except -1 nogil:
        cdef Py_ssize_t i
        self.rest.extend(keep, v, curvature)
        self.rows.forward(v, &self.piece[0])
        for i in range(self.full.shape[0]):
            self.step[i] = v[self.full[i]] + (keep * self.step[i] if keep else 0)
            self.image[i] = self.scale * self.piece[i] + (keep * self.image[i] if keep else 0)
            curvature[0] += 2 * self.step[i] * self.image[i]
        self.along_means = keep * self.along_means if keep else 0
        self.along_means += simd.dot(&self.means[0], v, self.size)
        curvature[0] += self.along_means * self.along_means
        return 0

    cdef int product(self, double *out) except -1 nogil:
        cdef Py_ssize_t i
        self.rest.product(out)
        self.rows.adjoint(&self.step[0], &self.spare[0])
        simd.axpy(self.scale, &self.spare[0], out, self.size)
        simd.axpy(self.along_means, &self.means[0], out, self.size)
        for i in range(self.full.shape[0]):
            out[self.full[i]] += self.image[i]
        return 0


cdef void spread(Segment s, const float *w, float *column) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(s.size):
        column[s.rows[i] * SIMD_PANEL] = w[s.rows[i]] * (s.rounded[i] if s.rounded else 1)


cdef void wipe(Segment s, float *column) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(s.size):
        column[s.rows[i] * SIMD_PANEL] = 0
