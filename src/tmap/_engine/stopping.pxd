from tmap._runtime.native cimport Clock


cdef enum Outcome:
    # The first are `Status`'s.
    CONVERGED, MAX_ITER, MAX_TIME, CALLBACK, STALLED, BAD_GRADIENT, UNBOUNDED
    GOING = 100
    CROWDED, SLOW

cdef struct Record:
    # As in `Iteration`.
    double objective, residual, kkt, step
    Py_ssize_t n_free, n_nonzero, cg_steps


cdef class Stopping:
    cdef object options
    cdef Clock clock
    cdef readonly list records
    cdef public Py_ssize_t iterations
    cdef Py_ssize_t max_iter, least_iterations, idle
    cdef double tol, residual_tol, best_kkt, objective
    cdef bint by_residual, recording, interrupted

    cpdef aim(self, tol=*)
    cdef bint is_met(self, double kkt, double residual) noexcept nogil
    cdef double goal(self, double kkt, double residual) noexcept nogil
    cdef int limit(self) except -1 nogil
    cdef void reset_progress(self, double kkt) noexcept nogil
    cdef bint is_stalled(
        self, double kkt, double change, double objective, bint coarse, bint hasty
    ) noexcept nogil
    cdef int record(self, Record record, double change) except -1
