import numpy as np

from libc.stdint cimport int64_t

from tmap._families.risk_sets import RiskSets


cdef class Concordance:
    """Harrell's C: how often an event's predictor is above that of a row that outlasts it.

    A tie counts for half, and a pair has the product of its rows' weights.
    """

    cdef const double[::1] shares
    cdef const int64_t[::1] rows, kinds
    cdef readonly double pairs

    def __init__(self, targets, shares):
        sets = RiskSets(targets.values, shares)
        last = sets.without_events(np.ones(sets.count, bool))
        rows = np.flatnonzero((sets.first <= last) & (sets.shares > 0))
        # At each event time rows come in, the events are compared with them, and rows go out.
        steps = np.concatenate([3 * sets.first[rows], 3 * sets.time_index + 1, 3 * last[rows] + 2])
        order = np.argsort(steps)
        self.shares, self.kinds = sets.shares, 1 - steps[order] % 3
        self.rows = np.concatenate([rows, sets.events, rows])[order]
        present = np.cumsum(self.kinds)[np.equal(self.kinds, 0)]
        self.pairs = self.agreeing(np.zeros(len(shares))) * 2 if present.any() else 0

    def __call__(self, z):
        return self.agreeing(z) / self.pairs

    cdef double agreeing(self, z):
        cdef const int64_t[::1] ranks = np.unique(z, return_inverse=True)[1] + 1
        cdef double[::1] tree = np.zeros(len(z) + 1), equal = np.zeros(len(z) + 1)  # Fenwick's
        cdef Py_ssize_t i, rank
        cdef double weight, total = 0
        with nogil:
            for i in range(self.rows.shape[0]):
                rank, weight = ranks[self.rows[i]], self.shares[self.rows[i]]
                if self.kinds[i]:
                    equal[rank] += self.kinds[i] * weight
                    while rank < tree.shape[0]:
                        tree[rank] += self.kinds[i] * weight
                        rank += rank & -rank
                else:
                    total -= 0.5 * weight * equal[rank]
                    while rank:
                        total += weight * tree[rank]
                        rank &= rank - 1
        return total
