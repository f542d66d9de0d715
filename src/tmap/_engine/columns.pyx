"""Products with the working set's columns, a block of rows at a time."""

import numpy as np

from libc.string cimport memset

from tmap._runtime.native cimport simd

from tmap._runtime import cost as _cost

cdef double BLOCK_ROW = _cost.BLOCK_ROW


cdef class Columns:
    """A job calls `take_vector`, has `run` call `multiply` or `dot` on each block, and `collect`s.

    A column is the stored one less a centre, on the rows of its own class. Vectors over rows
    start at the block's first, and hold the classes `stride` apart.
    """

    def __init__(self, WorkingSet working, design, bint lasting):
        self.lasting = lasting
        self.working, self.m, self.classes = working, design.matrix.m, working.n_intercepts
        if design.holds_all():
            self.matrix = design.matrix
        else:
            self.design = design
        self.fixed, self.lists, self.sums = Scratch(), Scratch(), Scratch()
        cdef Py_ssize_t i, height = min(self.m, 1 << 16)
        self.ones = <double *>self.fixed.reserve(8 * (height + 2 * self.classes + 1))
        self.constants = self.ones + height
        self.starts = <int64_t *>(self.constants + self.classes)
        for i in range(height):
            self.ones[i] = 1

    cdef int follow(self) except -1 nogil:
        """Returns whether the set's columns could be had in blocks."""
        cdef Py_ssize_t c, j, size = self.working.size, classes = self.classes
        cdef const int64_t *owners = self.working.owners
        self.slots = <int64_t *>self.lists.reserve(4 * 8 * size)
        self.positions, self.grouped = self.slots + size, self.slots + 2 * size
        self.factors = <double *>(self.slots + 3 * size)
        for j in range(size):
            self.slots[j] = max(self.working.coordinates[j], 0) // classes
        if self.design is not None:
            with gil:
                features = np.asarray(<int64_t[:size]>self.slots)
                self.matrix, features[:] = self.design.in_row_blocks(features, self.lasting)
            if self.matrix is None:
                return False

        memset(self.starts, 0, 8 * (classes + 1))
        for j in range(classes, size):
            self.starts[owners[j]] += 1
        for c in range(classes):
            self.starts[c + 1] += self.starts[c]
        self.cost = 0
        for j in range(size - 1, classes - 1, -1):
            self.starts[owners[j]] -= 1
            self.positions[self.starts[owners[j]]] = j
            self.grouped[self.starts[owners[j]]] = self.slots[j]
            self.cost += self.matrix.column_cost(self.slots[j])
        self.parts = self.matrix.block_parts(2 * self.cost + BLOCK_ROW * self.m * classes)
        self.stretch = self.matrix.block_scratch + 2 * size + 16
        self.partial = <double *>self.sums.reserve(8 * self.parts * self.stretch)
        return True

    cdef void take_vector(self, const double *v, const double *centres) noexcept nogil:
        """The one for `multiply`."""
        cdef Py_ssize_t c, i
        for c in range(self.classes):
            self.constants[c] = v[c]
            for i in range(self.starts[c], self.starts[c + 1]):
                self.factors[i] = v[self.positions[i]]
                self.constants[c] -= centres[self.positions[i]] * self.factors[i]

    cdef void run(self, BlockWork work, void *job) noexcept nogil:
        cdef int part
        for part in range(self.parts):
            memset(self.sums_of(part), 0, 8 * 2 * self.working.size)
        self.matrix.each_block(work, job, self.parts, self.working.size)

    cdef void count_reads(self, double times) noexcept nogil:
        cdef double columns = min(self.working.size - self.classes, self.matrix.n)
        self.matrix.tally.entries += times * self.matrix.entries * columns / self.matrix.n

    cdef double *sums_of(self, int part) noexcept nogil:
        """Those of `dot`, then those of `square`."""
        return self.partial + part * self.stretch + self.matrix.block_scratch

    cdef RowBlock row_block(
        self, int part, Py_ssize_t c, Py_ssize_t row, Py_ssize_t rows
    ) noexcept nogil:
        return RowBlock(
            self.grouped + self.starts[c], self.starts[c + 1] - self.starts[c], row, rows,
            self.partial + part * self.stretch,
        )

    cdef void multiply(
        self, int part, Py_ssize_t row, Py_ssize_t rows, const double *base, double *out,
        Py_ssize_t stride,
    ) noexcept nogil:
        """out = the product, plus `base` unless that is NULL."""
        cdef Py_ssize_t c, i
        cdef double constant
        cdef RowBlock block
        for c in range(self.classes):
            block, constant = self.row_block(part, c, row, rows), self.constants[c]
            if base:
                for i in range(rows):
                    out[i] = base[c * stride + i] + constant
            else:
                for i in range(rows):
                    out[i] = constant
            self.matrix.add_block(&block, self.factors + self.starts[c], out)
            out += stride

    cdef void dot(
        self, int part, Py_ssize_t row, Py_ssize_t rows, const double *u, Py_ssize_t stride
    ) noexcept nogil:
        cdef double *sums = self.sums_of(part)
        cdef Py_ssize_t c
        cdef RowBlock block
        for c in range(self.classes):
            block = self.row_block(part, c, row, rows)
            sums[c] += simd.dot(self.ones, u + c * stride, rows)
            self.matrix.dot_block(&block, u + c * stride, sums + self.classes + self.starts[c])

    cdef void square(
        self, int part, Py_ssize_t row, Py_ssize_t rows, const double *w, Py_ssize_t stride
    ) noexcept nogil:
        cdef double *sums = self.sums_of(part) + self.working.size
        cdef Py_ssize_t c
        cdef RowBlock block
        for c in range(self.classes):
            block = self.row_block(part, c, row, rows)
            self.matrix.square_block(&block, w + c * stride, sums + self.starts[c])

    cdef double *collect(self, const double *centres, double *dots) noexcept nogil:
        """Write the sums of `dot` by position. Returns those of `square`, grouped by class."""
        cdef Py_ssize_t c, i, j
        cdef double *sums = self.sums_of(0)
        cdef int part
        for part in range(1, self.parts):
            simd.axpy(1, self.sums_of(part), sums, 2 * self.working.size)
        for c in range(self.classes):
            dots[c] = sums[c]
            for i in range(self.starts[c], self.starts[c + 1]):
                j = self.positions[i]
                dots[j] = sums[self.classes + i] - centres[j] * dots[c]
        return sums + self.working.size
