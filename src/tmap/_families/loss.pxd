from tmap._linalg.row_weights cimport RowWeights
from tmap._runtime.native cimport simd


cdef enum:
    BLOCK = 256  # rows whose temporaries stay in the L1 cache

cdef enum Task:
    DERIVATIVES
    CHANGE
    GAP

cdef struct Job:
    Task task
    const double *z
    const double *dz
    double *slopes
    double *curvatures
    double scale
    bint needs_value  # DERIVATIVES may return anything if not


cdef inline double total(const double *weight, double *terms, Py_ssize_t size) noexcept nogil:
    """weight . terms, where a row of zero weight counts for nothing even if it overflowed."""
    cdef Py_ssize_t i
    for i in range(size):
        terms[i] = terms[i] if weight[i] > 0 else 0
    return simd.dot(weight, terms, size)


cdef class Loss:
    cdef readonly object family
    cdef readonly Py_ssize_t classes
    cdef const double[::1] weight
    cdef bint quadratic
    cdef Py_ssize_t m
    cdef int threads


cdef class Coupling(RowWeights):
    cdef int move_to(self, const double *z, double *slopes) except -1 nogil


cdef class RowLoss(Loss):
    cdef const double[::1] b
    cdef double total_weight
    cdef int parts
    cdef double[:, ::1] scratch  # for each part: its sum, then its work space
    cdef double block(
        self, const Job *job, Py_ssize_t start, Py_ssize_t size, double *scratch
    ) noexcept nogil
    cdef void couple(
        self, const double *curvatures, Py_ssize_t start, Py_ssize_t size, double *own,
        double *shared,
    ) noexcept nogil
    cdef double run(self, const Job *job)
    cdef const double *checked(self, const double[::1] z) except NULL
    cdef tuple evaluated(self, z)
    cdef row_weights(self, curvatures, bint centred)
