"""Matrices that can be read a strip of rows at a time, on any of their columns.

Several threads may read strips at once. Vectors cover only the strip's rows, or its columns.
"""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.string cimport memset

from tmap._runtime.native cimport DenseLoops, parts_for, share, simd, team

from tmap._matrix.curvature import CoupledCurvature, TiledCurvature
from tmap._runtime import cost as _cost

include "panels.pxi"
include "gram_rows.pxi"


cdef struct Products:
    # With `many` vectors. Each part has a stretch of `spare`: its scratch, and then its sums.
    void *matrix
    const int64_t *columns
    Py_ssize_t count, many, stretch
    const double *vectors
    double *out
    double *spare


cdef class Tiled(Matrix):
    """Except in `load`, a strip starts at a multiple of `grain` and is within `strip_height`."""

    in_strips = True
    panel_rows = PANEL_ROWS

    cdef Py_ssize_t strip_height(self, Py_ssize_t columns) noexcept nogil:
        """A multiple of `grain` at which so many columns are likely to stay in the cache."""
        return self.grain

    cdef double column_cost(self, Py_ssize_t column) noexcept nogil:
        """Its share of a product over all strips, in the units of `_runtime.cost`."""
        return 0

    cdef void add_strip(self, const Strip *strip, const double *v, double *out) noexcept nogil:
        """out += A v"""

    cdef void dot_strip(self, const Strip *strip, const double *u, double *out) noexcept nogil:
        """out += A'u"""

    cdef void square_strip(self, const Strip *strip, const double *w, double *out) noexcept nogil:
        """out += the sums of w * column^2"""

    cdef void load(
        self, const Strip *strip, const double *centre, const double *scale, bint single,
        char *out, Py_ssize_t stride,
    ) noexcept nogil:
        """Write (A - centre) * scale on at most PANEL_ROWS, with columns `stride` bytes apart."""

    cdef int strip_parts(self, double cost) noexcept nogil:
        return min(parts_for(8 * cost, self.threads), (self.m + self.grain - 1) // self.grain)

    cdef void each_strip(
        self, StripWork work, void *context, int parts, Py_ssize_t columns
    ) noexcept nogil:
        """Call `work` on every strip. A part takes its own in order."""
        cdef Py_ssize_t height = self.strip_height(columns)
        cdef int part
        if parts == 1:  # even a team of one costs a system call
            run_part(self, work, context, height, 1, 0)
            return
        for part in prange(parts, num_threads=team(parts, self.threads), schedule="static"):
            run_part(self, work, context, height, parts, part)

    cdef int forward_many(self, const double *v, Py_ssize_t many, double *out) except -1 nogil:
        cdef Py_ssize_t j
        cdef int parts = self.strip_parts(many * self.entries / 10)
        cdef int64_t *columns = <int64_t *>self.spare.reserve(
            8 * (self.n + parts * self.strip_scratch)
        )
        cdef Products job = Products(
            <void *>self, columns, self.n, many, self.strip_scratch, v, out,
            <double *>(columns + self.n),
        )
        for j in range(self.n):
            columns[j] = j
        self.each_strip(forward_strip, &job, parts, self.n)
        self.tally.entries += self.entries
        return 0

    cdef int adjoint_many(
        self, const int64_t *columns, Py_ssize_t count, const double *u, Py_ssize_t many,
        double *out,
    ) except -1 nogil:
        cdef Py_ssize_t c, j, stretch = self.strip_scratch + count * many + 8
        cdef double cost = 0
        for j in range(count):
            cost += many * self.column_cost(columns[j])
        cdef int part, parts = self.strip_parts(cost)
        cdef double *spare = <double *>self.spare.reserve(8 * parts * stretch)
        cdef double *sums = spare + self.strip_scratch
        cdef Products job = Products(<void *>self, columns, count, many, stretch, u, out, spare)
        memset(spare, 0, 8 * parts * stretch)
        self.each_strip(adjoint_strip, &job, parts, count)
        for part in range(1, parts):
            simd.axpy(1, sums + part * stretch, sums, count * many)
        for j in range(count):
            for c in range(many):
                out[j * many + c] = sums[c * count + j]
        self.tally.entries += self.entries * count / self.n
        return 0

    def curvature(self, weights, precise, shifted=None):
        kind = TiledCurvature if weights.diagonal else CoupledCurvature
        return kind(self, shifted, weights, precise)

    def summary_pays(self, solves):
        return _cost.summary_pays(self.m, self.n, solves * self.product_cost)

    def gram_rows(self, classes):
        return GramRows(self.m, classes, self.threads)

    def gram(self, w, centre, Py_ssize_t start, bint precise, Clock clock, bint with_ones=False):
        """Rows `start:` of (A - centre)' diag(w) (A - centre), valid up to the diagonal.

        Unless `precise`, the products are in float32. `with_ones` puts a column of ones first.
        """
        cdef double largest = w.max() or 1.0
        scales = w / largest
        used = np.sqrt(scales, out=scales) > (0 if precise else LEAST_SCALE)
        scales *= used
        cdef const double[::1] scale = scales, centres = np.append(np.zeros(<int>with_ones), centre)
        cdef const int64_t[::1] columns = np.arange(-<int>with_ones, self.n, dtype=np.int64)
        cdef Py_ssize_t count = len(columns)
        cdef Chosen chosen = Chosen(&columns[0], NULL, &centres[0], count, with_ones, NULL, 0)
        result = np.zeros((count - start, count))
        cdef double[:, ::1] out = result
        cdef Panels panels = Panels(self.threads)
        with nogil:
            panels.gram(self, &chosen, &scale[0], start, not precise, &out[0, 0], clock)
        self.tally.entries += self.entries * np.count_nonzero(used) / self.m
        if largest != 1:
            result *= largest
        return result

    def class_gram_cost(self, features, Py_ssize_t classes, bint precise):
        cdef const int64_t[::1] columns = np.concatenate([np.zeros(classes, np.int64), features])
        cdef Chosen chosen = Chosen(&columns[0], NULL, NULL, len(columns), classes, NULL, 0)
        return (<GramRows>self.gram_rows(classes)).cost(self, &chosen, 0, not precise)

    def class_gram(self, features, owners, centre, RowWeights weights, bint precise, Clock clock):
        """The Hessian in each class's intercept, then in these centred columns of these classes.

        It is valid up to the diagonal, and comes with whether it was rounded to float32.
        """
        cdef Py_ssize_t classes = len(weights.w) // self.m, count = classes + len(features)
        cdef const int64_t[::1] columns = np.concatenate([np.zeros(classes, np.int64), features])
        cdef const int64_t[::1] whose = np.concatenate([np.arange(classes), owners])
        cdef const double[::1] centres = np.concatenate([np.zeros(classes), centre])
        cdef const double[::1] shared = weights.between_classes()
        cdef Chosen chosen = Chosen(&columns[0], &whose[0], &centres[0], count, classes, NULL, 0)
        cdef double[:, ::1] out = np.empty((count, count))
        cdef GramRows rows = self.gram_rows(classes)
        cdef bint rounded
        with nogil:
            rows.weigh(&weights.weights[0], &shared[0])
            rounded = rows.fill(self, &chosen, 0, not precise, &out[0, 0], clock)
        self.tally.entries += 2 * self.entries
        return out.base, rounded

    def coupled_gram_cost(self, RowWeights weights, Py_ssize_t start):
        cdef const int64_t[::1] columns = np.arange(self.n, dtype=np.int64)
        cdef Chosen chosen = Chosen(&columns[0], NULL, NULL, self.n, 0, NULL, 0)
        return CoupledRows(weights).cost(self, &chosen, start, False)

    def coupled_gram(self, RowWeights weights, Py_ssize_t start, Clock clock):
        """Rows `start:` of A'WA, valid up to the diagonal."""
        cdef const int64_t[::1] columns = np.arange(self.n, dtype=np.int64)
        cdef const double[::1] centres = np.zeros(self.n)
        cdef Chosen chosen = Chosen(&columns[0], NULL, &centres[0], self.n, 0, NULL, 0)
        cdef double[:, ::1] out = np.empty((self.n - start, self.n))
        cdef GramRows rows = CoupledRows(weights)
        with nogil:
            rows.fill(self, &chosen, start, False, &out[0, 0], clock)
        return out.base

    def written_out(self, const double[::1] centre, const double[::1] scales, Py_ssize_t first=0):
        """The transpose of (A - centre) * scales, on as many rows from `first` as have a scale."""
        cdef const int64_t[::1] columns = np.arange(self.n, dtype=np.int64)
        cdef Py_ssize_t top, m = len(scales)
        cdef double[:, ::1] out = np.empty((self.n, m))
        cdef int parts = parts_for(2. * m * self.n, self.threads)
        cdef Strip strip
        for top in prange(
            0, m, <int>PANEL_ROWS, nogil=True, num_threads=team(parts, self.threads),
            schedule="static",
        ):
            strip = Strip(&columns[0], self.n, first + top, min(<int>PANEL_ROWS, m - top), NULL)
            self.load(&strip, &centre[0], &scales[top], False, <char *>&out[0, top], 8 * m)
        return out.base


cdef void run_part(
    Tiled matrix, StripWork work, void *context, Py_ssize_t height, int parts, int part
) noexcept nogil:
    cdef Py_ssize_t grains = (matrix.m + matrix.grain - 1) // matrix.grain
    cdef Py_ssize_t row = share(grains, parts, part) * matrix.grain
    cdef Py_ssize_t end = min(share(grains, parts, part + 1) * matrix.grain, matrix.m)
    while row < end:
        work(context, part, row, min(height, end - row))
        row += height


cdef void forward_strip(void *context, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
    cdef Products *job = <Products *>context
    cdef Strip strip = Strip(job.columns, job.count, row, rows, job.spare + part * job.stretch)
    cdef Py_ssize_t c, m = (<Tiled>job.matrix).m
    for c in range(job.many):
        memset(job.out + c * m + row, 0, rows * sizeof(double))
        (<Tiled>job.matrix).add_strip(&strip, job.vectors + c * job.count, job.out + c * m + row)


cdef void adjoint_strip(void *context, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
    cdef Products *job = <Products *>context
    cdef Strip strip = Strip(job.columns, job.count, row, rows, job.spare + part * job.stretch)
    cdef double *sums = strip.scratch + (<Tiled>job.matrix).strip_scratch
    cdef Py_ssize_t c, m = (<Tiled>job.matrix).m
    for c in range(job.many):
        (<Tiled>job.matrix).dot_strip(&strip, job.vectors + c * m + row, sums + c * job.count)
