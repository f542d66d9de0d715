from libc.stdint cimport int64_t

from tmap._engine.working_set cimport WorkingSet
from tmap._linalg.gram_solver cimport GramSolver
from tmap._runtime.native cimport Clock


cdef struct Drift:
    # Since it was last measured, the gradient entry g of a column with this mean and spread has
    # moved to within  spread * length + |mean| * total  of  share * g.
    double share, length, total


cdef class SmoothTerm:
    cdef WorkingSet working
    cdef readonly Py_ssize_t n, n_intercepts
    cdef readonly bint has_intercept, quadratic
    cdef const double[::1] means, spreads  # by feature; either may be None
    cdef bint has_products  # with the Hessian, for CG
    cdef bint reads_all  # whether a gradient on the working set costs as much as a whole one
    cdef bint provisional  # whether the gradient is an estimate until it is completed `exactly`
    cdef bint coarse  # whether f is computed in single precision
    cdef bint valued  # whether `value` may be called
    cdef bint lasting  # whether a Gram matrix will serve many points of a path
    cdef bint sampled  # whether the Gram matrix comes from some of the rows
    cdef double hidden_slope  # of intercepts that are minimised out, and so not in the working set
    cdef double least_shift  # the share of its diagonal that keeps the Hessian definite
    cdef double overhead  # of an iteration, whatever its size
    cdef double cost, pass_cost  # of a gradient on the working set, and on all coordinates
    cdef double scatter_cost  # of reading one feature alone, against one among all
    # The violators to admit at once: at least, and for each nonzero. With no growth, all are in.
    cdef Py_ssize_t opening_size, growth
    cdef Py_ssize_t gram_limit
    cdef Py_ssize_t moves  # counts the points evaluated
    cdef double old_value  # where the linesearch began, if it goes by values

    cdef int take_penalty(self) except -1
    cdef int follow(self) except -1 nogil
    cdef int start(self, double value, gradient) except -1
    cdef int evaluate(self) except -1 nogil
    cdef double value(self) except? -1 nogil
    cdef double change(self, search, bint first, bint by_values) except? -1 nogil
    cdef int accept(self) except -1 nogil
    cdef int reject(self) except -1 nogil
    cdef int complete(self, bint exactly) except -1 nogil
    cdef int read_gradient(
        self, const int64_t *features, Py_ssize_t count, double *gradient
    ) except -1 nogil
    cdef Drift drift(self) noexcept nogil
    cdef double rounding_kkt(self) noexcept nogil
    cdef int write_intercepts(self, double *out) except -1 nogil
    cdef int is_unbounded(self) except -1 nogil
    cdef double product_cost(self, bint precise) except -1 nogil
    cdef double gram_cost(self, Py_ssize_t start, bint precise) except -1 nogil
    cdef bint extends_gram(self) noexcept nogil
    cdef int extend_gram(self, GramSolver solver, bint precise, Clock clock) except -1 nogil
    cdef curvature(self, bint precise, double[::1] means)
    cdef double intercept_curvature(self) noexcept
