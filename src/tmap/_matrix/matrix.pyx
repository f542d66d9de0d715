"""The one matrix interface that the solver sees, and its forms that store no entries."""

import numpy as np

from libc.stdint cimport int64_t
from libc.string cimport memset

from tmap._runtime.native cimport simd


cdef enum:
    PROBES = 8


cdef class Tally:
    """Counts the entries read, across a matrix of `whole` entries and all its views and copies.

    `coarse` says that a product was made in less than double precision.
    """

    def __init__(self, whole):
        self.whole = max(whole, 1)


cdef class Matrix:
    """A set of columns. `entries` is the number that one product reads.

    A matrix owns scratch space, so it serves one solve at a time.
    """

    def __init__(self, m, n, entries, threads, Tally tally):
        self.m, self.n, self.entries, self.threads = m, n, entries, threads
        self.tally = Tally(entries) if tally is None else tally

    @property
    def shape(self):
        return self.m, self.n

    cdef int forward(self, const double *v, double *out) except -1 nogil:
        """out = A v, cheaper the more zeros v has."""
        raise NotImplementedError

    cdef int adjoint(self, const double *u, double *out) except -1 nogil:
        """out = A'u. Every entry is used, so a NaN or an infinity in A shows in out."""
        raise NotImplementedError

    cdef void count_forward(self, const double *v) noexcept nogil:
        cdef Py_ssize_t j, nonzeros = 0
        for j in range(self.n):
            nonzeros += v[j] != 0
        self.tally.entries += self.entries * nonzeros / self.n

    def dot(self, const double[::1] v):
        if v.shape[0] != self.n:
            raise ValueError("the vector does not fit the matrix's columns")
        if self.n == 0:
            return np.zeros(self.m)
        result = np.empty(self.m)
        cdef double[::1] out = result
        with nogil:
            self.forward(&v[0], &out[0])
        return result

    def tdot(self, const double[::1] u):
        if u.shape[0] != self.m:
            raise ValueError("the vector does not fit the matrix's rows")
        result = np.empty(self.n)
        cdef double[::1] out = result
        if self.n:
            with nogil:
                self.adjoint(&u[0], &out[0])
        return result

    def take(self, columns):
        """A view of some distinct columns."""
        raise NotImplementedError

    def means(self, w):
        return self.tdot(w) / w.sum()

    def squares(self, w, centre):
        """For each column, the sum of w * (column - centre)^2."""
        raise NotImplementedError

    def sizes(self, w, centre):
        """`squares`, or where that costs too much an estimate that is each column's own."""
        return self.squares(w, centre)


cdef class Operator(Matrix):
    """Columns of a matrix known only through two Python functions. A call counts as one entry."""

    cdef object matvec, rmatvec, columns
    cdef readonly Py_ssize_t width

    def __init__(self, matvec, rmatvec, shape, columns=None, tally=None):
        super().__init__(shape[0], shape[1] if columns is None else len(columns), 1, 1, tally)
        self.matvec, self.rmatvec, self.columns, self.width = matvec, rmatvec, columns, shape[1]

    def take(self, columns):
        columns = columns if self.columns is None else self.columns[columns]
        return Operator(self.matvec, self.rmatvec, (self.m, self.width), columns, self.tally)

    cdef noted(self, product):
        self.tally.coarse |= product.dtype.kind == "f" and product.itemsize < 8
        return product

    cdef int forward(self, const double *v, double *out) except -1 nogil:
        with gil:
            whole = np.zeros(self.width)
            whole[... if self.columns is None else self.columns] = <double[:self.n]><double *>v
            nonzero = whole.any()
            self.tally.entries += nonzero
            np.asarray(<double[:self.m]>out)[:] = self.noted(self.matvec(whole)) if nonzero else 0
        return 0

    cdef int adjoint(self, const double *u, double *out) except -1 nogil:
        with gil:
            self.tally.entries += 1
            whole = self.noted(self.rmatvec(np.array(<double[:self.m]><double *>u)))
            np.asarray(<double[:self.n]>out)[:] = (
                whole if self.columns is None else whole[self.columns]
            )
        return 0

    def squares(self, w, centre):
        """An estimate: one value for all columns, from a fixed random combination of them."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], self.n)
        mixed = self.dot(signs) - (signs * centre).sum()
        return np.full(self.n, (w * mixed * mixed).sum() / self.n)

    def sizes(self, w, centre):
        """From a few fixed random combinations of the rows: good to a factor of about four."""
        random, roots, total = np.random.default_rng(0), np.sqrt(w), np.zeros(self.n)
        for _ in range(PROBES):
            u = roots * random.standard_normal(self.m)
            total += (self.tdot(u) - centre * u.sum()) ** 2
        return total / PROBES


cdef class Shifted(Matrix):
    """`inner` with a constant added to each column."""

    cdef readonly Matrix inner
    cdef readonly object shifts
    cdef const double[::1] constants

    def __init__(self, Matrix inner, shifts):
        super().__init__(inner.m, inner.n, inner.entries, inner.threads, inner.tally)
        self.inner = inner
        self.constants = self.shifts = shifts

    def take(self, columns):
        return Shifted(self.inner.take(columns), self.shifts[columns])

    cdef int forward(self, const double *v, double *out) except -1 nogil:
        cdef Py_ssize_t i
        cdef double constant = simd.dot(&self.constants[0], v, self.n)
        self.inner.forward(v, out)
        for i in range(self.m):
            out[i] += constant
        return 0

    cdef int adjoint(self, const double *u, double *out) except -1 nogil:
        cdef Py_ssize_t i
        cdef long double total = 0
        self.inner.adjoint(u, out)
        for i in range(self.m):
            total += u[i]
        simd.axpy(<double>total, &self.constants[0], out, self.n)
        return 0

    def squares(self, w, centre):
        return self.inner.squares(w, centre - self.shifts)


cdef class BlockDiagonal(Matrix):
    """A block of rows for each class. Column j belongs to block `owners[j]` alone."""

    cdef tuple blocks
    cdef const size_t[::1] addresses  # of the blocks, to reach them without the GIL
    cdef object owners
    cdef const int64_t[::1] order
    cdef double[::1] grouped

    def __init__(self, blocks, owners):
        entries = sum(block.entries for block in blocks)
        first = blocks[0]
        super().__init__(first.m * len(blocks), len(owners), entries, first.threads, first.tally)
        self.blocks, self.owners = tuple(blocks), owners
        self.addresses = np.array([<size_t><void *>block for block in blocks], np.uintp)
        self.order = np.argsort(owners, kind="stable").astype(np.int64, copy=False)
        self.grouped = np.empty(self.n)

    def take(self, columns):
        ranks = np.empty(self.n, np.int64)
        for owner, block in enumerate(self.blocks):
            ranks[self.owners == owner] = np.arange(block.n)
        owners, ranks = self.owners[columns], ranks[columns]
        return BlockDiagonal(
            [block.take(ranks[owners == owner]) for owner, block in enumerate(self.blocks)], owners
        )

    cdef int forward(self, const double *v, double *out) except -1 nogil:
        cdef Py_ssize_t i, start = 0
        cdef void *block
        for i in range(self.n):
            self.grouped[i] = v[self.order[i]]
        memset(out, 0, self.m * sizeof(double))
        for i in range(self.addresses.shape[0]):
            block = <void *>self.addresses[i]
            if (<Matrix>block).n:
                (<Matrix>block).forward(&self.grouped[start], out + i * (<Matrix>block).m)
            start += (<Matrix>block).n
        return 0

    cdef int adjoint(self, const double *u, double *out) except -1 nogil:
        cdef Py_ssize_t i, start = 0
        cdef void *block
        for i in range(self.addresses.shape[0]):
            block = <void *>self.addresses[i]
            if (<Matrix>block).n:
                (<Matrix>block).adjoint(u + i * (<Matrix>block).m, &self.grouped[start])
            start += (<Matrix>block).n
        for i in range(self.n):
            out[self.order[i]] = self.grouped[i]
        return 0

    def means(self, w):
        totals = w.reshape(len(self.blocks), -1).sum(axis=1)
        return self.tdot(w) / np.maximum(totals, 1e-300)[self.owners]

    def squares(self, w, centre):
        return self.by_block("squares", w, centre)

    def sizes(self, w, centre):
        return self.by_block("sizes", w, centre)

    cdef by_block(self, str method, w, centre):
        """Over the rows of each column's own block."""
        result = np.empty(self.n)
        for owner, (block, rows) in enumerate(zip(self.blocks, w.reshape(len(self.blocks), -1))):
            if block.n:
                own = self.owners == owner
                result[own] = getattr(block, method)(rows, centre[own])
        return result
