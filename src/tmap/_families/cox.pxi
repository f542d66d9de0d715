import numpy as np

from cython.parallel cimport prange
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from tmap._families.loss cimport Coupling, Loss
from tmap._runtime.native cimport Scratch, parts_for, share, simd, team

from tmap._families.family import NEGLIGIBLE_LOSS
from tmap._families.risk_sets import Circuit, RiskSets
from tmap._input.survival import EVENT
from tmap._results.cox_result import CoxResult
from tmap._results.model import Model
from tmap._runtime import cost as _cost
from tmap._runtime.native import dot

cdef double NARROW = 300  # a range of predictors over which one scale serves every risk set
cdef double LEAST_CURVATURE = 1e-13  # relative to a row's observed plus expected events


cdef class CoxLoss(Loss):
    """Minus the log partial likelihood, over the total weight."""

    cdef readonly object sets, circuit, labels, in_days
    cdef const int32_t[::1] sources, targets
    cdef const int64_t[::1] terms
    cdef const double[::1] factors, coefficients, events  # `events` is weight * status
    cdef Py_ssize_t size
    cdef double all_events
    cdef public double log_weight  # the log of the weights' sum before they were scaled to one

    def __init__(self, family, targets, weight, threads):
        self.sets, self.labels = RiskSets(targets.values, weight), targets.strata
        self.in_days = targets.in_days
        super().__init__(family, self.sets.shares, threads, 1)
        self.circuit = circuit = Circuit(self.sets, family.ties == "efron")
        self.sources, self.targets, self.factors = circuit.sources, circuit.targets, circuit.factors
        self.terms, self.coefficients, self.size = circuit.terms, circuit.coefficients, circuit.size
        self.events = self.sets.shares * targets.values[:, EVENT]
        self.all_events = circuit.coefficients.sum()

    def coupling(self):
        return RiskWeights(self)

    cdef RiskWeights risks_at(self, const double[::1] z):
        cdef RiskWeights weights = RiskWeights(self)
        if z.shape[0] != self.m:
            raise ValueError("the predictor does not fit the loss's rows")
        with nogil:
            weights.sum_risks(&z[0])
        return weights

    cdef double event_mean(self, const double[::1] z):
        """The events' mean z. Subtracting it leaves the loss unchanged, and keeps its digits."""
        return simd.dot(&self.events[0], &z[0], self.m) / (self.all_events or 1)

    cdef double excess(self, RiskWeights weights, z):
        shift = self.event_mean(z)
        logs = weights.log_sums(shift)
        return dot(self.circuit.coefficients, logs) - dot(self.events, z - shift)

    def value(self, z):
        return self.excess(self.risks_at(z), z) + self.all_events * self.log_weight

    def derivatives(self, z, bint centred):
        cdef RiskWeights weights = self.risks_at(z)
        cdef double[::1] slopes = np.empty(self.m)
        with nogil:
            weights.differentiate(&slopes[0])
        return self.excess(weights, z) + self.all_events * self.log_weight, slopes.base, weights

    def change(self, z, dz):
        cdef RiskWeights weights = self.risks_at(z)
        dz = np.where(self.sets.shares > 0, dz - self.event_mean(dz), 0)
        growth = weights.means(np.expm1(np.minimum(dz, NARROW)))
        logs = np.log1p(np.maximum(growth, -0.9))
        if (far := (growth <= -0.9) | (dz.max() >= NARROW)).any():
            shift = self.event_mean(z)
            logs[far] = (self.risks_at(z - shift + dz).log_sums(0) - weights.log_sums(shift))[far]
        return dot(self.circuit.coefficients, logs) - dot(self.events, dz)

    def least(self):
        return self.circuit.least + self.all_events * self.log_weight

    def separated_below(self):
        """Separation needs a row at risk besides the events; with none, zero fits perfectly."""
        last = self.sets.without_events(np.ones(self.sets.count, bool))
        others = self.sets.shares[self.sets.first <= last].any()
        return NEGLIGIBLE_LOSS if others else -INFINITY

    def described(self, result, z):
        firsts = np.flatnonzero(np.diff(self.circuit.time_index, prepend=-1))
        logs = np.log(self.circuit.coefficients) - self.risks_at(z).log_sums(0)
        return CoxResult(
            **vars(result) | {"_model": Model(loss=self.family.name, link=self.family.link)},
            strata=self.labels,
            _in_days=self.in_days,
            _event_times=self.sets.times,
            _event_strata=self.sets.strata,
            _log_hazards=np.logaddexp.reduceat(logs, firsts),
        )


cdef class RiskWeights(Coupling):
    """The Hessian in z: diag(expected events) - sum of p p', for each risk set's softmax p.

    A vertex of the `Circuit` holds its sum / exp(peak), where peak is the largest z that feeds it.
    """

    cdef CoxLoss loss
    cdef double[::1] risks, expected, inverses, peaks  # the last two go by term
    cdef const double *factors
    cdef Scratch scaled, work

    def __init__(self, CoxLoss loss):
        self.loss, self.scaled, self.work = loss, Scratch(), Scratch()
        self.risks, self.expected = np.empty(loss.m), np.empty(loss.m)
        self.inverses, self.peaks = np.empty(len(loss.terms)), np.empty(len(loss.terms))
        super().__init__(self.expected.base, True, 0, True)
        self.diagonal, self.cost = False, _cost.ROW * loss.m + 2 * _cost.EDGE * len(loss.sources)
        self.work.reserve(8 * self.work_size())

    cdef inline Py_ssize_t work_size(self) noexcept nogil:
        """The doubles of work space for a product: one for each vertex, then for each term."""
        return self.loss.size + self.loss.terms.shape[0] + 8

    cdef int move_to(self, const double *z, double *slopes) except -1 nogil:
        self.sum_risks(z)
        self.differentiate(slopes)
        return 0

    cdef int sum_risks(self, const double *z) except -1 nogil:
        cdef Py_ssize_t i, m = self.loss.m
        cdef const double *weight = &self.loss.weight[0]
        cdef double *risks = &self.risks[0]
        cdef double *sums = <double *>self.work.start
        cdef double low = INFINITY, high = -INFINITY
        for i in range(m):
            if weight[i] > 0:
                low, high = min(low, z[i]), max(high, z[i])
        if high - low < NARROW:
            for i in range(m):
                risks[i] = z[i] - high if weight[i] > 0 else 0
            simd.exp(risks, m, risks, NULL)
            for i in range(m):
                risks[i] *= weight[i]
            self.factors, self.peaks[:] = &self.loss.factors[0], high
        else:
            memcpy(risks, weight, 8 * m)
            self.scale_edges(z, sums)
        memcpy(sums, risks, 8 * m)
        self.forward(sums)
        for i in range(self.inverses.shape[0]):
            self.inverses[i] = 1 / sums[self.loss.terms[i]]
        return 0

    cdef int scale_edges(self, const double *z, double *peaks) except -1 nogil:
        cdef Py_ssize_t i, edges = self.loss.sources.shape[0]
        cdef const int32_t *sources = &self.loss.sources[0]
        cdef const int32_t *targets = &self.loss.targets[0]
        cdef double *factors = <double *>self.scaled.reserve(8 * edges)
        for i in range(self.loss.size):
            peaks[i] = z[i] if i < self.loss.m else -1e308
        for i in range(edges):
            peaks[targets[i]] = max(peaks[targets[i]], peaks[sources[i]])
        for i in range(edges):
            factors[i] = peaks[sources[i]] - peaks[targets[i]]
        simd.exp(factors, edges, factors, NULL)
        for i in range(edges):
            factors[i] *= self.loss.factors[i]
        for i in range(self.peaks.shape[0]):
            self.peaks[i] = peaks[self.loss.terms[i]]
        self.factors = factors
        return 0

    cdef void forward(self, double *sums) noexcept nogil:
        """Given a number for each row at the start of `sums`, write each vertex's sum."""
        memset(sums + self.loss.m, 0, 8 * (self.loss.size - self.loss.m))
        flow(
            &self.loss.sources[0], &self.loss.targets[0], self.factors, self.loss.sources.shape[0],
            1, sums,
        )

    cdef void backward(self, double *sums) noexcept nogil:
        """The transpose of `forward`, applied to each term's number times its hazard."""
        cdef Py_ssize_t t, last = self.loss.sources.shape[0] - 1
        cdef const double *by_term = sums + self.loss.size
        memset(sums, 0, 8 * self.loss.size)
        for t in range(self.inverses.shape[0]):
            sums[self.loss.terms[t]] += by_term[t] * self.inverses[t] * self.loss.coefficients[t]
        flow(
            &self.loss.targets[0] + last, &self.loss.sources[0] + last, self.factors + last,
            last + 1, -1, sums,
        )

    cdef void differentiate(self, double *slopes) noexcept nogil:
        cdef Py_ssize_t i
        cdef double *hazards = <double *>self.work.start
        cdef const double *events = &self.loss.events[0]
        cdef const double *risks = &self.risks[0]
        cdef double *expected = &self.expected[0]
        for i in range(self.inverses.shape[0]):
            hazards[self.loss.size + i] = 1
        self.backward(hazards)
        for i in range(self.loss.m):
            expected[i] = risks[i] * hazards[i]
            slopes[i] = expected[i] - events[i]
            expected[i] += LEAST_CURVATURE * (expected[i] + events[i])
        self.total = (1 + 2 * LEAST_CURVATURE) * self.loss.all_events

    cdef void average(self, const double *u, double shift, double *work) noexcept nogil:
        """Write each term's risk-weighted mean of u - shift to `work`, after the vertices."""
        cdef Py_ssize_t i
        cdef const double *risks = &self.risks[0]
        for i in range(self.loss.m):
            work[i] = risks[i] * (u[i] - shift)
        self.forward(work)
        for i in range(self.inverses.shape[0]):
            work[self.loss.size + i] = work[self.loss.terms[i]] * self.inverses[i]

    cdef void multiply(self, const double *u, double *out, double *work) noexcept nogil:
        cdef Py_ssize_t i
        cdef const double *risks = &self.risks[0]
        cdef const double *expected = &self.expected[0]
        cdef double shift = simd.dot(expected, u, self.loss.m) / self.total
        self.average(u, shift, work)
        self.backward(work)
        for i in range(self.loss.m):
            out[i] = expected[i] * (u[i] - shift) - risks[i] * work[i]

    cdef double weigh(self, const double *u, double *out) noexcept nogil:
        self.multiply(u, out, <double *>self.work.start)
        return simd.dot(u, out, self.loss.m)

    cdef int weigh_many(self, double *u, Py_ssize_t many) except -1 nogil:
        cdef Py_ssize_t c, m = self.loss.m
        cdef int part, parts = min(parts_for(many * self.cost, self.loss.threads), many)
        cdef double *work = <double *>self.work.reserve(8 * parts * self.work_size())
        for part in prange(parts, num_threads=team(parts, self.loss.threads), schedule="static"):
            for c in range(share(many, parts, part), share(many, parts, part + 1)):
                self.multiply(u + c * m, u + c * m, work + part * self.work_size())
        return 0

    cdef means(self, const double[::1] u):
        cdef double[::1] work = np.empty(self.work_size())
        with nogil:
            self.average(&u[0], 0, &work[0])
        return work.base[self.loss.size:self.loss.size + len(self.inverses)]

    cdef log_sums(self, double shift):
        """The log of each term's sum of weight * exp(z - shift)."""
        return (self.peaks.base - shift) - np.log(self.inverses.base)


cdef inline void flow(
    const int32_t *sources, const int32_t *targets, const double *factors, Py_ssize_t edges,
    Py_ssize_t step, double *sums,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(edges):
        sums[targets[i * step]] += factors[i * step] * sums[sources[i * step]]
