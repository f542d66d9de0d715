"""The Gram matrix of any matrix that can write out a dense panel of itself."""

import numpy as np

from cython.parallel cimport prange
from libc.string cimport memset

from tmap._runtime.native cimport Clock, DenseLoops, parts_for, share, simd, team

from tmap._matrix.curvature import TiledCurvature
from tmap._runtime.native import aligned_empty


cdef enum:
    PANEL_BYTES = 4 * PANEL_ROWS
    TILE = 120  # panel columns that fit the L2 cache


cdef class Tiled(Matrix):
    cdef void load(
        self, Py_ssize_t row, Py_ssize_t rows, Py_ssize_t first, Py_ssize_t last,
        const double *centre, const double *scale, bint single, char *out, Py_ssize_t stride,
    ) noexcept nogil:
        """Write (A - centre) * scale on some rows, for columns first:last, `stride` bytes apart."""

    def curvature(self, weights, precise, shifted=None):
        return TiledCurvature(self, shifted, weights, precise)

    def gram(self, w, const double[::1] centre, Py_ssize_t start, bint precise, Clock clock):
        """Rows `start:` of (A - centre)' diag(w) (A - centre), valid up to the diagonal.

        Unless `precise`, the products are in float32.
        """
        cdef double largest = w.max() or 1.0
        scales = np.sqrt(w / largest)
        if not precise:
            scales[scales < 1e-9] = 0  # their products would be subnormal, and slow
        cdef const double[::1] scale = scales
        cdef Py_ssize_t fresh = self.n - start, row = 0, rows
        cdef GramJob job = GramJob(
            &scale[0], &centre[0], start, PANEL_BYTES // (8 if precise else 4), not precise
        )
        # Threads with rows of their own never wait for each other, but each needs its own sums.
        cdef int part, parts = parts_for(<double>self.m * self.n * (1 + fresh / 32.), self.threads)
        cdef int copies = parts if fresh * self.n <= 400 * 400 and self.m > job.height else 1
        sums = np.zeros((copies, fresh, self.n))
        cdef double[:, :, ::1] out = sums
        cdef unsigned char[::1] panels = aligned_empty(copies * self.n * PANEL_BYTES, np.uint8)
        cdef Py_ssize_t between_polls = job.height * copies * (1 + 4000000 // (fresh * self.n))
        with nogil:
            while row < self.m:
                rows = min(between_polls, self.m - row)
                if copies == 1:  # outside any prange, or each of its teams would be new threads
                    self.add_gram(&job, row, row + rows, <char *>&panels[0], &out[0, 0, 0], parts)
                else:
                    for part in prange(
                        copies, num_threads=team(copies, self.threads), schedule="static"
                    ):
                        self.add_gram(
                            &job, row + share(rows, copies, part),
                            row + share(rows, copies, part + 1),
                            <char *>&panels[part * self.n * PANEL_BYTES], &out[part, 0, 0], 1,
                        )
                row += rows
                if clock.poll():
                    break
        self.tally.entries += self.entries
        result = sums.sum(axis=0) if copies > 1 else sums[0]
        if largest != 1:
            result *= largest
        return result

    cdef void add_gram(
        self, const GramJob *job, Py_ssize_t row, Py_ssize_t end, char *panel, double *out,
        int parts,
    ) noexcept nogil:
        cdef const DenseLoops *loops = &simd.f32 if job.single else &simd.f64
        cdef Py_ssize_t rows, padded, item = 4 if job.single else 8, j, first, tile, width
        cdef Py_ssize_t across = (self.n + TILE - 1) // TILE
        cdef Py_ssize_t down = (self.n - job.start + 23) // 24
        cdef int part
        while row < end:
            rows = min(job.height, end - row)
            padded = (rows * item + 63) // 64 * 64 // item
            for j in range(self.n if padded > rows else 0):
                memset(panel + j * PANEL_BYTES + rows * item, 0, (padded - rows) * item)
            for part in prange(parts, num_threads=team(parts, self.threads), schedule="static"):
                self.load(
                    row, rows, share(self.n, parts, part), share(self.n, parts, part + 1),
                    job.centre, job.scale + row, job.single, panel, PANEL_BYTES,
                )
            for tile in prange(
                across * down, num_threads=team(parts, self.threads), schedule="dynamic"
            ):
                j = tile // down * TILE
                first = job.start + tile % down * 24
                width = min(j + TILE, first + 24, self.n) - j
                if width > 0:
                    loops.products(
                        panel + first * PANEL_BYTES, min(24, self.n - first),
                        panel + j * PANEL_BYTES, width, job.height, padded, 1,
                        out + (first - job.start) * self.n + j, self.n,
                    )
            row += rows
