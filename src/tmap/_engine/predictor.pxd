from tmap._engine.working_set cimport DEPTH, PAST, WorkingSet, field


cdef class Predictor:
    cdef WorkingSet working
    cdef int depth, terms  # the points that are known, and the terms of the extrapolation
    cdef double top  # the first gamma, which is the unit of the others
    cdef double gammas[DEPTH]
    cdef double weights[DEPTH]  # of the differences, in the extrapolation

    cdef double last_gamma(self) noexcept nogil
    cdef void record(self, double gamma) noexcept nogil
    cdef void divide(self, const double *values, int first) noexcept nogil
    cdef void aim(self, double gamma, int most_terms) noexcept nogil
    cdef void extrapolate(self, double *x) noexcept nogil
    cdef void foresee_gradient(self, double *g) noexcept nogil


cdef inline double *x_difference(WorkingSet working, int order) noexcept nogil:
    return field(working, PAST + order)


cdef inline double *g_difference(WorkingSet working, int order) noexcept nogil:
    return field(working, PAST + DEPTH + order)
