"""A loss as a function of the linear predictor z.

`change` gives loss(z + dz) - loss(z) row by row, to the accuracy of the change itself. The
difference of two sums would lose it once a step is near the solution.
"""

import numpy as np

from cython.parallel cimport prange

from tmap._runtime.native cimport parts_for, share, team


cdef class Loss:
    """A family's loss on some targets. Nothing here assumes that its rows are independent."""

    def __init__(self, family, weight, threads, classes):
        self.family, self.quadratic = family, family.quadratic
        self.weight, self.m, self.threads, self.classes = weight, len(weight), threads, classes

    def value(self, z):
        raise NotImplementedError

    def derivatives(self, z, bint centred):
        """(value, gradient, RowWeights) at z."""
        raise NotImplementedError

    def change(self, z, dz):
        raise NotImplementedError

    def gap(self, z, double scale):
        """The loss's term of the duality gap, where the dual point is scale * gradient."""
        raise NotImplementedError

    def least(self):
        """The saturated model's loss, so that the deviance is `2 * (value - least)`."""
        raise NotImplementedError

    def separated_below(self):
        return -np.inf

    def predictor_size(self, z, w):
        """`sum(w * z^2)`, plus `sum(w)` under a link. It scales the slopes' rounding error."""
        return float((w * z * z).sum() + (w.sum() if self.family.has_link else 0))

    def described(self, result, z):
        """The result at z, with whatever else this kind of fit has to give."""
        return result

    def smoothed(self, factor):
        """The loss of `family.smoothed(factor)` on the same targets."""
        raise NotImplementedError

    def coupling(self):
        """A new `Coupling`, for a loss that is no `RowLoss`."""
        raise NotImplementedError


cdef class Coupling(RowWeights):
    """The Hessian in z of a loss that is no sum over rows. It is updated without the GIL."""

    cdef int move_to(self, const double *z, double *slopes) except -1 nogil:
        """Evaluate the Hessian at z, and write the gradient there to `slopes`."""
        raise NotImplementedError


cdef class RowLoss(Loss):
    """A loss that is a sum over rows. A subclass sums one block, and threads split the blocks."""

    def __init__(self, family, b, weight, threads, classes):
        super().__init__(family, weight, threads, classes)
        self.b, self.total_weight = b, np.add.reduce(weight)
        self.parts = parts_for((2. if self.quadratic else 10.) * self.m * classes, threads)
        self.scratch = np.empty((self.parts, (classes + 3) * BLOCK + 8))

    cdef double block(
        self, const Job *job, Py_ssize_t start, Py_ssize_t size, double *scratch
    ) noexcept nogil:
        """The weighted sum over these rows that the job asks for. `scratch` has 4 BLOCKs or more.

        For DERIVATIVES that is the loss, and the weighted slopes and curvatures are written too.
        """
        return 0

    cdef void couple(
        self, const double *curvatures, Py_ssize_t start, Py_ssize_t size, double *own,
        double *shared,
    ) noexcept nogil:
        """For several classes: turn these rows' `curvatures` into the weights of `GramRows`."""

    cdef double run(self, const Job *job):
        cdef int part
        cdef Py_ssize_t start, end
        cdef double value = 0
        for part in prange(
            self.parts, nogil=True, num_threads=team(self.parts, self.threads), schedule="static"
        ):
            end = share(self.m, self.parts, part + 1)
            self.scratch[part, 0] = 0
            for start from share(self.m, self.parts, part) <= start < end by BLOCK:
                self.scratch[part, 0] += self.block(
                    job, start, min(BLOCK, end - start), &self.scratch[part, 8]
                )
        for part in range(self.parts):
            value += self.scratch[part, 0]
        return value

    cdef const double *checked(self, const double[::1] z) except NULL:
        if z.shape[0] != self.m * self.classes:
            raise ValueError("the predictor does not fit the loss's rows")
        return &z[0]

    cdef tuple evaluated(self, z):
        slopes = np.empty(self.m * self.classes)
        cdef Job job = Job(DERIVATIVES, self.checked(z), NULL, NULL, NULL, 0, True)
        job.slopes = <double *>self.checked(slopes)
        curvatures = self.weight.base
        if not self.quadratic:
            curvatures = np.empty_like(slopes)
            job.curvatures = <double *>self.checked(curvatures)
        return self.run(&job), slopes, curvatures

    def value(self, z):
        return self.evaluated(z)[0]

    def derivatives(self, z, bint centred):
        value, slopes, curvatures = self.evaluated(z)
        return value, slopes, self.row_weights(curvatures, centred)

    cdef row_weights(self, curvatures, bint centred):
        summed = curvatures.sum() if centred and not self.quadratic else self.total_weight
        return RowWeights(curvatures, centred, summed, not self.quadratic)

    def change(self, z, dz):
        cdef Job job = Job(CHANGE, self.checked(z), self.checked(dz), NULL, NULL, 0, True)
        return self.run(&job)

    def gap(self, z, double scale):
        cdef Job job = Job(GAP, self.checked(z), NULL, NULL, NULL, scale, True)
        return self.run(&job) if scale < 1 else 0.0

    def smoothed(self, factor):
        b, weight = np.asarray(self.b), np.asarray(self.weight)
        return type(self)(self.family.smoothed(factor), b, weight, self.threads, self.classes)

    def least(self):
        return self.family.least(np.asarray(self.b), np.asarray(self.weight))

    def separated_below(self):
        return self.family.separated_below(np.asarray(self.b), np.asarray(self.weight))
