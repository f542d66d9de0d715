from libc.stdint cimport int64_t

from tmap._engine.smooth cimport SmoothTerm
from tmap._engine.working_set cimport WorkingSet
from tmap._runtime.native cimport Scratch


cdef struct Candidate:
    int64_t group
    double excess  # its violation; or, if it has none, its entry gamma over gamma, less one
    double entry, rise  # its entry gamma, and how that grew since the last point of a path

cdef struct Trend:
    # A group's entry gamma when it was last measured, at this point of a path, and at the last.
    double entry, earlier
    int64_t point


cdef class Screening:
    cdef WorkingSet working
    cdef SmoothTerm term
    cdef Py_ssize_t classes, n_groups
    cdef double[::1] gradient  # by coordinate, as last read
    # By group. Without bounds every check reads everything.
    cdef bint bounded
    cdef double[::1] bounds
    cdef const double[::1] spreads, means
    cdef Trend *trends  # NULL except along a path
    cdef object storage
    cdef Scratch listed, doubtful, features
    cdef Candidate *candidates
    cdef Py_ssize_t n_candidates
    cdef int64_t point  # counts those of a path
    cdef Py_ssize_t moves  # the term's count at the last check
    cdef double known_from  # the least gamma for which that check read enough
    cdef double kkt, centred
    cdef double tol

    cdef int keep_trends(self) except -1
    cdef int take_gradient(self, const double[::1] gradient) except -1
    cdef whole_gradient(self)
    cdef void take_back(self, Py_ssize_t position) noexcept nogil
    cdef int check_kkt(self, double down_to, double tol) except -1 nogil
    cdef bint listing_pays(self, double coordinates) noexcept nogil
    cdef void widen_bounds(self) noexcept nogil
    cdef int check_doubtful(self, double down_to) except -1 nogil
    cdef Py_ssize_t features_of(self, Py_ssize_t count, int64_t **features) except -1 nogil
    cdef int measure(self, const int64_t *groups, Py_ssize_t count) except -1 nogil
    cdef double centred_excess(self, int64_t group) noexcept nogil
    cdef double excess(self, int64_t group, double entry) noexcept nogil
    cdef double squared_residual(self) noexcept nogil
    cdef void foresee(self, double gamma, double ahead) noexcept nogil
    cdef Py_ssize_t count_over(self, double excess) noexcept nogil
    cdef int admit(self, Py_ssize_t count) except -1 nogil
