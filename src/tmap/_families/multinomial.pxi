import numpy as np

from libc.math cimport INFINITY, exp, log, sqrt

from tmap._families.loss cimport BLOCK, CHANGE, Job, RowLoss, total
from tmap._linalg.row_weights cimport RowWeights
from tmap._runtime.native cimport simd

from tmap._linalg.intercepts import inverse_curvature
from tmap._matrix.dense import in_place
from tmap._runtime import cost as _cost
from tmap._runtime.native import Clock


cdef class MultinomialLoss(RowLoss):
    """log(sum of exp(z)) - z[b], for class numbers b. z holds one class after another."""

    cdef row_weights(self, probabilities, bint centred):
        p = probabilities.reshape(self.classes, -1)
        return SoftmaxWeights(p, self.weight.base, centred, self.threads)

    cdef void couple(
        self, const double *p, Py_ssize_t start, Py_ssize_t size, double *own, double *shared
    ) noexcept nogil:
        cdef const double *weight = &self.weight[0]
        cdef Py_ssize_t c, i, at
        for c in range(self.classes):
            at = c * self.m
            for i in range(start, start + size):
                own[at + i] = weight[i] * p[at + i] * max(1 - p[at + i], 1e-16)
                shared[at + i] = sqrt(weight[i]) * p[at + i]

    cdef double row_loss(self, const Job *job, Py_ssize_t row, double step) noexcept nogil:
        cdef Py_ssize_t c, at = <Py_ssize_t>self.b[row] * self.m + row
        cdef double peak = -INFINITY, mass = 0, own = job.z[at] + step * job.dz[at]
        for c in range(self.classes):
            peak = max(peak, job.z[c * self.m + row] + step * job.dz[c * self.m + row])
        for c in range(self.classes):
            mass += exp(job.z[c * self.m + row] + step * job.dz[c * self.m + row] - peak)
        return log(mass) + peak - own

    cdef double block(
        self, const Job *job, Py_ssize_t start, Py_ssize_t size, double *terms
    ) noexcept nogil:
        cdef const double *weight = &self.weight[start]
        cdef const double *b = &self.b[start]
        cdef double *peak = terms + BLOCK
        cdef double *mass = terms + 2 * BLOCK
        cdef double *p = terms + 3 * BLOCK
        cdef Py_ssize_t c, i, at
        for i in range(size):
            peak[i], mass[i], terms[i] = -INFINITY, 0, 0
        for c in range(self.classes):
            for i in range(size):
                peak[i] = max(peak[i], job.z[c * self.m + start + i])
        for c in range(self.classes):
            for i in range(size):
                p[c * BLOCK + i] = job.z[c * self.m + start + i] - peak[i]
            simd.exp(p + c * BLOCK, size, p + c * BLOCK, NULL)
            simd.axpy(1, p + c * BLOCK, mass, size)

        if job.task == CHANGE:
            for c in range(self.classes):
                at = c * self.m + start
                for i in range(size):
                    peak[i] = job.dz[at + i] - job.dz[<Py_ssize_t>b[i] * self.m + start + i]
                simd.exp(peak, size, NULL, peak)
                for i in range(size):
                    terms[i] += p[c * BLOCK + i] * peak[i] / mass[i]
            simd.log1p(terms, size, peak)
            for i in range(size):
                if not -0.9 < terms[i] < 1e100:
                    peak[i] = self.row_loss(job, start + i, 1) - self.row_loss(job, start + i, 0)
            return total(weight, peak, size)

        # `terms` gathers the mass of the wrong classes, which 1 - p would round away.
        for c in range(self.classes):
            at = c * self.m + start
            for i in range(size):
                terms[i] += 0 if b[i] == c else p[c * BLOCK + i]
                job.curvatures[at + i] = p[c * BLOCK + i] / mass[i]
                job.slopes[at + i] = weight[i] * job.curvatures[at + i]
        for i in range(size):
            at = <Py_ssize_t>b[i] * self.m + start + i
            job.slopes[at] = -weight[i] * terms[i] / mass[i]
            terms[i] += p[<Py_ssize_t>b[i] * BLOCK + i] - 1
            peak[i] -= job.z[at]
        if not job.needs_value:
            return 0
        simd.log1p(terms, size, terms)
        simd.axpy(1, peak, terms, size)
        return total(weight, terms, size)


cdef double INTERCEPT_ACCURACY = 1e-9  # CG's relative tolerance on the residual
# Below this ratio of a class's curvature to its probability, a product loses too many digits.
cdef double LEAST_VARIANCE = 1e-5


cdef class SoftmaxWeights(RowWeights):
    """weight * (diag(p) - p p') for each row. Vectors hold one class after another.

    The intercepts' Hessian costs rows * classes^2 to form, and a product with it rows * classes.
    So for many classes its equations are solved by CG, unless that proves slow.
    """

    cdef const double[:, ::1] p, inverse
    cdef const double[::1] row_weight
    cdef double[::1] row_mean, sums, masses, diagonal_sums
    cdef double[:, ::1] work
    cdef double total_weight
    cdef Py_ssize_t most_steps  # of CG; none once there is an inverse
    cdef int threads
    cdef object hessian

    def __init__(self, const double[:, ::1] p, row_weight, centred, threads):
        cdef Py_ssize_t c, i, classes = p.shape[0], m = p.shape[1]
        self.p, self.row_weight, self.total_weight = p, row_weight, row_weight.sum()
        diagonal = np.empty(classes * m)
        cdef double[::1] w = diagonal
        for c in range(classes):
            for i in range(m):
                w[c * m + i] = p[c, i] * self.row_weight[i] * max(1 - p[c, i], 1e-16)
        super().__init__(diagonal, centred, 0)
        self.shift, self.sums, self.row_mean = np.zeros(classes), np.empty(classes), np.empty(m)
        self.threads, self.most_steps = threads, _cost.intercept_cg_steps(m, classes)
        if centred and not (self.most_steps and self.prepare_cg()):
            self.invert()

    cdef bint prepare_cg(self) except -1:
        """Set up CG on the intercepts' Hessian. Returns whether its products are accurate."""
        cdef Py_ssize_t c, classes = self.p.shape[0], m = self.p.shape[1]
        cdef double least
        self.masses, self.work = np.empty(classes), np.empty((4, classes))
        self.diagonal_sums = self.w.reshape(classes, m).sum(axis=1)
        for c in range(classes):
            self.masses[c] = simd.dot(&self.row_weight[0], &self.p[c, 0], m)
            least = LEAST_VARIANCE * self.masses[c] + 1e-14 * self.total_weight
            if not self.diagonal_sums[c] > least:
                return False
        return True

    cdef invert(self):
        self.inverse, self.most_steps = inverse_curvature(self.of_intercepts()), 0

    cdef void multiply(self, const double *v, double *out) noexcept nogil:
        """out = H v, where H is the intercepts' Hessian."""
        cdef Py_ssize_t c, i, m = self.p.shape[1]
        self.row_mean[:] = 0
        for c in range(self.p.shape[0]):
            simd.axpy(v[c], &self.p[c, 0], &self.row_mean[0], m)
        for i in range(m):
            self.row_mean[i] *= self.row_weight[i]
        for c in range(self.p.shape[0]):
            out[c] = self.masses[c] * v[c] - simd.dot(&self.p[c, 0], &self.row_mean[0], m)

    cdef bint add_by_cg(
        self, const double *sums, double enough, Py_ssize_t steps, double *out
    ) noexcept nogil:
        """out += H^-1 sums, by Jacobi-preconditioned CG. Returns whether it converged."""
        cdef Py_ssize_t c, step, classes = self.p.shape[0]
        cdef const double *diagonal = &self.diagonal_sums[0]
        cdef double *residual = &self.work[0, 0]
        cdef double *scaled = &self.work[1, 0]
        cdef double *direction = &self.work[2, 0]
        cdef double *product = &self.work[3, 0]
        cdef double size, before = INFINITY, curvature, excess, trace = 0
        for c in range(classes):
            residual[c], direction[c] = sums[c], 0
            trace += diagonal[c]
        for step in range(steps + 1):
            excess = 0  # rounding error, which no step can remove
            for c in range(classes):
                excess += residual[c]
            for c in range(classes):
                residual[c] -= excess / trace * diagonal[c]
                scaled[c] = residual[c] / diagonal[c]
            size = simd.dot(residual, scaled, classes)
            if step == 0:
                enough = max(enough, INTERCEPT_ACCURACY * INTERCEPT_ACCURACY * size)
            if size <= enough or step == steps:
                break
            for c in range(classes):
                direction[c] = scaled[c] + size / before * direction[c]
            self.multiply(direction, product)
            before, curvature = size, simd.dot(direction, product, classes)
            if not curvature > 1e-10 * size:
                break
            simd.axpy(size / curvature, direction, out, classes)
            simd.axpy(-size / curvature, product, residual, classes)
        return size <= enough

    cdef void find_row_means(self, const double *u) noexcept nogil:
        cdef Py_ssize_t c, i, m = self.p.shape[1]
        self.row_mean[:] = 0
        for c in range(self.p.shape[0]):
            for i in range(m):
                self.row_mean[i] += self.p[c, i] * (u[c * m + i] - self.shift[c])

    cdef void find_shift(self, const double *u) noexcept nogil:
        cdef Py_ssize_t c, i, m = self.p.shape[1], classes = self.p.shape[0]
        cdef double total, deviation, weighted, curvature = 0
        # A constant common to all classes has no curvature, but would cost u its digits.
        for c in range(classes):
            self.shift[c] = simd.dot(&self.row_weight[0], u + c * m, m) / self.total_weight
        self.find_row_means(u)
        for c in range(classes):
            total = 0
            for i in range(m):
                deviation = u[c * m + i] - self.shift[c] - self.row_mean[i]
                weighted = self.row_weight[i] * self.p[c, i] * deviation
                total += weighted
                curvature += weighted * deviation
            self.sums[c] = total
        if self.most_steps:
            # Products with the Hessian in x need far fewer digits than the intercepts' own steps.
            self.add_by_cg(&self.sums[0], 1e-14 * curvature, 4 * self.most_steps, &self.shift[0])
            return
        for c in range(classes):
            self.shift[c] += simd.dot(&self.inverse[c, 0], &self.sums[0], classes)

    cdef double weigh(self, const double *u, double *out) noexcept nogil:
        cdef Py_ssize_t c, i, m = self.p.shape[1]
        cdef double curvature = 0, deviation
        self.find_row_means(u)
        for c in range(self.p.shape[0]):
            for i in range(m):
                deviation = u[c * m + i] - self.shift[c] - self.row_mean[i]
                out[c * m + i] = self.row_weight[i] * self.p[c, i] * deviation
                curvature += out[c * m + i] * deviation
        return curvature

    def of_intercepts(self):
        if self.hessian is None:
            p, weight = np.asarray(self.p), np.asarray(self.row_weight)
            if len(p) <= 16:  # too few for the Gram kernel to pay
                coupling = np.einsum("ci,di->cd", p * weight, p)
            else:
                lower = in_place(p.T, self.threads).gram(weight, np.zeros(len(p)), 0, True, Clock())
                coupling = np.tril(lower) + np.tril(lower).T
            # The diagonal is rebuilt from the rest, as 1 - p loses its digits near p = 1.
            coupling += 1e-20 * self.total_weight
            np.fill_diagonal(coupling, 0)
            self.hessian = np.diag(coupling.sum(axis=1)) - coupling
        return self.hessian

    def between_classes(self):
        return (np.sqrt(self.row_weight) * self.p).ravel()

    def add_times(self, const double[::1] constants, double[::1] out):
        cdef Py_ssize_t c, i, m = self.p.shape[1]
        cdef const double[::1] means = np.einsum("ci,c->i", self.p, constants)
        for c in range(self.p.shape[0]):
            for i in range(m):
                out[c * m + i] += self.p[c, i] * (constants[c] - means[i]) * self.row_weight[i]

    def solve(self, const double[::1] sums):
        cdef double[::1] step = np.zeros(len(sums))
        if self.most_steps:
            if self.add_by_cg(&sums[0], 0, self.most_steps, &step[0]):
                return step.base
            self.invert()
        return (np.asarray(self.inverse) * sums).sum(axis=1)
