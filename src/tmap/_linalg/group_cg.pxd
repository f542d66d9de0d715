from tmap._linalg.face_cg cimport FaceCG
from tmap._penalties.groups cimport Group, GroupPenalty


cdef class GroupCG(FaceCG):
    cdef GroupPenalty groups  # the penalty
    cdef double[::1] lengths, speeds  # by group: its norm, and how that changes along p
    cdef bint blocked  # whether kinks cut the last step short

    cdef void leave_zero(self, Group group) noexcept nogil
    cdef void solve_group(self, Group group, double firm, double length) noexcept nogil
    cdef double length_under_concavity(self, double descent, double curvature) noexcept nogil
    cdef double first_kink(self) noexcept nogil
