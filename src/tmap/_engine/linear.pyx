"""A linear model whose columns can be read in blocks. Its intercepts are coordinates."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from tmap._engine.columns cimport Columns
from tmap._engine.smooth cimport Drift, SmoothTerm
from tmap._engine.working_set cimport REACH, SPREAD, STORED_OFFSET, UNIT, WorkingSet, field
from tmap._families.loss cimport BLOCK, DERIVATIVES, Coupling, Job, Loss, RowLoss
from tmap._linalg.gram_solver cimport GramSolver
from tmap._linalg.hessian cimport ProductHessian
from tmap._linalg.row_weights cimport RowWeights
from tmap._matrix.matrix cimport Matrix
from tmap._matrix.row_blocks cimport GramColumns, CoupledRows, GramRows
from tmap._runtime.native cimport Clock, Scratch, copied, simd

from tmap._linalg.curvature import GivenCurvature
from tmap._matrix.design import Design
from tmap._matrix.matrix import BlockDiagonal, Shifted
from tmap._runtime import cost as _cost

cdef double BLOCK_ROW = _cost.BLOCK_ROW, CALL = _cost.COMPILED_CALL
cdef double UNDERFLOW = 1e-150  # below which a norm may have been lost
cdef double FLAT = 1e-11  # of the diagonal, for flat directions such as a factor's levels have


def linear_term(Matrix matrix, Loss loss, offset, bint has_intercept, moments):
    """`moments` gives the columns' means and spreads, and the rows' weights that they are under.

    The means may be None if there is no intercept, and the spreads in any case.
    """
    kind = RowTerm if isinstance(loss, RowLoss) else CoupledTerm
    kind = TaskTerm if loss.quadratic and loss.classes > 1 else kind
    return kind(matrix, loss, offset, has_intercept, moments)


cdef class LinearModelTerm(SmoothTerm):
    """loss(A x + offset + intercept). Coordinate j is feature j // classes of class j % classes."""

    cdef Matrix stored  # A, but for a constant in each column
    cdef const double[::1] shifts, column_spreads, offset
    cdef bint is_shifted
    cdef bint out_of_range  # whether a Gram matrix has been, for float32
    cdef Columns columns
    cdef Loss loss
    cdef GramRows rows
    cdef Py_ssize_t m, classes, stretch
    cdef Py_ssize_t coupled  # classes that the curvature joins
    cdef Py_ssize_t sampled_runs  # one run of rows in so many is enough for a rough Gram matrix
    cdef double loss_cost, total_weight, total_curvature
    cdef double *z
    cdef double *slopes
    cdef double *curvatures
    cdef Scratch by_row, centres, new_rows, products
    cdef double[::1] old_slopes, inverse_weights  # for `drift`
    cdef double root_weight

    def __init__(self, Matrix matrix, Loss loss, offset, bint has_intercept, moments):
        self.stored, self.shifts, self.is_shifted = matrix, None, isinstance(matrix, Shifted)
        if self.is_shifted:
            self.stored, self.shifts = matrix.unshifted()
        self.loss, self.offset, self.has_intercept = loss, offset, has_intercept
        self.m, self.n, self.quadratic = loss.m, matrix.n * loss.classes, loss.quadratic
        self.n_intercepts = self.classes = self.coupled = loss.classes
        self.has_products, self.sampled_runs = True, 1
        self.least_shift = 0 if loss.quadratic else FLAT
        self.centres, self.new_rows, self.products = Scratch(), Scratch(), Scratch()
        self.stretch, self.by_row = (self.m * self.classes + 7) // 8 * 8, Scratch()
        self.z = <double *>self.by_row.reserve(8 * 3 * self.stretch)
        self.slopes, self.curvatures = self.z + self.stretch, self.z + 2 * self.stretch
        self.total_weight = (<RowLoss>loss).total_weight if has_intercept else 0
        self.loss_cost = BLOCK_ROW * self.m * self.classes
        self.gram_limit = _cost.gram_limit(self.stored.packing_budget)
        self.opening_size, self.growth = self.stored.working_set_growth()
        self.scatter_cost, product_cost = self.stored.scatter_cost, self.stored.product_cost
        self.pass_cost = self.classes * product_cost + _cost.COLUMN * self.n
        self.means, spreads, weights = moments
        self.column_spreads = spreads
        if spreads is not None and _cost.bounds_pay(product_cost, self.m, self.scatter_cost):
            self.spreads, self.root_weight = spreads + UNDERFLOW, sqrt(weights.sum())
            self.inverse_weights = np.divide(1, weights, np.zeros(self.m), where=weights > 0)
            self.old_slopes = np.zeros(self.m * self.classes)

    def predictor(self):
        """A copy of that at the point last evaluated."""
        return copied(self.z, self.m * self.classes)

    cdef int follow(self) except -1 nogil:
        cdef Py_ssize_t j, feature
        if self.columns is None:
            with gil:
                self.columns = Columns(self.working, Design(self.stored), self.lasting)
        if not self.columns.follow():
            return False
        for j in range(self.classes, self.working.size):
            feature = self.working.coordinates[j] // self.classes
            field(self.working, STORED_OFFSET)[j] = -self.shifts[feature] if self.is_shifted else 0
            field(self.working, REACH)[j] = self.columns.matrix.largest_entry(self.columns.slots[j])
            if self.has_intercept:
                self.working.means[j] = self.means[feature]
            if self.column_spreads is not None:
                field(self.working, SPREAD)[j] = self.column_spreads[feature]
        self.cost = 2 * self.columns.cost + self.loss_cost + CALL
        if self.rows is None:
            with gil:
                self.rows = self.columns.matrix.gram_rows(self.coupled)
        return True

    cdef int evaluate(self) except -1 nogil:
        self.columns.take_vector(self.working.x, field(self.working, STORED_OFFSET))
        self.sweep()
        self.columns.collect(field(self.working, STORED_OFFSET), self.working.g)
        self.columns.count_reads(2)
        self.moves += 1
        return 0

    cdef int sweep(self) except -1 nogil:
        """Set the predictor and the slopes, and have the columns dot those."""
        raise NotImplementedError

    cdef void predict(self, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
        cdef const double *offset = NULL
        if self.offset is not None:
            offset = &self.offset[row]
        self.columns.multiply(part, row, rows, offset, &self.z[row], self.m)

    cdef int read_gradient(
        self, const int64_t *features, Py_ssize_t count, double *gradient
    ) except -1 nogil:
        cdef Py_ssize_t c, j, feature, classes = self.classes
        cdef int64_t *everything
        cdef double *products = gradient
        if features:
            products = <double *>self.products.reserve(8 * count * classes)
            self.stored.adjoint_many(features, count, self.slopes, classes, products)
        elif classes == 1:
            self.stored.adjoint(self.slopes, gradient)
        else:
            everything = <int64_t *>self.products.reserve(8 * count)
            for j in range(count):
                everything[j] = j
            self.stored.adjoint_many(everything, count, self.slopes, classes, gradient)
        for j in range(count if features or self.is_shifted else 0):
            feature = features[j] if features else j
            for c in range(classes):
                gradient[feature * classes + c] = products[j * classes + c]
                if self.is_shifted:
                    gradient[feature * classes + c] += self.shifts[feature] * self.working.g[c]
        return 0

    cdef Drift drift(self) noexcept nogil:
        """A gradient entry is a'r. Write r as share * r0 + d, and bound a'd by Cauchy-Schwarz.

        The norms are under the rows' weights. The bound is for the class where it is largest.
        """
        cdef Py_ssize_t c, i, m = self.m
        cdef const double *inverse = &self.inverse_weights[0]
        cdef const double *slopes = self.slopes
        cdef double *old = &self.old_slopes[0]
        cdef double along = 0, length = 0, total
        for c in range(self.classes):
            for i in range(m):
                along += inverse[i] * old[c * m + i] * slopes[c * m + i]
            length += simd.f64.squares(old + c * m, m, 0, inverse)
        cdef Drift drift = Drift(along / length if along > 0 and length > 0 else 0, 0, 0)
        for c in range(self.classes):
            total = 0
            for i in range(c * m, (c + 1) * m):
                old[i] = slopes[i] - drift.share * old[i]
                total += old[i]
            drift.length = max(drift.length, sqrt(simd.f64.squares(old + c * m, m, 0, inverse)))
            drift.total = max(drift.total, fabs(total))
        drift.length = self.root_weight * (drift.length + UNDERFLOW)
        memcpy(old, slopes, 8 * m * self.classes)
        return drift

    cdef double rounding_kkt(self) noexcept nogil:
        """An intercept that makes up for large means has too few digits left for its own slope."""
        cdef Py_ssize_t c
        cdef double largest = 0, unit = field(self.working, UNIT)[0] * self.working.full.unit_factor
        for c in range(self.classes if self.has_intercept else 0):
            largest = max(largest, fabs(self.working.x[c]))
        return 1e-17 * largest * self.total_weight / unit

    cdef double product_cost(self, bint precise) except -1 nogil:
        """A path's columns stay in the cache, as do the blocks of a product for many classes."""
        return self.cost + (0 if self.lasting or self.classes > 1 else 3 * self.columns.cost)

    cdef int fix_curvature(self) except -1 nogil:
        """From now on the Gram matrix is of the point last evaluated."""
        raise NotImplementedError

    cdef GramColumns chosen(self, const double *centres) noexcept nogil:
        return GramColumns(
            self.columns.slots, self.working.owners, centres, self.working.size, self.classes,
            NULL, 0,
        )

    cdef double gram_cost(self, Py_ssize_t start, bint precise) except -1 nogil:
        cdef GramColumns chosen = self.chosen(NULL)
        cdef double cost = self.rows.cost(self.columns.matrix, &chosen, start, not precise)
        cost *= 1 if self.lasting else 2  # with cold caches, and no chance to recoup an error
        return cost if start or precise else cost / self.sampled_runs

    cdef int extend_gram(self, GramSolver solver, bint precise, Clock clock) except -1 nogil:
        cdef Py_ssize_t j, start = solver.size, size = self.working.size
        cdef double *rows = <double *>self.new_rows.reserve(8 * (size - start) * size)
        if start == 0:
            self.sampled = not precise and self.sampled_runs > 1
            self.fix_curvature()
        cdef bint rounded = self.gram(solver, precise or self.out_of_range, rows, clock)
        for j in range(size - start if rounded else 0):
            if not 1e-25 < rows[j * size + start + j] < 1e25:
                self.out_of_range, rounded = True, self.gram(solver, True, rows, clock)
                break
        solver.add_rows(rows, size)
        self.columns.count_reads(1. / self.sampled_runs if self.sampled else 1)
        return rounded

    cdef int gram(self, GramSolver known, bint precise, double *out, Clock clock) except -1 nogil:
        """Write the rows that are not known. Returns whether in float32."""
        cdef double *centres = <double *>self.centres.reserve(8 * self.working.size)
        cdef GramColumns chosen = self.chosen(centres)
        chosen.known, chosen.stride = &known.gram[0, 0], known.gram.shape[1]
        memcpy(centres, self.working.means, 8 * self.working.size)
        simd.axpy(1, field(self.working, STORED_OFFSET), centres, self.working.size)
        return self.rows.fill(self.columns.matrix, &chosen, known.size, not precise, out, clock)

    cdef RowWeights row_weights(self):
        """At the point last evaluated, unless classes are coupled."""
        raise NotImplementedError

    cdef curvature(self, bint precise, double[::1] means):
        """That of the columns themselves, each of which serves every class."""
        cdef Py_ssize_t tasks = self.classes
        cdef RowWeights weights = self.row_weights()
        slots = np.array(<int64_t[:self.working.size]>self.columns.slots)[tasks::tasks].copy()
        columns, shifts = self.columns.matrix.take(slots), -self.working.vector(STORED_OFFSET)
        columns = Shifted(columns, shifts[::tasks].copy()) if shifts.any() else columns
        columns = BlockDiagonal.repeating(columns, tasks) if tasks > 1 else columns
        curvature, self.total_curvature = columns.curvature(weights, precise), weights.total
        if self.has_intercept:
            np.asarray(means)[tasks:] = curvature.centre()
        return curvature

    cdef double intercept_curvature(self) noexcept:
        return self.total_curvature if self.has_intercept else INFINITY


cdef class RowTerm(LinearModelTerm):
    """For a sum over rows. The predictor, the loss and the gradient take one sweep."""

    cdef double *own  # the curvatures as `GramRows` takes them, with `shared`
    cdef double *shared
    cdef double *scratch  # for each part: its sum of the loss, then the loss's work space
    cdef Py_ssize_t share
    cdef Scratch coupling, by_part

    def __init__(self, Matrix matrix, RowLoss loss, *rest):
        super().__init__(matrix, loss, *rest)
        self.own, self.coupling, self.by_part = self.curvatures, Scratch(), Scratch()
        if self.quadratic:
            memcpy(self.curvatures, &loss.weight[0], 8 * self.m)
        elif self.classes > 1:
            self.own = <double *>self.coupling.reserve(8 * 2 * self.stretch)
            self.shared = self.own + self.stretch
        self.share = 8 + (self.classes + 3) * BLOCK
        self.scratch = <double *>self.by_part.reserve(8 * matrix.threads * self.share)

    cdef int follow(self) except -1 nogil:
        if not LinearModelTerm.follow(self):
            return False
        if self.classes == 1 and self.m > 1000 and not (self.quadratic or self.lasting):
            with gil:
                self.sampled_runs = self.columns.matrix.sampled_runs(self.working.size)
        return True

    cdef int sweep(self) except -1 nogil:
        cdef int part
        for part in range(self.stored.threads):
            self.scratch[part * self.share] = 0
        self.columns.run(evaluate_block, <void *>self)
        return 0

    cdef void evaluate_rows(self, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
        cdef Job job = Job(
            DERIVATIVES, self.z, NULL, self.slopes, self.curvatures, 0, self.valued
        )
        cdef Py_ssize_t start
        cdef double *sums = self.scratch + part * self.share
        self.predict(part, row, rows)
        for start from row <= start < row + rows by BLOCK:
            sums[0] += (<RowLoss>self.loss).block(
                &job, start, min(BLOCK, row + rows - start), sums + 8
            )
        self.columns.dot(part, row, rows, &self.slopes[row], self.m)

    cdef double value(self) except? -1 nogil:
        cdef Py_ssize_t part
        cdef double value = 0
        for part in range(self.stored.threads):
            value += self.scratch[part * self.share]
        return value

    cdef void couple(self, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
        if self.coupled > 1:
            (<RowLoss>self.loss).couple(
                self.curvatures, row, rows, self.own, self.shared
            )

    cdef int fix_curvature(self) except -1 nogil:
        self.couple(0, self.m)
        self.rows.weigh(self.own, self.shared)
        if self.sampled:
            self.rows.sample(self.sampled_runs)
        return 0

    cdef RowWeights row_weights(self):
        w = copied(self.curvatures, self.m)
        return RowWeights(w, self.has_intercept, w.sum(), not self.quadratic)

    cdef curvature(self, bint precise, double[::1] means):
        if self.coupled == 1:
            return LinearModelTerm.curvature(self, precise, means)
        hessian = ClassHessian(self, means)
        return GivenCurvature(hessian, np.asarray(hessian.diagonal), self.cost)


cdef class TaskTerm(RowTerm):
    """Least squares on several targets at once, whose Gram matrices are all alike.

    The working set holds whole rows of x, so position j is of class j % classes.
    """

    cdef Scratch listed, features_gram

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.listed, self.features_gram, self.coupled = Scratch(), Scratch(), 1

    cdef int follow(self) except -1 nogil:
        cdef Py_ssize_t j, count = self.working.size // self.classes
        for j in range(self.classes, self.working.size):
            if self.working.coordinates[j] - self.working.coordinates[j - j % self.classes] != (
                self.working.owners[j]
            ) or self.working.owners[j] != j % self.classes:
                return False
        if self.working.size % self.classes or not LinearModelTerm.follow(self):
            return False
        cdef int64_t *slots = <int64_t *>self.listed.reserve(3 * 8 * count)
        cdef double *centres = <double *>(slots + 2 * count)
        for j in range(count):
            slots[j], slots[count + j] = self.columns.slots[j * self.classes], 0
            centres[j] = self.working.means[j * self.classes]
            centres[j] += field(self.working, STORED_OFFSET)[j * self.classes]
        return True

    cdef double product_cost(self, bint precise) except -1 nogil:
        cdef Py_ssize_t count = self.working.size // self.classes
        with gil:
            return min(self.cost, _cost.repeated_product(count, self.classes))

    cdef GramColumns features(self) noexcept nogil:
        cdef Py_ssize_t count = self.working.size // self.classes
        cdef int64_t *slots = <int64_t *>self.listed.start
        return GramColumns(slots, slots + count, <double *>(slots + 2 * count), count, 1, NULL, 0)

    cdef double gram_cost(self, Py_ssize_t start, bint precise) except -1 nogil:
        cdef GramColumns chosen = self.features()
        cdef double copies = (self.working.size - start) * self.working.size
        return self.rows.cost(self.columns.matrix, &chosen, start // self.classes, False) + copies

    cdef int gram(self, GramSolver known, bint precise, double *out, Clock clock) except -1 nogil:
        cdef GramColumns chosen = self.features()
        cdef Py_ssize_t i, j, size = self.working.size, tasks = self.classes
        cdef Py_ssize_t start = known.size // tasks, count = chosen.count
        cdef double *block = <double *>self.features_gram.reserve(8 * (count - start) * count)
        chosen.known, chosen.stride = &known.gram[0, 0], tasks * known.gram.shape[1]
        self.rows.fill(self.columns.matrix, &chosen, start, False, block, clock)
        memset(out, 0, 8 * (size - known.size) * size)
        for i in range(known.size, size):
            for j in range(i // tasks + 1):
                out[j * tasks + i % tasks] = block[(i // tasks - start) * count + j]
            out += size
        return False

    cdef RowWeights row_weights(self):
        return (<RowLoss>self.loss).row_weights(self.loss.weight.base, self.has_intercept)


cdef class CoupledTerm(LinearModelTerm):
    """The loss needs every row's predictor, so the gradient takes a sweep of its own."""

    cdef Coupling current, fixed
    cdef double known_value
    cdef Py_ssize_t valued_at  # the count of moves when that was found

    def __init__(self, Matrix matrix, Loss loss, *rest):
        super().__init__(matrix, loss, *rest)
        self.current, self.fixed = loss.coupling(), loss.coupling()
        self.rows = CoupledRows(self.fixed)
        self.loss_cost += self.current.cost

    cdef int sweep(self) except -1 nogil:
        self.columns.run(predict_block, <void *>self)
        self.current.move_to(self.z, self.slopes)
        self.columns.run(gradient_block, <void *>self)
        return 0

    cdef double value(self) except? -1 nogil:
        if self.valued_at != self.moves:
            with gil:
                self.known_value, self.valued_at = self.loss.value(self.predictor()), self.moves
        return self.known_value

    cdef int fix_curvature(self) except -1 nogil:
        return self.fixed.move_to(self.z, self.curvatures)

    cdef RowWeights row_weights(self):
        return self.current


cdef void evaluate_block(void *term, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
    (<RowTerm>term).evaluate_rows(part, row, rows)


cdef void predict_block(void *term, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
    (<LinearModelTerm>term).predict(part, row, rows)


cdef void gradient_block(void *term, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
    (<LinearModelTerm>term).columns.dot(part, row, rows, &(<LinearModelTerm>term).slopes[row], 0)


cdef class ClassHessian(ProductHessian):
    """Of a loss with several classes, in one sweep for each product.

    It is at the point last evaluated, on columns centred under its curvatures.
    """

    cdef RowTerm term
    cdef Columns columns
    cdef double[:, ::1] images  # for each part, a block for each class and a spare one
    cdef double[::1] totals  # of `shared` over the classes
    cdef double[::1] centres, means, diagonal  # `centres` are of the stored columns

    def __init__(self, RowTerm term, double[::1] means):
        cdef WorkingSet working = term.working
        cdef const double *offsets = field(working, STORED_OFFSET)
        cdef Py_ssize_t j
        cdef double weight, mean
        cdef const double *squares
        self.term, self.columns, self.totals = term, term.columns, np.empty(term.m)
        self.resize(working.size)
        self.means, (self.centres, self.diagonal) = means, np.zeros((2, self.size))
        height = min(self.columns.matrix.block_height(self.size), self.term.m)
        self.images = np.empty((self.columns.parts, (term.classes + 1) * height))
        with nogil:
            self.columns.run(measure_block, <void *>self)
            squares = self.columns.collect(&self.centres[0], &self.means[0])
            for j in range(self.size - term.classes):
                self.diagonal[self.columns.positions[j]] = squares[j]
            for j in range(term.classes, self.size):
                weight = self.means[working.owners[j]]
                mean = self.means[j] / weight
                self.diagonal[j] = max(
                    self.diagonal[j] - weight * mean * mean, 1e-13 * self.diagonal[j] + 1e-300
                )
                self.centres[j] = mean if term.has_intercept else offsets[j]
                self.diagonal[j] += weight * (mean - self.centres[j]) * (mean - self.centres[j])
                self.means[j] = self.centres[j] - offsets[j]
            for j in range(term.classes):
                self.diagonal[j], self.means[j] = self.means[j], 0

    cdef void measure_rows(self, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
        cdef Py_ssize_t c
        self.term.couple(row, rows)
        memset(&self.totals[row], 0, 8 * rows)
        for c in range(self.term.classes):
            simd.axpy(1, &self.term.shared[c * self.term.m + row], &self.totals[row], rows)
        self.columns.dot(part, row, rows, &self.term.own[row], self.term.m)
        self.columns.square(part, row, rows, &self.term.own[row], self.term.m)

    cdef int multiply(self, const double *v, double *out) except -1 nogil:
        self.columns.take_vector(v, &self.centres[0])
        self.columns.run(multiply_block, <void *>self)
        self.columns.count_reads(2)
        self.columns.collect(&self.centres[0], out)
        return 0

    cdef void multiply_rows(self, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
        cdef double *image = &self.images[part, 0]
        self.columns.multiply(part, row, rows, NULL, image, rows)
        self.weigh(row, rows, image)
        self.columns.dot(part, row, rows, image, rows)

    cdef void weigh(self, Py_ssize_t row, Py_ssize_t rows, double *image) noexcept nogil:
        cdef Py_ssize_t c, i, m = self.term.m, classes = self.term.classes
        cdef const double *totals = &self.totals[row]
        cdef const double *shared = &self.term.shared[row]
        cdef double *mixed = image + classes * rows
        memset(mixed, 0, 8 * rows)
        for c in range(classes):
            for i in range(rows):
                mixed[i] += shared[c * m + i] * image[c * rows + i]
        for _ in range(classes):
            for i in range(rows):
                image[i] = shared[i] * (totals[i] * image[i] - mixed[i])
            image, shared = image + rows, shared + m


cdef void measure_block(void *hessian, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
    (<ClassHessian>hessian).measure_rows(part, row, rows)


cdef void multiply_block(void *hessian, int part, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
    (<ClassHessian>hessian).multiply_rows(part, row, rows)
