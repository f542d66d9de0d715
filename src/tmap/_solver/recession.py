"""Notices that the objective has no minimum, as when unpenalised columns separate the classes.

The gradient then vanishes on the way to infinity, so kkt alone would report success. What gives
it away is a ray along which the objective falls a little and then stays level for ever. Newton's
steps run along that ray, gaining a fixed share of what is left each time.
"""

from __future__ import annotations

import enum

import numpy as np
from numpy.typing import NDArray

from tmap._penalties.penalty import Penalty
from tmap._runtime.types import Vector
from tmap._solver.iterate import Iterate
from tmap._terms.term import Term

# Multiples of a step. By the first, a loss's exponential tail has given nearly all that it has.
NEAR, FAR = (4.0, 8.0), (32.0, 256.0)
# An outlier looks the same until its own loss is spent, so the verdict waits for a gain this small
# beside the loss at the start.
SPENT = 1e-9
NOISE = 1e-15  # the share of that loss which a step of rounding error alone may gain
# Collinear columns can hide the ray from the steps, at up to so many times a separated fit's loss.
NEARLY = 1e4


class Finding(enum.Enum):
    NOTHING = enum.auto()
    SUSPECTED = enum.auto()
    SOME_ROWS = enum.auto()  # are fitted perfectly at infinity; the fit of the rest is sound
    ALL_ROWS = enum.auto()


class Recession:
    """It remembers a finding, which holds for every penalty that leaves those columns free."""

    def __init__(self, term: Term) -> None:
        self._term = term
        self._found: Penalty | None = None
        self.finding = Finding.NOTHING
        self._largest_excess = 0.0

    def _unrestrained(self, penalty: Penalty) -> NDArray[np.bool_]:
        open_ended = np.isinf(penalty.lower) | np.isinf(penalty.upper)
        return penalty.without_l1() & (penalty.ridge == 0) & open_ended

    def is_possible(self, penalty: Penalty) -> bool:
        return self._term.no_minimum is not None and bool(self._unrestrained(penalty).any())

    def watch(self, penalty: Penalty, objective: float) -> bool:
        """Whether this penalty, with this objective at its start, may leave no minimum."""
        if not self.is_possible(penalty):
            return False
        self._largest_excess = max(self._largest_excess, objective - self._term.least)
        return True

    def known(self, penalty: Penalty) -> bool:
        """Whether the finding holds for this penalty."""
        if self._found is None:
            return False
        return not (self._unrestrained(self._found) & ~self._unrestrained(penalty)).any()

    def in_its_units(self, penalty: Penalty) -> Penalty:
        """With the units of the finding. Fresh ones would shrink with the loss, never to be met."""
        assert self._found is not None and self._found.units is not None
        units = np.minimum(self._found.units, penalty.unit)
        return penalty.with_units(units)

    def examine(self, iterate: Iterate, stalled: bool) -> Finding:
        """At a point just checked, where the solve would otherwise end."""
        excess = iterate.objective - self._term.least
        spent = SPENT * self._largest_excess

        # Either x is, or leads on to, a perfect fit, or the last step leads on for ever.
        outwards = np.where(self._unrestrained(iterate.penalty), iterate.x, 0)
        finding = Finding.ALL_ROWS
        separated = excess <= self._term.separated_below
        nearly = excess <= NEARLY * self._term.separated_below
        if not (
            separated
            or self._level_gain(iterate, outwards, FAR) > 0.999 * max(excess, 0)
            or (nearly and self._has_ray(iterate))
        ):
            step = iterate.steady_step()
            if not (gain := self._level_gain(iterate, step, NEAR)) > NOISE * self._largest_excess:
                return Finding.SUSPECTED if nearly and not stalled else Finding.NOTHING
            if gain > spent and not stalled:
                return Finding.SUSPECTED
            # Near rounding level, a longer ray would only magnify the step's noise.
            if gain > 1e-4 * spent and not self._level_gain(iterate, step, FAR):
                return Finding.NOTHING
            finding = Finding.SOME_ROWS
        self._found, self.finding = iterate.penalty, finding
        return finding

    def accept(self, penalty: Penalty) -> None:
        """Some rows are separated under this penalty, though no step showed it."""
        self._found, self.finding = penalty, Finding.SOME_ROWS

    def _has_ray(self, iterate: Iterate) -> bool:
        penalty = iterate.penalty
        free = np.broadcast_to(self._unrestrained(penalty), self._term.size)
        down, up = free & np.isinf(penalty.lower), free & np.isinf(penalty.upper)
        return iterate.term.has_ray(down, up)

    def caveat(self) -> str | None:
        """What must be said even of a solve that met its tolerance."""
        if self.finding is not Finding.SOME_ROWS:
            return None
        return (
            f"{self._term.no_minimum} on some rows by unpenalised columns, so no minimum exists: "
            "the other rows' fit is sound, but some coefficients grow without limit"
        )

    def _level_gain(self, iterate: Iterate, ray: Vector, lengths: tuple[float, float]) -> float:
        """How far the objective falls along the ray, if it is about level between the lengths."""
        ends = np.where(ray > 0, iterate.penalty.upper, iterate.penalty.lower)
        ray = np.where(np.isinf(ends), ray, 0)  # a bound would end it
        if not ray.any():
            return 0.0
        gains = []
        for change in iterate.changes([iterate.x + length * ray for length in lengths]):
            gains.append(-change)
            if not gains[-1] > 0:
                return 0.0
        return gains[1] if 0.5 * gains[0] < gains[1] < 1.6 * gains[0] else 0.0
