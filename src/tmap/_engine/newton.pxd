from tmap._engine.direction cimport CGStep, Damping, GramStep
from tmap._engine.linesearch cimport Linesearch
from tmap._engine.screening cimport Screening
from tmap._engine.smooth cimport SmoothTerm
from tmap._engine.stopping cimport Stopping
from tmap._engine.working_set cimport WorkingSet
from tmap._runtime.native cimport Scratch


cdef enum Step:
    PREDICTOR, BY_GRAM, BY_CG, ARC


cdef class Newton:
    cdef readonly WorkingSet working
    cdef readonly SmoothTerm term
    cdef public Stopping stopping
    cdef Screening screening
    cdef Damping damping
    cdef GramStep gram
    cdef CGStep cg
    cdef Linesearch linesearch
    cdef object two_metric_step
    cdef bint published, selective
    cdef Scratch kept

    # Of the current point: on all coordinates if `checked`, and else on the working set.
    cdef readonly double kkt, residual, objective
    # kkt on centred columns, which the intercepts' slopes do not blur;
    # and the worse of the two kinds, which must meet `tol`.
    cdef double centred, strict
    cdef double own_kkt, own_centred  # on the working set
    cdef Py_ssize_t measured_at  # the term's count of moves then, or -1 if they are out of date
    cdef bint checked, listed  # the second: whether the last check's candidates are unused
    cdef bint stalled
    cdef bint is_lost  # whether the term could not be had on the working set
    cdef double least_kkt, least_objective  # of BEST_X
    cdef double last_gain

    # Of the run under way.
    cdef bint near  # whether it corrects a predicted point
    cdef double down_to  # the share of gamma from which a check lists candidates
    cdef double reported_gamma  # that records are for
    cdef double room, patience  # past which it is CROWDED, and SLOW
    cdef double interim  # the kkt to solve to, if the working set is sure to change again
    cdef Py_ssize_t admitted
    cdef bint by_cg, insist
    cdef double unchecked_cost, total_cost

    cdef int iterate(self) except -1 nogil
    cdef int review(self) except -1 nogil
    cdef int measure(self) except -1 nogil
    cdef double guide(self) noexcept nogil
    cdef int check(self, bint exactly=*) except -1 nogil
    cdef int follow(self) except -1 nogil
    cdef int admit_violators(self, double tol) except -1 nogil
    cdef int admit_ahead(self, double margin) except -1 nogil
    cdef int prune(self, const double *g, double down_to, double fewest) except -1 nogil
    cdef int choose_for_step(self, double goal) except -1 nogil
    cdef int choose_for_point(self, Py_ssize_t newcomers) except -1 nogil
    cdef int proximal_newton_step(self, double goal) except -1 nogil
    cdef int arc_step(self, double goal) except -1
    cdef int advance(self, Step step, double goal) except -1 nogil
    cdef void learn(self, Step step, double before) noexcept nogil
    cdef int record(self, Py_ssize_t n_free, Py_ssize_t cg_steps) except -1 nogil
