from libc.stdint cimport int64_t, uint8_t

from tmap._penalties.penalty cimport Penalty
from tmap._linalg.cholesky cimport Cholesky
from tmap._runtime.native cimport Clock


cdef enum:
    BLOCK = 256  # coordinates whose moves reach the other slopes together


cdef class GramSolver:
    cdef readonly Py_ssize_t size
    cdef double[:, ::1] gram
    cdef Cholesky factor
    cdef int64_t *members  # the coordinate of each row of the factor
    # By coordinate: whether it has a row, and with what shift.
    cdef uint8_t *factored
    cdef double[::1] factored_shift
    # Of the solve under way: the point, the model's smooth gradient, and its diagonal.
    cdef Penalty penalty
    cdef double[::1] y, slope, shift, diagonal
    # By row of the factor.
    cdef double[::1] face_slope, direction, image, limit
    cdef double[::1] moves  # by coordinate, not yet in `slope`
    cdef int threads
    cdef double solves  # with the factor, that a model usually takes

    cdef int take_penalty(self, Penalty penalty) except -1
    cdef void retain(self, const int64_t *positions, Py_ssize_t size) noexcept nogil
    cdef int reserve(self, Py_ssize_t capacity) except -1
    cdef void add_rows(self, const double *rows, Py_ssize_t size) noexcept nogil
    cdef void start(
        self, const double *x, const double *g, const double *shift, const double *y
    ) noexcept nogil
    cdef int descend(self, double target, bint by_factor, Clock clock) except -1 nogil
    cdef int correct(self, double target, Clock clock) except -1 nogil
    cdef double kkt(self, bint at_kinks=*) noexcept nogil
    cdef double release(self, double target) noexcept nogil
    cdef double sweeps(self, double target, Clock clock) except? -1 nogil
    cdef double sweep(self, double worst, double target, bint at_kinks) noexcept nogil
    cdef double sweep_block(
        self, Py_ssize_t first, Py_ssize_t last, double worst, double target, bint at_kinks
    ) noexcept nogil
    cdef void apply_moves(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    cdef void apply_all_moves(self) noexcept nogil
    cdef bint is_current(self, Py_ssize_t j) noexcept nogil
    cdef int update_factor(self, Clock clock) except -1 nogil
    cdef void add_product(
        self, const double *v, Py_ssize_t first, Py_ssize_t last, double *out
    ) noexcept nogil
    cdef int extend_factor(self, Py_ssize_t size, Clock clock) except -1 nogil
    cdef void add_penalty(self, Py_ssize_t i, double *row) noexcept nogil
    cdef void drop_rows(self) noexcept nogil
    cdef double settle(self, Clock clock) except? -1 nogil
    cdef Py_ssize_t follow_newton_step(self, double *gain) noexcept nogil
