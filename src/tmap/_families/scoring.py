"""The measures by which held-out rows are scored."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tmap._families.family import Family, Targets
from tmap._runtime.types import Vector

Score = Callable[[Vector], float]
"""Scores a linear predictor, which holds one class after another."""

Prepare = Callable[[Targets, Vector], Score | None]
"""Makes a `Score` from targets and weights that sum to one, or None if they cannot be scored."""


class Scoring(NamedTuple):
    name: str | None = None
    prepare: Prepare | None = None  # without it, the score is the loss or the deviance
    more_is_better: bool = False
    by_row: bool = True  # a sum over rows, so that blocks of them can be scored apart


def own_scorings(family: Family) -> dict[str, Scoring]:
    known = {"deviance": Scoring("deviance")}
    measures: dict[str, Any] = {}
    if not family.rows_are_coupled:
        measures |= {
            "squared_error": partial(_error, np.square),
            "absolute_error": partial(_error, np.abs),
        }
    if family.predicts_classes:
        measures["misclassification"] = _misclassification
    known |= {name: Scoring(name, partial(measure, family)) for name, measure in measures.items()}
    for name, kind in family.rankings.items():
        known[name] = Scoring(name, partial(_ranking, kind), more_is_better=True, by_row=False)
    return known


def by_row(z: Vector, m: int) -> Vector:
    return z if len(z) == m else z.reshape(-1, m).T


def _error(
    size: Callable[[Vector], Vector], family: Family, targets: Targets, shares: Vector
) -> Score:
    b = targets.values
    if family.predictor_per_class:
        b = b[:, None] == np.arange(family.predictors(targets)[0])
    weighed = shares > 0  # the others may overflow

    def score(z: Vector) -> float:
        errors = size(family.inverse_link(by_row(z, len(b))) - b)
        return float(np.sum(shares * errors.T, where=weighed))

    return score


def _misclassification(family: Family, targets: Targets, shares: Vector) -> Score:
    b = targets.values

    def score(z: Vector) -> float:
        chosen = family.likeliest(by_row(z, len(b)))
        return float((shares * (chosen != b if family.has_classes else np.abs(chosen - b))).sum())

    return score


def _ranking(kind: Any, targets: Targets, shares: Vector) -> Score | None:
    ranking = kind(targets, shares)
    return ranking if ranking.pairs else None
