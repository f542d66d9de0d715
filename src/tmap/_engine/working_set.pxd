from libc.stdint cimport int64_t, uint8_t

from tmap._linalg.spanned cimport Spanned
from tmap._penalties.penalty cimport Penalty


cdef enum:
    DEPTH = 4  # points of a path that are remembered

cdef enum Field:
    # Vectors that follow their coordinates as those come and go.
    X, G  # G is the gradient of f alone
    OLD_X, OLD_G  # at the start of the last step
    TRIAL, SHIFT  # the end of the next step, and what its subproblem added to H's diagonal
    BEST_X, STEADY_STEP
    # Of the column: its mean if there is an intercept, its spread, its largest entry if that is
    # known, and the stored column less the true one.
    MEAN, SPREAD, REACH, STORED_OFFSET
    UNIT, ZERO, SPARE
    AGE, PAST  # the predictor's
    FIELDS = PAST + 2 * DEPTH


cdef class WorkingSet:
    cdef readonly Py_ssize_t size, n, n_intercepts
    cdef bint has_intercept
    cdef double constant
    cdef Penalty full, penalty
    cdef object storage
    cdef Py_ssize_t capacity, n_fields  # those in use
    cdef double *x
    cdef double *g
    cdef double *means
    cdef int64_t *coordinates
    cdef int64_t *owners
    cdef uint8_t[::1] present
    cdef Spanned spanned
    cdef int64_t[::1] places
    cdef double[::1] spanned_x

    cdef int reserve(self, Py_ssize_t capacity) except -1
    cdef int take_penalty(self, Penalty full) except -1
    cdef void set_strength(self, double gamma, double l2) noexcept nogil
    cdef void copy_penalty(self, Py_ssize_t j) noexcept nogil
    cdef void update_penalty(self) noexcept nogil
    cdef int admit(self, int64_t group, const double *gradient) except -1 nogil
    cdef void retain(self, const int64_t *positions, Py_ssize_t size) noexcept nogil
    cdef double kkt(self, double *centred) noexcept nogil
    cdef double intercept_slope(self) noexcept nogil
    cdef Py_ssize_t nonzeros(self) noexcept nogil
    cdef void centre(self, const double *means, double *x, double *g) noexcept nogil
    cdef void uncentre(self, const double *means, double *x) noexcept nogil
    cdef int take_spanned(self, Spanned spanned) except -1
    cdef void shorten(self, double *x) noexcept nogil
    cdef vector(self, int which)
    cdef scattered(self, int which)


cdef inline double *field(WorkingSet working, int which) noexcept nogil:
    return working.x + which * working.capacity
