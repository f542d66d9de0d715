from tmap._engine.predictor cimport Predictor
from tmap._engine.smooth cimport SmoothTerm
from tmap._engine.working_set cimport WorkingSet
from tmap._linalg.gram_solver cimport GramSolver
from tmap._runtime.native cimport Clock, Scratch


cdef enum:
    SECANTS = 6


cdef class Damping:
    cdef double c, delta, tau  # the paper's
    cdef double share  # of its diagonal, that is added to the Hessian
    cdef double mu_factor
    cdef double trusted_move  # the most that one coordinate may shift a row's predictor
    cdef bint precise  # whether float32 or sampled curvature has proved too coarse
    cdef const double[::1] least_shift  # by coordinate, or None
    cdef object given_shift
    cdef double least_factor

    cdef double mu(self, double kkt) noexcept nogil
    cdef void set_shift(
        self, SmoothTerm term, const double *diagonal, Py_ssize_t stride, Py_ssize_t first,
        double share, bint near,
    ) noexcept nogil
    cdef void after_short_step(self, bint rounding_is_to_blame) noexcept nogil
    cdef void after_whole_step(self, bint held_back, bint rounding_leads) noexcept nogil


cdef class GramStep:
    cdef WorkingSet working
    cdef SmoothTerm term
    cdef Damping damping
    cdef Clock clock
    cdef GramSolver solver
    cdef bint rounded, fresh
    cdef double l2  # that the factor holds
    cdef double rate  # by which the last step on this matrix shrank kkt
    cdef double waste  # the cost of the steps that a younger matrix would have saved
    cdef Scratch vectors, secants
    cdef int n_secants
    cdef double curvatures[SECANTS]

    cdef void forget(self) noexcept nogil
    cdef int is_precise(self, bint near) except -1 nogil
    cdef double solve_cost(self) noexcept nogil
    cdef double renewal_cost(self) except -1 nogil
    cdef int forget_if_wasteful(self, double patience) except -1 nogil
    cdef double point_cost(self, Py_ssize_t newcomers) except -1 nogil
    cdef double missing_cost(self) except -1 nogil
    cdef double step_cost(self, double sweeps) noexcept nogil
    cdef int complete(self, bint near) except -1 nogil
    cdef double *centred_point(self) except NULL nogil
    cdef int minimise(self, double *x, double *g, bint near) except -1 nogil
    cdef int predict(self, Predictor predictor, double tol) except -1 nogil
    cdef int propose(self, double kkt, double goal, bint near) except -1 nogil
    cdef double *secant(self, int i) noexcept nogil
    cdef void conjugate(self, double *x, double *y) noexcept nogil
    cdef void observe(self, double rate, double length, bint near) noexcept nogil
    cdef void keep_secant(self) noexcept nogil


cdef class CGStep:
    cdef WorkingSet working
    cdef SmoothTerm term
    cdef Damping damping
    cdef Clock clock
    cdef bint rounded
    cdef object kept, approximation  # from earlier steps of a path
    cdef double steps_per_digit, steps_per_point
    cdef Py_ssize_t steps, point_steps, most_steps  # in the last step; at this point; their limit

    cdef double step_cost(self) except -1 nogil
    cdef double point_cost(self) except -1 nogil
    cdef void end_point(self) noexcept nogil
    cdef int propose(self, double kkt, double goal, bint near, bint settled) except -1 nogil
    cdef int solve(
        self, double forcing, double target, double share, double expected, bint near
    ) except -1
