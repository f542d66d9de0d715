"""The one matrix interface that the solver sees, and its forms that store no entries."""

from itertools import pairwise

import numpy as np

from libc.stdint cimport int64_t
from libc.string cimport memset

from tmap._core cimport Hessian
from tmap._linalg.row_weights cimport RowWeights, TaskWeights
from tmap._runtime.native cimport Scratch, add_with_error, simd

from tmap._matrix.curvature import ClassCurvature, LinearCurvature
from tmap._matrix.task_curvature import TaskCurvature
from tmap._runtime import cost as _cost


cdef enum:
    PROBES = 8


cdef class Tally:
    """Counts the entries read from a matrix and its views and copies. One pass reads `whole`.

    `coarse` says that a product was made in less than double precision, and `uneven` that a sample
    of the rows could not stand for them all.
    """

    def __init__(self, whole):
        self.whole = max(whole, 1)


cdef class Matrix:
    """A set of columns. `entries` is the number that one product reads.

    A matrix owns scratch space, so it serves one solve at a time. A new kind needs `forward`,
    `adjoint`, `take`, `view` and `squares`; the other methods say how it can do better than those.
    """

    exact_squares = True  # whether `squares` is more than an estimate
    gram_needs_packing = False  # whether packing pays even for a single Gram matrix
    reads_all = False  # whether a product on some columns costs as much as one on all
    in_row_blocks = False  # whether it is RowBlockMatrix
    calls_user = False  # whether products run the user's code, which may not be thread-safe
    scatter_cost = np.inf  # of a column read alone, relative to one read in a full pass

    def __init__(self, m, n, entries, threads, Tally tally):
        self.m, self.n, self.entries, self.threads = m, n, entries, threads
        self.tally = Tally(entries) if tally is None else tally
        self.spare = Scratch()

    @property
    def shape(self):
        return self.m, self.n

    cdef int forward(self, const double *v, double *out) except -1 nogil:
        """out = A v, cheaper the more zeros v has."""
        raise NotImplementedError

    cdef int adjoint(self, const double *u, double *out) except -1 nogil:
        """out = A'u. Every entry is used, so a NaN or an infinity in A shows in out."""
        raise NotImplementedError

    cdef int forward_many(self, const double *v, Py_ssize_t many, double *out) except -1 nogil:
        """`forward` for vectors that lie one after another, as do their products."""
        cdef Py_ssize_t c
        for c in range(many):
            self.forward(v + c * self.n, out + c * self.m)
        return 0

    cdef int adjoint_many(
        self, const int64_t *columns, Py_ssize_t count, const double *u, Py_ssize_t many,
        double *out,
    ) except -1 nogil:
        """A[:, columns]'u for `many` consecutive vectors u. `out` has a row for each column."""
        cdef Py_ssize_t c, j
        cdef double *product = <double *>self.spare.reserve(self.n * sizeof(double))
        for c in range(many):
            self.adjoint(u + c * self.m, product)
            for j in range(count):
                out[j * many + c] = product[columns[j]]
        return 0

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

    def dot_many(self, const double[:, ::1] vectors):
        """The products with the rows of `vectors`, as rows."""
        if vectors.shape[1] != self.n:
            raise ValueError("the vectors do not fit the matrix's columns")
        result = np.zeros((vectors.shape[0], self.m))
        cdef double[:, ::1] out = result
        if vectors.shape[0] and self.n:
            with nogil:
                self.forward_many(&vectors[0, 0], vectors.shape[0], &out[0, 0])
        return result

    def tdot_many(self, const double[:, ::1] vectors):
        """The transposed products with the rows of `vectors`, as columns."""
        if vectors.shape[1] != self.m:
            raise ValueError("the vectors do not fit the matrix's rows")
        result = np.empty((self.n, vectors.shape[0]))
        cdef double[:, ::1] out = result
        cdef const int64_t[::1] columns = np.arange(self.n, dtype=np.int64)
        if vectors.shape[0] and self.n:
            with nogil:
                self.adjoint_many(&columns[0], self.n, &vectors[0, 0], len(vectors), &out[0, 0])
        return result

    def take(self, columns):
        """A view of some distinct columns."""
        raise NotImplementedError

    def view(self, threads):
        """The same matrix with its own scratch space, for a concurrent solve."""
        raise NotImplementedError

    def row_copy_bytes(self, count):
        """The bytes that `take_rows` needs for so many typical rows; infinite if it cannot."""
        return np.inf

    def take_rows(self, rows, threads, by_column=False):
        """A copy of these rows, which may repeat and come in any order.

        `by_column` says that only a few of its columns will be read at a time.
        """
        raise NotImplementedError

    def unshifted(self):
        """(B, shifts) such that this matrix is B with `shifts[j]` added to column j."""
        return self, np.zeros(self.n)

    def means(self, w):
        return self.tdot(w) / w.sum()

    def squares(self, w, centre):
        """For each column, the sum of w * (column - centre)^2."""
        raise NotImplementedError

    def sizes(self, w, centre):
        """`squares`, or where that costs too much an estimate that is each column's own."""
        return self.squares(w, centre)

    @property
    def product_cost(self):
        """The estimated nanoseconds of one product with the matrix or its transpose."""
        return _cost.sparse_product(_cost.SPARSE_ENTRY * self.entries, self.m, self.n)

    def working_set_growth(self):
        """How many violators to admit at once: at least, and for each nonzero.

        Sparse violators come fullest first, so that later ones cost little.
        """
        return _cost.opening_size(8, self.m, self.n), 4

    def worth_packing(self, count):
        """Whether a copy of `count` columns would be quicker to work on than a view."""
        return False

    def packing(self, columns, in_row_blocks=False):
        """The bytes of a copy of these columns, and a function to make it. Copies can be joined.

        `in_row_blocks` says that it will be read a block of rows at a time.
        """
        raise NotImplementedError

    @property
    def packing_budget(self):
        """The bytes that all packed copies together may take."""
        return 0

    def for_many_solves(self):
        """The form that is quickest to read many times, of those within `packing_budget`."""
        return self

    def hessian(self, weights):
        return MatrixHessian(self, weights)

    def curvature(self, weights, precise, Matrix shifted=None):
        """A'WA, for this matrix or for `shifted`, which adds a constant to each of its columns."""
        return LinearCurvature(shifted or self, weights, precise)

    def first_pass(self, slopes):
        """A'slopes; and the columns' means and bounds on their spreads, if they come cheaply."""
        return self.tdot(slopes), None

    def full_gram_pays(self, solves):
        """Whether the whole Gram matrix costs less than the passes that certify so many solves."""
        return False


cdef class Operator(Matrix):
    """Columns of a matrix known only through two Python functions. A call counts as one entry."""

    cdef object matvec, rmatvec, columns
    cdef readonly Py_ssize_t width

    exact_squares = False
    reads_all = True
    calls_user = True

    def __init__(self, matvec, rmatvec, shape, threads, columns=None, tally=None):
        n = shape[1] if columns is None else len(columns)
        super().__init__(shape[0], n, 1, threads, tally)
        self.matvec, self.rmatvec, self.columns, self.width = matvec, rmatvec, columns, shape[1]

    def take(self, columns):
        columns = columns if self.columns is None else self.columns[columns]
        shape = self.m, self.width
        return Operator(self.matvec, self.rmatvec, shape, self.threads, columns, self.tally)

    def view(self, threads):
        return Operator(self.matvec, self.rmatvec, (self.m, self.width), threads, self.columns)

    @property
    def product_cost(self):
        return _cost.PYTHON_CALL + _cost.OPERATOR_ENTRY * (self.m + self.width)

    def working_set_growth(self):
        return self.n, 1

    cdef noted(self, product):
        self.tally.coarse |= product.dtype.kind == "f" and product.itemsize < 8
        return product

    cdef int forward(self, const double *v, double *out) except -1 nogil:
        with gil:
            full = np.zeros(self.width)
            full[... if self.columns is None else self.columns] = <double[:self.n]><double *>v
            nonzero = full.any()
            self.tally.entries += nonzero
            np.asarray(<double[:self.m]>out)[:] = self.noted(self.matvec(full)) if nonzero else 0
        return 0

    cdef int adjoint(self, const double *u, double *out) except -1 nogil:
        with gil:
            self.tally.entries += 1
            full = self.noted(self.rmatvec(np.array(<double[:self.m]><double *>u)))
            np.asarray(<double[:self.n]>out)[:] = (
                full if self.columns is None else full[self.columns]
            )
        return 0

    def squares(self, w, centre):
        """An estimate: one value for all columns, from a fixed random combination of them."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], self.n)
        mixed = self.dot(signs) - (signs * centre).sum()
        return np.full(self.n, (w * mixed * mixed).sum() / self.n)

    def sizes(self, w, centre):
        """Estimate `squares` from a random sketch of the rows, to a factor of about four."""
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

    def joined(self, Shifted other):
        return Shifted(self.inner.joined(other.inner), np.concatenate([self.shifts, other.shifts]))

    @property
    def product_cost(self):
        return self.inner.product_cost + self.m

    @property
    def gram_needs_packing(self):
        return self.inner.gram_needs_packing

    def worth_packing(self, count):
        return self.inner.worth_packing(count)

    def view(self, threads):
        return Shifted(self.inner.view(threads), self.shifts)

    def row_copy_bytes(self, count):
        return self.inner.row_copy_bytes(count)

    def take_rows(self, rows, threads, by_column=False):
        return Shifted(self.inner.take_rows(rows, threads, by_column), self.shifts)

    def unshifted(self):
        return self.inner, self.shifts

    def for_many_solves(self):
        return Shifted(self.inner.for_many_solves(), self.shifts)

    def packing(self, columns, in_row_blocks=False):
        nbytes, pack = self.inner.packing(columns, in_row_blocks)
        return nbytes, lambda: Shifted(pack(), self.shifts[columns])

    @property
    def packing_budget(self):
        return self.inner.packing_budget

    def curvature(self, weights, precise, Matrix shifted=None):
        return self.inner.curvature(weights, precise, self)

    cdef int forward(self, const double *v, double *out) except -1 nogil:
        cdef Py_ssize_t i
        cdef double constant = simd.dot(&self.constants[0], v, self.n)
        self.inner.forward(v, out)
        for i in range(self.m):
            out[i] += constant
        return 0

    cdef int adjoint(self, const double *u, double *out) except -1 nogil:
        cdef Py_ssize_t i
        cdef double high = 0, low = 0
        self.inner.adjoint(u, out)
        for i in range(self.m):
            add_with_error(&high, &low, u[i])
        simd.axpy(high + low, &self.constants[0], out, self.n)
        return 0

    def squares(self, w, centre):
        return self.inner.squares(w, centre - self.shifts)


def places_by_owner(owners, count):
    """For each of `count` owners, the indices at which it occurs in `owners`."""
    order, ends = np.argsort(owners, kind="stable"), np.bincount(owners, minlength=count).cumsum()
    return [order[start:end] for start, end in pairwise([0, *ends.tolist()])]


cdef class BlockDiagonal(Matrix):
    """A block of rows for each class. Column j belongs to block `owners[j]` alone.

    If there is a `source`, it is a matrix and the place there of each column.
    """

    cdef tuple blocks
    cdef const size_t[::1] addresses  # of the blocks, to reach them without the GIL
    cdef readonly object owners, source
    cdef const int64_t[::1] order
    cdef double[::1] grouped
    cdef bint repeated  # whether the blocks are one matrix, with their columns taken in turns
    cdef const int64_t[::1] features

    def __init__(self, blocks, owners, repeated=False, source=None):
        entries = sum(block.entries for block in blocks)
        first = blocks[0]
        super().__init__(first.m * len(blocks), len(owners), entries, first.threads, first.tally)
        self.blocks, self.owners, self.source = tuple(blocks), owners, source
        self.addresses = np.array([<size_t><void *>block for block in blocks], np.uintp)
        self.order = np.argsort(owners, kind="stable").astype(np.int64, copy=False)
        self.grouped, self.repeated = np.empty(self.n), repeated
        self.features = np.arange(first.n, dtype=np.int64)

    @staticmethod
    def repeating(block, classes):
        """Column j is the block's column j // classes, in class j % classes."""
        features, owners = np.divmod(np.arange(block.n * classes), classes)
        return BlockDiagonal([block] * classes, owners, True, (block, features))

    def take(self, columns):
        ranks = np.empty(self.n, np.int64)
        ranks[self.order] = np.concatenate([np.arange(block.n) for block in self.blocks])
        owners, ranks = self.owners[columns], ranks[columns]
        places = places_by_owner(owners, len(self.blocks))
        blocks = [block.take(ranks[own]) for own, block in zip(places, self.blocks)]
        source = self.source and (self.source[0], self.source[1][columns])
        return BlockDiagonal(blocks, owners, source=source)

    def curvature(self, weights, precise, shifted=None):
        if self.source and isinstance(weights, TaskWeights):
            return TaskCurvature(self, weights, precise)
        in_row_blocks = self.source and self.source[0].unshifted()[0].in_row_blocks
        return (ClassCurvature if in_row_blocks else LinearCurvature)(self, weights, precise)

    cdef int forward(self, const double *v, double *out) except -1 nogil:
        cdef Py_ssize_t i, start = 0
        cdef void *block
        for i in range(self.n):
            self.grouped[i] = v[self.order[i]]
        if self.repeated and self.n:
            block = <void *>self.addresses[0]
            return (<Matrix>block).forward_many(&self.grouped[0], len(self.addresses), out)
        memset(out, 0, self.m * sizeof(double))
        for i in range(self.addresses.shape[0]):
            block = <void *>self.addresses[i]
            if (<Matrix>block).n:
                (<Matrix>block).forward(&self.grouped[start], out + i * (<Matrix>block).m)
            start += (<Matrix>block).n
        return 0

    cdef int adjoint(self, const double *u, double *out) except -1 nogil:
        cdef Py_ssize_t i, start = 0
        cdef void *block = <void *>self.addresses[0]
        if self.repeated:
            return (<Matrix>block).adjoint_many(
                &self.features[0], len(self.features), u, len(self.addresses), out
            )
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
        """Call `method` of each block on its own rows, and gather the results by column."""
        result, places = np.empty(self.n), places_by_owner(self.owners, len(self.blocks))
        for own, block, rows in zip(places, self.blocks, w.reshape(len(self.blocks), -1)):
            if block.n:
                result[own] = getattr(block, method)(rows, centre[own])
        return result


cdef class MatrixHessian(Hessian):
    """A'WA. `predictor_change` is A times the steps that were taken."""

    cdef readonly object predictor_change
    cdef double[::1] moved

    cdef Matrix matrix
    cdef RowWeights weights
    cdef double[::1] image, weighted

    def __init__(self, Matrix matrix, RowWeights weights):
        self.matrix, self.weights, self.size = matrix, weights, matrix.n
        self.image, self.weighted = np.empty(matrix.m), np.empty(matrix.m)
        self.moved = self.predictor_change = np.zeros(matrix.m)

    cdef int extend(self, double keep, const double *v, double *curvature) except -1 nogil:
        cdef Py_ssize_t i
        if keep == 0:
            self.matrix.forward(v, &self.image[0])
        else:
            self.matrix.forward(v, &self.weighted[0])
            for i in range(self.matrix.m):
                self.image[i] = keep * self.image[i] + self.weighted[i]
        if self.weights.centred:
            # Huge column means leave a rounding error in the shift, which a second round removes.
            self.weights.find_shift(&self.image[0])
            self.weights.remove_shift(&self.image[0])
            self.weights.find_shift(&self.image[0])
        curvature[0] = self.weights.weigh(&self.image[0], &self.weighted[0])
        return 0

    cdef int product(self, double *out) except -1 nogil:
        return self.matrix.adjoint(&self.weighted[0], out)

    cdef void note_step(self, double length) noexcept nogil:
        simd.axpy(length, &self.image[0], &self.moved[0], self.matrix.m)
