from libc.stdint cimport int64_t

from tmap._engine.working_set cimport WorkingSet
from tmap._matrix.row_blocks cimport RowBlock, BlockWork, RowBlockMatrix
from tmap._runtime.native cimport Scratch


cdef class Columns:
    cdef WorkingSet working
    cdef RowBlockMatrix matrix  # that holds the working set's columns
    cdef object design  # that copies them to it, unless it has every column
    cdef bint lasting
    cdef Py_ssize_t m, classes, stretch
    cdef int parts
    cdef double cost  # of one product
    cdef Scratch fixed, lists, sums
    cdef int64_t *slots  # by position
    # Grouped by class, without the intercepts.
    cdef int64_t *starts
    cdef int64_t *positions
    cdef int64_t *grouped
    cdef double *factors
    cdef double *constants
    cdef double *ones
    cdef double *partial  # for each part: the matrix's scratch, and two rounds of sums

    cdef int follow(self) except -1 nogil
    cdef void take_vector(self, const double *v, const double *centres) noexcept nogil
    cdef void run(self, BlockWork work, void *job) noexcept nogil
    cdef void count_reads(self, double times) noexcept nogil
    cdef double *sums_of(self, int part) noexcept nogil
    cdef RowBlock row_block(
        self, int part, Py_ssize_t c, Py_ssize_t row, Py_ssize_t rows
    ) noexcept nogil
    cdef void multiply(
        self, int part, Py_ssize_t row, Py_ssize_t rows, const double *base, double *out,
        Py_ssize_t stride,
    ) noexcept nogil
    cdef void dot(
        self, int part, Py_ssize_t row, Py_ssize_t rows, const double *u, Py_ssize_t stride
    ) noexcept nogil
    cdef void square(
        self, int part, Py_ssize_t row, Py_ssize_t rows, const double *w, Py_ssize_t stride
    ) noexcept nogil
    cdef double *collect(self, const double *centres, double *dots) noexcept nogil
