"""Builds a Packed matrix from columns of CSC or CSR."""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t, uint16_t

from tmap._matrix.entries cimport Entries, entries_of, index_at
from tmap._matrix.matrix cimport Matrix
from tmap._matrix.packed cimport exact_at
from tmap._runtime.native cimport Segment, address_of, parts_for, team

from tmap._matrix.rounded import Roundable

SEGMENT = np.dtype(
    [("rows", np.uintp), ("rounded", np.uintp), ("exact", np.uintp), ("size", np.int64)]
)

cdef enum:
    HITS = 1024


cdef class Packer:
    """Packs some columns of a Sparse: first counts them, so that the cost can be refused."""

    cdef Matrix source
    cdef Entries stored
    cdef bint by_column
    cdef Py_ssize_t height, blocks, count
    cdef const int64_t[::1] columns
    cdef const int32_t[::1] slots
    cdef int64_t[:, ::1] sizes, firsts
    cdef int parts
    cdef readonly Py_ssize_t nbytes

    def __init__(self, Matrix source, columns, Py_ssize_t height):
        self.source, self.columns, self.height = source, columns, height
        self.stored = entries_of(source.arrays[0], source.arrays[1], source.arrays[2])
        self.by_column = source.by_column
        self.blocks, self.count = (source.m + height - 1) // height, len(columns)
        self.parts = min(parts_for(source.entries, source.threads), self.blocks)
        self.sizes = sizes = np.zeros((self.blocks, self.count), np.int64)
        if self.by_column:
            self.firsts = np.empty_like(sizes)
        else:
            slots = np.full(source.width, -1, np.int32)
            slots[columns] = np.arange(self.count)
            self.slots = slots
            source.tally.entries += source.entries
        cdef Py_ssize_t block
        for block in prange(
            self.blocks, nogil=True, num_threads=team(self.parts, self.source.threads),
            schedule="static",
        ):
            if self.by_column:
                self.find_block(block)
            else:
                self.transpose_block(block, NULL)
        copied = 0 if self.by_column else source.arrays[2].itemsize
        self.nbytes = sizes.sum() * (6 + copied) + sizes.size * sizeof(Segment)

    cdef int64_t first_at_row(self, Py_ssize_t column, int64_t row) noexcept nogil:
        cdef Entries e = self.stored
        cdef int64_t low = e.starts[column], high = e.starts[column + 1], middle
        while low < high:
            middle = (low + high) // 2
            if index_at(e, middle) < row:
                low = middle + 1
            else:
                high = middle
        return low

    cdef void find_block(self, Py_ssize_t block) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.count):
            self.firsts[block, j] = self.first_at_row(self.columns[j], block * self.height)
            self.sizes[block, j] = (
                self.first_at_row(self.columns[j], (block + 1) * self.height)
                - self.firsts[block, j]
            )

    cdef void transpose_block(self, Py_ssize_t block, Segment *segments) noexcept nogil:
        """Append a block of CSR rows to its segments, or with none just count their sizes."""
        cdef Entries e = self.stored
        cdef const int32_t *slots = &self.slots[0]
        cdef int64_t *sizes = &self.sizes[block, 0]
        cdef int64_t hits[HITS]
        cdef Py_ssize_t top = block * self.height, row = top, i, found, start, p
        cdef Py_ssize_t end = e.starts[min(top + self.height, self.source.m)]
        cdef Segment *s
        for start from e.starts[top] <= start < end by HITS:
            # Listing the wanted entries first avoids a branch that cannot be predicted.
            found = 0
            for p in range(start, min(start + HITS, end)):
                hits[found] = p
                found += slots[index_at(e, p)] >= 0
            for i in range(found):
                p = hits[i]
                if not segments:
                    sizes[slots[index_at(e, p)]] += 1
                    continue
                while e.starts[row + 1] <= p:
                    row += 1
                s = segments + slots[index_at(e, p)]
                (<uint16_t *>s.rows)[s.size] = row - top
                if e.single:
                    (<float *>s.exact)[s.size] = (<const float *>e.values)[p]
                else:
                    (<double *>s.exact)[s.size] = (<const double *>e.values)[p]
                s.size += 1

    cdef void copy_block(self, Py_ssize_t block, Segment *segments) noexcept nogil:
        cdef Entries e = self.stored
        cdef Py_ssize_t j, i, first, top = block * self.height
        cdef uint16_t *rows
        for j in range(self.count):
            first, rows = self.firsts[block, j], <uint16_t *>segments[j].rows
            segments[j].size = self.sizes[block, j]
            for i in range(segments[j].size):
                rows[i] = index_at(e, first + i) - top

    def pack(self):
        sizes = np.asarray(self.sizes)
        values = self.source.arrays[2]
        offsets = np.cumsum(sizes).reshape(sizes.shape) - sizes
        total = sizes.sum()
        rows, rounded = np.empty(total + 16, np.uint16), np.empty(total + 16, np.float32)
        exact = values if self.by_column else np.empty(total, values.dtype)
        table = np.zeros(sizes.shape, SEGMENT)
        table["rows"] = <size_t>address_of(rows) + 2 * offsets
        table["rounded"] = <size_t>address_of(rounded) + 4 * offsets
        table["exact"] = <size_t>address_of(exact) + values.itemsize * (
            np.asarray(self.firsts) if self.by_column else offsets
        )
        cdef Segment *segments = <Segment *>address_of(table)
        cdef Py_ssize_t block, j
        cdef bint single = self.stored.single
        cdef double[::1] shift = np.zeros(self.count)
        largest = np.empty(sizes.shape)
        cdef double[:, ::1] peak = largest
        for block in prange(
            self.blocks, nogil=True, num_threads=team(self.parts, self.source.threads),
            schedule="static",
        ):
            if self.by_column:
                self.copy_block(block, segments + block * self.count)
            else:
                self.transpose_block(block, segments + block * self.count)
        # Only a full column can have a mean so large that rounding would lose its spread.
        for j in np.flatnonzero(sizes.sum(axis=0) == self.source.m):
            shift[j] = typical_value(segments[j], single)
        for block in prange(
            self.blocks, nogil=True, num_threads=team(self.parts, self.source.threads),
            schedule="static",
        ):
            for j in range(self.count):
                peak[block, j] = round_values(segments + block * self.count + j, single, shift[j])
        self.source.tally.entries += total if self.by_column else self.source.entries
        return Roundable(
            table, np.array([shift, largest.max(axis=0)]), self.source.m, self.height, single,
            (rows, rounded, exact), self.source.threads, self.source.tally,
        )


cdef double typical_value(Segment s, bint single) noexcept nogil:
    """The mean of a segment's values, which is exact if all are equal."""
    cdef Py_ssize_t i
    cdef double first = exact_at(s, single, 0), excess = 0
    for i in range(s.size):
        excess += exact_at(s, single, i) - first
    return first + excess / s.size


cdef double round_values(Segment *segment, bint single, double shift) noexcept nogil:
    """Fill in the rounded values, or drop them if all are one. Returns the largest in size."""
    cdef Segment s = segment[0]
    cdef float *rounded = <float *>s.rounded
    cdef Py_ssize_t i = 0
    cdef double largest = 0
    while i < s.size and exact_at(s, single, i) == 1:
        i += 1
    if i == s.size and shift == 0:
        segment.rounded = NULL
        return s.size > 0
    for i in range(s.size):
        rounded[i] = exact_at(s, single, i) - shift
        largest = max(largest, fabs(exact_at(s, single, i) - shift))
    return largest
