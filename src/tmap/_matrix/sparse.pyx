"""CSC and CSR matrices, read in place: float32 or float64 values, int32 or int64 indices."""

import numpy as np
import scipy.sparse as sp

from cython.parallel cimport prange
from libc.stdint cimport int32_t
from libc.string cimport memset

from tmap._matrix.entries cimport add_moments, entries_of, index_at, value_at
from tmap._runtime.native cimport parts_for, share, simd, team

from tmap._matrix.moments import with_implicit_zeros
from tmap._matrix.packer import Packer
from tmap._runtime import cost as _cost


ctypedef fused index:
    int32_t
    int64_t


def inspect(const int64_t[::1] starts, const index[::1] indices, int64_t limit, int threads):
    """(in range, strictly ascending in each line) for indices whose `starts` never fall."""
    cdef Py_ssize_t lines = starts.shape[0] - 1, line, size = starts[lines], falls = 0
    cdef Py_ssize_t outside = 0
    cdef int part, parts = parts_for(size / 4., threads)
    cdef index top = min(limit - 1, 2147483647) if index is int32_t else limit - 1
    if size == 0:
        return True, True
    with nogil:
        for part in prange(parts, num_threads=team(parts, threads), schedule="static"):
            falls += count_falls(
                &indices[0], share(size, parts, part), share(size, parts, part + 1), top
            )
        if falls > size:
            outside = 1
        for line in range(1, lines):
            if 0 < starts[line] < starts[line + 1]:
                falls -= indices[starts[line]] <= indices[starts[line] - 1]
    return not outside and 0 <= indices[0] <= top, falls == 0


cdef int64_t count_falls(
    const index *indices, Py_ssize_t first, Py_ssize_t last, index top
) noexcept nogil:
    """How often an index fails to exceed the one before; huge if one is out of range."""
    cdef Py_ssize_t p, start
    cdef int64_t falls = 0
    cdef index run, signs = 0
    for start in range(max(first, 1), last, 65536):
        run = 0
        for p in range(start, min(start + 65536, last)):
            run += indices[p] <= indices[p - 1]
            signs |= (indices[p] < 0) | (indices[p] > top)
        falls += run
    return (<int64_t>1 << 48) if signs else falls


def has_repeats(const int64_t[::1] starts, const index[::1] indices, Py_ssize_t limit):
    cdef int64_t[::1] seen_in = np.full(limit, -1, np.int64)
    cdef Py_ssize_t line, p
    cdef bint repeats = False
    with nogil:
        for line in range(starts.shape[0] - 1):
            for p in range(starts[line], starts[line + 1]):
                repeats |= seen_in[indices[p]] == line
                seen_in[indices[p]] = line
    return repeats


cdef void gather_lines(
    Entries e, const int64_t *lines, Py_ssize_t first, Py_ssize_t last, const double *u,
    double *out,
) noexcept nogil:
    cdef Py_ssize_t j, line, p, end
    cdef double even, odd
    for j in range(first, last):
        line = lines[j] if lines else j
        p, end, even, odd = e.starts[line], e.starts[line + 1], 0, 0
        while p + 1 < end:
            even += value_at(e, p) * u[index_at(e, p)]
            odd += value_at(e, p + 1) * u[index_at(e, p + 1)]
            p += 2
        if p < end:
            even += value_at(e, p) * u[index_at(e, p)]
        out[j] = even + odd


cdef void scatter_lines(
    Entries e, const int64_t *lines, Py_ssize_t first, Py_ssize_t last, const double *v,
    bint skip_zeros, double *out,
) noexcept nogil:
    cdef Py_ssize_t j, line, p
    cdef double factor
    for j in range(first, last):
        factor = v[j]
        if factor != 0 or not skip_zeros:
            line = lines[j] if lines else j
            for p in range(e.starts[line], e.starts[line + 1]):
                out[index_at(e, p)] += factor * value_at(e, p)


cdef Py_ssize_t line_at(const int64_t[::1] ends, double work) noexcept:
    """The first line with `work` before it, where starting a line costs as much as 8 entries."""
    cdef Py_ssize_t low = 0, high = ends.shape[0] - 1, middle
    while low < high:
        middle = (low + high) // 2
        if ends[middle] + 8 * middle < work:
            low = middle + 1
        else:
            high = middle
    return low


def as_scipy(arrays, shape, by_column):
    """A CSC or CSR array that shares the indices and values in `arrays`, which `Sparse` takes."""
    starts, indices, values = arrays
    if len(indices) <= np.iinfo(indices.dtype).max:  # else SciPy would widen the indices
        starts = starts.astype(indices.dtype, copy=False)
    return (sp.csc_array if by_column else sp.csr_array)((values, indices, starts), shape=shape)


cdef Sparse from_scipy(A, threads, columns, tally):
    arrays = A.indptr.astype(np.int64, copy=False), A.indices, A.data
    return Sparse(arrays, A.shape, A.format == "csc", threads, columns, tally)


cdef class Sparse(Matrix):
    """Some columns of a checked matrix with no repeated entry. CSC indices must ascend.

    `arrays` is (starts as int64, indices, values). A view of CSR still reads every entry.
    """

    gram_needs_packing = True

    def __init__(self, arrays, shape, by_column, threads, columns=None, tally=None):
        starts = arrays[0]
        cdef const int64_t[::1] view
        if columns is not None and len(columns):
            view = columns
            self.chosen = &view[0]
        if by_column and columns is not None:
            starts = np.concatenate([[0], np.cumsum(starts[columns + 1] - starts[columns])])
        lines = len(starts) - 1
        n = shape[1] if columns is None else len(columns)
        super().__init__(shape[0], n, starts[lines], threads, tally)
        self.arrays, self.by_column, self.columns = arrays, by_column, columns
        self.stored = entries_of(arrays[0], arrays[1], arrays[2])
        self.width = shape[1]
        # Each part scatters into a vector of its own, which must not outweigh the entries.
        length = self.m if by_column else self.width
        self.parts = min(parts_for(self.entries, threads), 2 + <long long>self.entries // length)
        work = self.entries + 8 * lines
        cuts = [line_at(starts, work * part / self.parts) for part in range(self.parts)]
        self.cuts = np.array(cuts + [lines], np.int64)
        self.scratch = np.empty(self.parts * length)

    def take(self, columns):
        columns = columns if self.columns is None else self.columns[columns]
        shape = self.m, self.width
        return Sparse(self.arrays, shape, self.by_column, self.threads, columns, self.tally)

    def view(self, threads):
        return Sparse(self.arrays, (self.m, self.width), self.by_column, threads, self.columns)

    def row_copy_bytes(self, count):
        return (self.arrays[1].nbytes + self.arrays[2].nbytes) * count / self.m

    def take_rows(self, rows, threads, by_column=False):
        copy = as_scipy(self.arrays, (self.m, self.width), self.by_column)[rows]
        if self.by_column:
            copy.sort_indices()
        return from_scipy(copy.tocsc() if by_column else copy, threads, self.columns, None)

    def worth_packing(self, count):
        return True

    @property
    def scatter_cost(self):
        return 1.0 if self.by_column else np.inf

    def for_many_solves(self):
        """A packed copy if that fits, or else CSC. Either way, a column can be read alone."""
        height = _cost.block_height(self.m, self.entries, self.threads, self.n)
        if _cost.whole_packing_pays(self.m, self.n, self.entries, height):
            nbytes, pack = self.packing(np.arange(self.n, dtype=np.int64), True)
            if nbytes <= self.packing_budget:
                return pack()
        if self.by_column:
            return self
        copy = as_scipy(self.arrays, (self.m, self.width), False).tocsc()
        self.tally.entries += self.entries
        return from_scipy(copy, self.threads, self.columns, self.tally)

    def packing(self, columns, in_row_blocks=False):
        width = self.n if in_row_blocks else None
        height = _cost.block_height(self.m, self.entries, self.threads, width)
        packer = Packer(self, columns, height)
        return packer.nbytes, packer.pack

    @property
    def packing_budget(self):
        return _cost.SPARE_BYTES + 1.3 * (self.arrays[1].nbytes + self.arrays[2].nbytes)

    cdef void gather(self, const double *u, double *out) noexcept nogil:
        cdef int part
        for part in prange(
            self.parts, num_threads=team(self.parts, self.threads), schedule="static"
        ):
            gather_lines(
                self.stored, self.chosen if self.by_column else NULL, self.cuts[part],
                self.cuts[part + 1], u, out,
            )

    cdef void scatter(self, const double *v, Py_ssize_t size, double *out) noexcept nogil:
        cdef int part
        cdef double *sums
        for part in prange(
            self.parts, num_threads=team(self.parts, self.threads), schedule="static"
        ):
            sums = &self.scratch[part * size] if part else out
            memset(sums, 0, size * sizeof(double))
            scatter_lines(
                self.stored, self.chosen if self.by_column else NULL, self.cuts[part],
                self.cuts[part + 1], v, self.by_column, sums,
            )
        for part in range(1, self.parts):
            simd.axpy(1, &self.scratch[part * size], out, size)

    cdef int forward(self, const double *v, double *out) except -1 nogil:
        cdef Py_ssize_t j
        if self.by_column:
            self.count_forward(v)
            self.scatter(v, self.m, out)
            return 0
        self.tally.entries += self.entries
        if self.chosen:
            memset(&self.scratch[0], 0, self.width * sizeof(double))
            for j in range(self.n):
                self.scratch[self.chosen[j]] = v[j]
            v = &self.scratch[0]
        self.gather(v, out)
        return 0

    cdef int adjoint(self, const double *u, double *out) except -1 nogil:
        cdef Py_ssize_t j
        self.tally.entries += self.entries
        if self.by_column:
            self.gather(u, out)
        elif self.chosen:
            self.scatter(u, self.width, &self.scratch[0])
            for j in range(self.n):
                out[j] = self.scratch[self.chosen[j]]
        else:
            self.scatter(u, self.width, out)
        return 0

    cdef int adjoint_many(
        self, const int64_t *columns, Py_ssize_t count, const double *u, Py_ssize_t many,
        double *out,
    ) except -1 nogil:
        if not self.by_column:
            return Matrix.adjoint_many(self, columns, count, u, many, out)
        cdef int64_t *lines = <int64_t *>self.spare.reserve(16 * count)
        cdef double *product = <double *>(lines + count)
        cdef Py_ssize_t c, j, first, entries = 0, chunk = count // (16 * self.threads) + 1
        for j in range(count):
            lines[j] = self.chosen[columns[j]] if self.chosen else columns[j]
            entries += self.stored.starts[lines[j] + 1] - self.stored.starts[lines[j]]
        cdef int parts = parts_for(entries, self.threads)
        for c in range(many):
            for first in prange(
                0, count, chunk, num_threads=team(parts, self.threads), schedule="dynamic"
            ):
                gather_lines(
                    self.stored, lines, first, min(first + chunk, count), u + c * self.m, product
                )
            for j in range(count):
                out[j * many + c] = product[j]
        self.tally.entries += entries * many
        return 0

    def squares(self, const double[::1] w, centre):
        cdef Py_ssize_t size = self.n if self.by_column else self.width, line, stored, i, j, p
        if not self.by_column and self.columns is not None:
            padded = np.zeros(size)
            padded[self.columns] = centre
            centre = padded
        cdef const double[::1] mean = centre
        moments = np.zeros((size, 3))
        cdef double[:, ::1] sums = moments
        cdef Entries e = self.stored
        self.tally.entries += self.entries
        with nogil:
            for line in range(self.n if self.by_column else self.m):
                stored = self.chosen[line] if self.by_column and self.chosen else line
                for p in range(e.starts[stored], e.starts[stored + 1]):
                    i = index_at(e, p) if self.by_column else line
                    j = line if self.by_column else index_at(e, p)
                    add_moments(&sums[j, 0], value_at(e, p) - mean[j], w[i])
        result = with_implicit_zeros(moments, np.asarray(w), centre)
        return result if self.by_column or self.columns is None else result[self.columns]
