"""Choosing gamma by the loss on held-out rows."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmap import _checks, _rows
from tmap._folds import FoldPath, Folds, describe_failures
from tmap._options import Keywords, refuse_unknown, thread_count
from tmap._path import checked_gammas, grid_ratios
from tmap._problem import linear_problem, warn, warn_if_short
from tmap._result import Result, Stored
from tmap._splits import make_splits
from tmap._targets import LOSSES
from tmap._types import Vector


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CrossValidationResult(Stored):
    """The held-out loss for descending `gammas`, and the fit at the best of them.

    Attributes
    ----------
    scores, standard_errors
        For each gamma, the weighted mean loss of the held-out rows (lower is better), and its
        standard error over the folds (NaN with a single fold).
    fold_scores
        A row for each fold and a column for each gamma. NaN for a fold that was left out.
    success
        For each gamma, whether every fold's solve converged.
    best_gamma, gamma_1se
        The gamma of the lowest score, and the largest one within a standard error of that score.
    result
        The fit on all rows at `best_gamma`.
    """

    __module__ = "tmap"

    gammas: Vector
    scores: Vector
    standard_errors: Vector
    fold_scores: Vector
    success: NDArray[np.bool_]
    best_gamma: float
    gamma_1se: float
    result: Result

    def __repr__(self) -> str:
        def line(name: str, gamma: float) -> str:
            i = np.flatnonzero(self.gammas == gamma)
            i = i[self.scores[i].argmin()]
            score = f"{self.scores[i]:.4g} +/- {self.standard_errors[i]:.2g}"
            return f"  {name:12} {gamma:.4g}, score {score}"

        x, short = self.result.x, np.count_nonzero(~self.success)
        lines = [
            f"tmap.CrossValidationResult: {len(self.fold_scores)} folds, {len(self.gammas)} gammas"
            + (f" ({short} did not converge)" if short else ""),
            f"  gammas       {self.gammas[0]:.4g} down to {self.gammas[-1]:.4g}",
            line("best_gamma", self.best_gamma),
            line("gamma_1se", self.gamma_1se),
            f"  refit        {np.count_nonzero(x)} of {x.size} nonzero, {self.result.message}",
        ]
        return "\n".join(lines)


def cross_validate(
    A: Any,
    b: Any,
    loss: str = "lasso",
    *,
    cv: Any = 5,
    gammas: ArrayLike | None = None,
    n_gammas: int = 100,
    min_ratio: float = 0.01,
    groups: ArrayLike | None = None,
    **keywords: Unpack[Keywords],
) -> CrossValidationResult:
    """Score a path of gammas on held-out rows, then fit all rows at the best one.

    Parameters
    ----------
    loss : {"lasso", "logistic", "poisson", "multinomial"}
    cv : int, splitter or iterable of (training rows, held-out rows), default 5
        An integer cuts the rows in their order, without shuffling, and is stratified for classes.
        A splitter is anything with scikit-learn's ``split(A, b, groups)``.
    gammas, n_gammas, min_ratio
        As in `path`, for all rows. The lasso is a sum over rows, so each fold multiplies its
        gamma and l2 by its share of the weight.
    groups : (m,) array, optional
        Passed to the splitter. With an integer `cv`, each group stays within one fold.

    The other keywords are those of `path`. The folds share `n_threads`, and `max_time` covers the
    whole call. The callback sees the iterations of every solve, one at a time and from any thread;
    returning True ends that solve.
    """
    refuse_unknown("cross_validate", keywords, Keywords)
    _checks.choice("loss", loss, LOSSES)
    _rows.refuse_dask("cross_validate", A=A, b=b, groups=groups, **keywords)
    A = _rows.plain_matrix(A, thread_count(keywords.get("n_threads")))
    folds = Folds(loss, A, b, keywords)
    grid, l2s = _penalties(loss, A, b, gammas, grid_ratios(n_gammas, min_ratio), keywords)
    splits = make_splits(cv, A, folds.targets, groups, stratify=folds.has_classes)

    def for_fold(share: float) -> tuple[Vector, Vector]:
        return (share * grid, share * l2s) if loss == "lasso" else (grid, l2s)

    paths = folds.run([(split, for_fold) for split in splits])
    scored = [path for path in paths if path.losses]
    _report_gaps(paths, len(np.unique(folds.targets)) if folds.has_classes else 0)
    if message := describe_failures(paths):
        warn(message)
    scores, errors = _mean_and_error(scored)
    best = int(np.where(np.isnan(scores), np.inf, scores).argmin())
    within = scores <= scores[best] + np.nan_to_num(errors[best])

    refit = {**keywords, "verbose": False, "max_time": folds.time_left()}
    with np.errstate(all="ignore"):
        result = linear_problem(loss, A, b, refit).solve(grid[best], l2s[best])
    warn_if_short(result, " on the refit")
    return CrossValidationResult(
        gammas=grid,
        scores=scores,
        standard_errors=errors,
        fold_scores=np.array([path.losses or [np.nan] * len(grid) for path in paths]),
        success=np.all([path.success for path in scored], axis=0),
        best_gamma=float(grid[best]),
        gamma_1se=float(grid[within.argmax()]),
        result=result,
    )


def _penalties(
    loss: str, A: Any, b: Any, gammas: ArrayLike | None, ratios: Vector, keywords: Mapping[str, Any]
) -> tuple[Vector, Vector]:
    """Descending gammas and their values of l2. It checks the whole input, before any fold."""
    l2 = keywords.get("l2", 0.0)
    with np.errstate(all="ignore"):
        problem = linear_problem(loss, A, b, {**keywords, "verbose": False})
        if gammas is None:
            l2 = _checks.number("l2", l2)
            return ratios * (problem.gamma_max(l2) or 1.0), np.full(len(ratios), l2)
        problem.solver()  # its first gradient shows whether A is finite
    grid = checked_gammas(gammas)
    order = np.argsort(-grid, kind="stable")
    return grid[order], _checks.floats("l2", l2, grid.shape, scalar=True, negative=False)[order]


def _report_gaps(paths: Sequence[FoldPath], n_classes: int) -> None:
    cause = (
        "the training rows hold a single class, only zero counts or no weight, "
        "or the held-out rows have no weight in the classes trained on"
    )
    left_out = sum(not path.losses for path in paths)
    if left_out == len(paths):
        raise ValueError(f"no fold of cv can be scored: in each, {cause}")
    if left_out:
        warnings.warn(f"{left_out} of {len(paths)} folds are left out: {cause}", stacklevel=3)
    if partial := sum(bool(path.losses) and len(path.classes) < n_classes for path in paths):
        warnings.warn(
            f"a class is missing from the training rows of {partial} of {len(paths)} folds, "
            "so its held-out rows are not scored there",
            stacklevel=3,
        )


def _mean_and_error(paths: Sequence[FoldPath]) -> tuple[Vector, Vector]:
    losses, weights = np.array([path.losses for path in paths]), [path.weight for path in paths]
    with np.errstate(all="ignore"):  # a Poisson loss may overflow, and one fold has no spread
        mean = np.average(losses, 0, weights)
        variance = np.average((losses - mean) ** 2, 0, weights)
        return mean, np.sqrt(variance / (len(paths) - 1)) if len(paths) > 1 else mean * np.nan
