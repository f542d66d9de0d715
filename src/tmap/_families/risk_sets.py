"""Who is at risk at each event, and a circuit that sums over those sets in linear time.

A running total that rows enter and leave would be shorter, but one row of great risk takes its
digits for good. The circuit only ever adds.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmap._input.survival import EVENT, START, STOP, STRATUM
from tmap._runtime.types import Indices, Vector

BLOCK_BITS = 5  # a long interval at risk is cut at the ends of blocks of 2**5 event times
LEAST_SHARE = 1e-150  # of a row's weight, below which its risk could underflow

Feeders = tuple[Indices, Indices]
"""Vertices, and the place to whose total each adds."""


class RiskSets:
    """The risk set at each distinct event time. Times are numbered by stratum, then in order.

    Row i is at risk from time `first[i]` to `last[i]`. Row `events[k]` fails at `time_index[k]`.
    """

    def __init__(self, table: Vector, shares: Vector) -> None:
        self.shares = np.where(shares > LEAST_SHARE, shares, 0)
        self.events = np.flatnonzero(table[:, EVENT] * self.shares)
        strata = table[:, STRATUM].astype(np.int64)
        # Each stratum opens at minus infinity, which is where rows with no start begin.
        late = np.flatnonzero(table[:, START] > -np.inf)
        openings = np.arange(strata.max() + 1)
        times = np.concatenate(
            [table[:, STOP], table[late, START], np.full(len(openings), -np.inf)]
        )
        keys = _ranks(times)
        if len(openings) > 1:
            keys = _ranks(np.concatenate([strata, strata[late], openings]) * len(keys) + keys)
        passed = np.cumsum(np.bincount(keys[self.events], minlength=len(keys)) > 0)
        cuts = [len(table), len(table) + len(late)]
        stops, starts, opened = np.split(passed[keys].astype(np.int64), cuts)
        self.last: Indices = stops - 1
        self.first: Indices = opened[strata]
        self.from_outset = np.ones(len(table), bool)
        self.from_outset[late] = starts == self.first[late]
        self.first[late] = starts

        self.count, self.time_index = int(passed[-1]), self.last[self.events]
        self.times, self.strata = np.empty(self.count), np.empty(self.count, np.int64)
        self.times[self.time_index] = table[self.events, STOP]
        self.strata[self.time_index] = strata[self.events]

    def without_events(self, chosen: NDArray[np.bool_]) -> Indices:
        """`last`, if rows that fail at the `chosen` times left the risk set just before."""
        last = self.last.copy()
        last[self.events] -= chosen[self.time_index]
        return last


class Circuit:
    """The partial likelihood's denominators, each at one of the vertices `terms`.

    The first vertices are the rows. In order, each edge adds its source, times its factor, to its
    target. Each term's logarithm has one of `coefficients`, and an event time in `time_index`.
    """

    def __init__(self, sets: RiskSets, efron: bool) -> None:
        self.size = len(sets.shares)
        self._edges: list[tuple[Any, Any, Any]] = []
        counts = (
            np.bincount(sets.time_index, minlength=sets.count) if efron else np.ones(sets.count)
        )
        tied, counts = counts > 1, counts.astype(np.int64)
        totals = self._at_risk(sets, sets.without_events(tied))

        # Efron's terms for a tie hold the others at risk, and a falling fraction of those who tie.
        self.time_index = np.repeat(np.arange(sets.count), counts)
        weights = np.bincount(sets.time_index, sets.shares[sets.events], sets.count)
        self.coefficients = (weights / counts)[self.time_index]
        ends = np.cumsum(counts)[self.time_index]
        left = (ends - np.arange(len(ends))) / counts[self.time_index]
        self.least = float((self.coefficients * np.log(left * weights[self.time_index])).sum())
        self.terms, of_ties = totals[self.time_index], tied[self.time_index]
        ties, who = np.zeros(sets.count, np.int64), tied[sets.time_index]
        ties[tied], mixed = self._fresh(int(tied.sum())), self._fresh(int(of_ties.sum()))
        self._link(sets.events[who], ties[sets.time_index[who]])
        self._link(self.terms[of_ties], mixed)
        self._link(ties[self.time_index[of_ties]], mixed, left[of_ties])
        self.terms[of_ties] = mixed

        if self.size >= 2**31:
            raise ValueError("b has too many rows for cox")
        sources, targets, factors = zip(*self._edges, strict=True)
        self.sources, self.targets = (np.concatenate(e, dtype=np.int32) for e in (sources, targets))
        self.factors, self._edges = np.concatenate(factors), []

    def _at_risk(self, sets: RiskSets, last: Indices) -> Indices:
        """A vertex for each event time, which sums the rows that are at risk then."""
        first, used = sets.first, (sets.shares > 0) & (sets.first <= last)
        early = np.flatnonzero(used & sets.from_outset)
        late = np.flatnonzero(used & ~sets.from_outset)
        feeders = [self._chains(early, first[early], last[early], 1)]
        feeders += self._cover(late, first[late], last[late], sets.count, BLOCK_BITS)
        return self._totals(feeders, sets.count)

    def _cover(
        self, rows: Indices, first: Indices, last: Indices, count: int, most_bits: int
    ) -> list[Feeders]:
        """Cut each interval at its roundest binary index, so that many share the two chains."""
        bits = np.clip(np.frexp(first ^ last)[1] - 1, 0, most_bits).astype(np.int64)
        left, right = first | ((1 << bits) - 1), last >> bits << bits
        two = left < right
        feeders = [
            self._chains(rows, right, last, 1),
            self._chains(rows[two], left[two], first[two], -1),
        ]
        if (gap := left + 1 < right).any():
            blocks, places = (count >> most_bits) + 1, np.arange(count)
            ends = (left[gap] + 1) >> most_bits, (right[gap] - 1) >> most_bits
            totals = self._totals(self._cover(rows[gap], *ends, blocks, 62), blocks)
            feeders.append((totals[places >> most_bits], places))
        return feeders

    def _chains(self, rows: Indices, roots: Indices, ends: Indices, direction: int) -> Feeders:
        """Each row joins its root's chain at its own end, and flows from there to the root."""
        depths = direction * (ends - roots)
        lengths = np.zeros(roots.max(initial=-1) + 1, np.int64)
        np.maximum.at(lengths, roots, depths + 1)
        bases = self.size + np.cumsum(lengths) - lengths
        vertices, owners = self._fresh(lengths.sum()), np.repeat(np.arange(len(lengths)), lengths)
        self._link(rows, bases[roots] + depths)
        depths = vertices - bases[owners]
        inner = vertices[depths > 0][::-1]
        self._link(inner, inner - 1)
        return vertices, owners + direction * depths

    def _totals(self, feeders: list[Feeders], count: int) -> Indices:
        """A vertex for each place. Where only one feeds it, that one will do."""
        vertices, places = map(np.concatenate, zip(*feeders, strict=True))
        totals, joint = np.empty(count, np.int64), np.bincount(places, minlength=count) != 1
        totals[places] = vertices
        totals[joint] = self._fresh(int(joint.sum()))
        self._link(vertices[joint[places]], totals[places[joint[places]]])
        return totals

    def _fresh(self, count: int) -> Indices:
        self.size += int(count)
        return np.arange(self.size - count, self.size)

    def _link(self, sources: Indices, targets: Indices, factors: Vector | None = None) -> None:
        self._edges.append(
            (sources, targets, np.ones(len(sources)) if factors is None else factors)
        )


def _ranks(values: NDArray[Any]) -> Indices:
    return np.unique(values, return_inverse=True)[1]
