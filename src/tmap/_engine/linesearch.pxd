from tmap._engine.smooth cimport SmoothTerm
from tmap._engine.working_set cimport WorkingSet
from tmap._runtime.native cimport Clock


cdef class Linesearch:
    cdef WorkingSet working
    cdef SmoothTerm term
    cdef Clock clock
    cdef double beta, sigma
    cdef object arc  # None for the straight line to the working set's trial
    cdef double decrease  # along that line, were f linear
    cdef double length, change  # of the accepted step, and of the objective by it

    cdef double point(self, double t, double *y) except -1 nogil
    cdef int search(self, bint by_values, double shortest) except -1 nogil
    cdef double aim(self) noexcept nogil
