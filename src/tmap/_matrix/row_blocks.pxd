from libc.stdint cimport int64_t

from tmap._linalg.row_weights cimport RowWeights
from tmap._matrix.matrix cimport Matrix
from tmap._runtime.native cimport Clock, Scratch


cdef enum:
    PANEL_ROWS = 784  # at most; six float32 columns fit the L1 cache, on odd counts of cache lines


cdef struct RowBlock:
    # Some columns, on consecutive rows.
    const int64_t *columns
    Py_ssize_t count, row, rows
    double *scratch  # the caller's work space, of `block_scratch` doubles

ctypedef void (*BlockWork)(void *context, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil


cdef class RowBlockMatrix(Matrix):
    cdef Py_ssize_t grain, block_scratch
    cdef Py_ssize_t block_height(self, Py_ssize_t columns) noexcept nogil
    cdef double column_cost(self, Py_ssize_t column) noexcept nogil
    cdef double largest_entry(self, Py_ssize_t column) noexcept nogil
    cdef void add_block(self, const RowBlock *block, const double *v, double *out) noexcept nogil
    cdef void dot_block(self, const RowBlock *block, const double *u, double *out) noexcept nogil
    cdef void square_block(self, const RowBlock *block, const double *w, double *out) noexcept nogil
    cdef void load(
        self, const RowBlock *block, const double *centre, const double *scale, bint single,
        char *out, Py_ssize_t stride,
    ) noexcept nogil
    cdef int block_parts(self, double cost) noexcept nogil
    cdef void each_block(
        self, BlockWork work, void *context, int parts, Py_ssize_t columns
    ) noexcept nogil


cdef struct GramColumns:
    # Columns of a matrix, each less its centre and in the predictor of the class that owns it.
    const int64_t *columns
    const int64_t *owners  # NULL if they share one
    const double *centres
    Py_ssize_t count
    Py_ssize_t ones  # leading columns that hold only ones, in place of the matrix's
    const double *known  # the rows of their Gram matrix that come before those wanted
    Py_ssize_t stride


cdef class Panels:
    cdef int threads
    cdef Scratch panels, copies
    cdef int gram(
        self, RowBlockMatrix matrix, const GramColumns *chosen, const double *scales,
        Py_ssize_t start, bint single, double *out, Clock clock,
    ) except -1 nogil


cdef class GramRows:
    cdef Py_ssize_t m, classes
    cdef double[::1] roots, shared
    cdef double typical  # the mean weight, by whose root the two vectors are divided
    cdef Panels panels
    cdef Scratch lists, space
    cdef void weigh(self, const double *own, const double *shared) noexcept nogil
    cdef void sample(self, Py_ssize_t every) noexcept nogil
    cdef double cost(
        self, RowBlockMatrix matrix, const GramColumns *chosen, Py_ssize_t start, bint single
    ) noexcept nogil
    cdef int fill(
        self, RowBlockMatrix matrix, const GramColumns *chosen, Py_ssize_t start, bint single,
        double *out, Clock clock,
    ) except -1 nogil
    cdef int fill_class(
        self, RowBlockMatrix matrix, const GramColumns *chosen, Py_ssize_t owner, Py_ssize_t start,
        bint single, double *out, Clock clock,
    ) except -1 nogil


cdef class CoupledRows(GramRows):
    cdef RowWeights weights
