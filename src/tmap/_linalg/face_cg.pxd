from libc.stdint cimport uint8_t

from tmap._core cimport Hessian
from tmap._penalties.penalty cimport Penalty
from tmap._linalg.preconditioner cimport Preconditioner
from tmap._runtime.native cimport Clock


cdef class FaceCG:
    cdef Hessian hessian
    cdef Preconditioner preconditioner
    cdef Penalty penalty
    cdef Py_ssize_t size
    cdef double[::1] y, slope, shift, scale  # slope is the gradient of the model's smooth part
    cdef double[::1] r, old_r, z, p  # the residual on the face, preconditioned, and the direction
    cdef double[::1] s, next_y, piece, image  # the step, its end, its last amendment, and H s
    cdef uint8_t[::1] face
    cdef double kkt, free_energy, pinned_energy, last_energy
    # The last step's curvature over the diagonal's. If the caller sets it, lengths are foreseen.
    cdef public double ratio

    cdef int reserve(self, Py_ssize_t capacity) except -1
    cdef void measure(self, double target) noexcept nogil
    cdef bint should_release(self) noexcept nogil
    cdef double turn(self, bint release) noexcept nogil
    cdef void precondition(self, bint release) noexcept nogil
    cdef double shift_energy(self, const double *v) noexcept nogil
    cdef double best_length(self, double descent, double curvature) noexcept nogil
    cdef double first_order(self) noexcept nogil
    cdef double diagonal_energy(self, const double *v) noexcept nogil
    cdef int move_as_foreseen(self, double descent) except -1 nogil
    cdef double curvature_along_p(self) except? -1 nogil
    cdef int move(self, double descent) except -1 nogil
    cdef void find_ends(self, double alpha) noexcept nogil
    cdef bint project(self, double alpha, double keep) noexcept nogil
    cdef int arrive(self, double keep) except -1 nogil
