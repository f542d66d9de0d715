"""Repaired steps from the working set's Gram matrix, which is kept from one step to the next."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tmap._core import Penalty
from tmap._linalg.curvature import Curvature
from tmap._linalg.gram_solver import GramSolver
from tmap._linalg.model_solvers import gram_solver_type
from tmap._runtime import cost as _cost
from tmap._runtime.native import Clock
from tmap._runtime.types import Indices
from tmap._solver.repair import ROUNDING_SHIFT, Model, RepairedStep
from tmap._terms.term import Term

LEAST_TARGET = 1e-14  # past this kkt, solving the model further adds rounding error to the step


class Plan(NamedTuple):
    """Keep the rows at `kept`, and compute the others at this cost."""

    columns: Indices
    kept: Indices
    cost: float


class ByGram:
    """Holds the Hessian at some earlier point."""

    def __init__(self, term: Term, threads: int) -> None:
        self._term, self._threads, self._type = term, threads, GramSolver
        self.clear()

    def take_up(self, penalty: Penalty) -> None:
        if (wanted := gram_solver_type(penalty)) is not self._type:
            self._type = wanted
            self.clear()

    def clear(self) -> None:
        self._solver = self._type(self._threads)
        self._columns: Indices = np.empty(0, np.int64)
        self._rounded = False
        self._origin: Curvature | None = None
        self.rate = 0.0  # by which the last step on this matrix shrank kkt

    @property
    def sampled(self) -> bool:
        return self._origin is not None and self._origin.sampled

    def plan(self, columns: Indices, curvature: Curvature, precise: bool) -> Plan:
        stale = not self._term.quadratic and self.rate >= _cost.tolerable_rate(
            curvature.gram_cost(0), curvature.product_cost, curvature.size
        )
        kept = columns[:0] if stale or (precise and self._rounded) else self._reusable(columns)
        return Plan(
            columns, kept, curvature.gram_cost(len(kept)) if len(kept) < len(columns) else 0
        )

    def _reusable(self, columns: Indices) -> Indices:
        """The positions held here of the leading columns of a new working set."""
        kept = np.arange(len(self._columns))
        if columns is self._columns or not len(kept):
            return kept
        if not np.array_equal(columns[: len(kept)], self._columns):
            position = np.full(self._term.size, -1)
            position[self._columns] = kept
            kept = position[columns]
            # A column that is new, or left and came back, breaks the order.
            in_order = np.diff(kept, prepend=-1) > 0
            kept = kept[: len(kept) if in_order.all() else in_order.argmin()]
        if len(kept) < len(columns) and self._origin and not self._origin.extensible:
            return kept[:0]
        return kept

    def follow(self, plan: Plan, precise: bool, clock: Clock) -> None:
        columns, kept = plan.columns, len(plan.kept)
        if kept < self._solver.size:
            self._solver.keep(plan.kept)
        if not kept:
            self._origin, self._rounded = None, False
        if kept < len(columns):
            self._origin = self._term.curvature(precise, self._origin)
            rows, rounded = self._origin.gram(kept, clock)
            capacity = min(len(columns) + len(columns) // 4, self._term.size, _cost.GRAM_COLUMNS)
            self._solver.append(rows, capacity)
            self._rounded |= rounded
        self._columns = columns

    def step(self, model: Model, damping: float, sigma: float, clock: Clock) -> RepairedStep:
        point, rounded = model.point, self._rounded
        shift = model.shift(self._solver.matrix().diagonal(), damping + rounded * ROUNDING_SHIFT)
        # Solving past the model's own accuracy would be wasted.
        accuracy = (1e-6 if rounded else 1e-12) if model.quadratic else min(0.01, point.kkt)
        target = max(0.1 * model.goal, accuracy * point.kkt, min(0.1 * point.kkt, LEAST_TARGET))
        y = self._solver.solve(model.penalty, point.x, point.gradient, shift, target, clock)
        step = RepairedStep(model, y, shift, sigma, rounded)
        step.cost = _cost.factor(step.n_free)
        return step
