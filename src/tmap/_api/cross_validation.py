"""Choosing gamma by the loss on held-out rows."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmap._api.fold import Divisible
from tmap._api.fold_data import FoldData
from tmap._api.folds import FoldPath, Folds, describe_failures
from tmap._api.path import checked_gammas, grid_ratios
from tmap._api.scores import Scores
from tmap._api.warn import warn, warn_if_short
from tmap._families.family import Family
from tmap._families.registry import family_named
from tmap._input import checks
from tmap._input.complex_data import is_complex
from tmap._input.containers import is_dask
from tmap._input.groups import is_concave
from tmap._input.options import AnyLossKeywords, Keywords, refuse_unknown, thread_count
from tmap._input.rows import plain_matrix
from tmap._records.stored import Stored
from tmap._results.result import Result
from tmap._runtime.types import Vector

FIRST_RATIO = 0.01  # of the default grid's ends
WIDEST = 4  # the power of that ratio past which floating point could certify nothing


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CrossValidationResult(Stored):
    """The held-out loss for descending `gammas`, and the fit at the best of them.

    Attributes
    ----------
    scores, standard_errors
        For each gamma, the weighted mean loss of the held-out rows (lower is better), and its
        standard error over the folds (NaN with a single fold). The error is that of half the
        deviance, which leaves out any term in b alone. With a `scoring`, they are of that.
    scoring
        As it was given.
    fold_scores
        A row for each fold and a column for each gamma. NaN for a fold that was left out.
    success
        For each gamma, whether every fold's solve converged.
    best_gamma, gamma_1se
        The gamma of the best score, and the largest one within a standard error of that score.
    result
        The fit on all rows at `best_gamma`.
    """

    gammas: Vector
    scores: Vector
    standard_errors: Vector
    fold_scores: Vector
    success: NDArray[np.bool_]
    best_gamma: float
    gamma_1se: float
    result: Result
    scoring: str | None = None

    def __repr__(self) -> str:
        def line(name: str, gamma: float) -> str:
            i = np.flatnonzero(self.gammas == gamma)
            i = i[self.scores[i].argmax() if self.scoring else self.scores[i].argmin()]
            score = f"{self.scores[i]:.4g} +/- {self.standard_errors[i]:.2g}"
            return f"  {name:12} {gamma:.4g}, {self.scoring or 'score'} {score}"

        x, short = self.result.x, np.count_nonzero(~self.success)
        ends = {self.gammas[0]: "upper", self.gammas[-1]: "lower"}
        at_end = len(ends) > 1 and self.best_gamma in ends
        end = f" (at the {ends[self.best_gamma]} end of the grid)" if at_end else ""
        lines = [
            f"tmap.CrossValidationResult: {len(self.fold_scores)} folds, {len(self.gammas)} gammas"
            + (f" ({short} did not converge)" if short else ""),
            f"  gammas       {self.gammas[0]:.4g} down to {self.gammas[-1]:.4g}",
            line("best_gamma", self.best_gamma) + end,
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
    min_ratio: float | None = None,
    groups: ArrayLike | None = None,
    scoring: str | None = None,
    **keywords: Unpack[AnyLossKeywords],
) -> CrossValidationResult:
    """Score a path of gammas on held-out rows, then fit all rows at the best one.

    Parameters
    ----------
    loss : str, default "lasso"
        The name of a solver, such as "logistic" or "tweedie".
    cv : int, splitter or iterable of (training rows, held-out rows), default 5
        An integer cuts the rows in their order, without shuffling, and is stratified for classes
        and for events. A splitter is anything with scikit-learn's ``split(A, b, groups)``.
    gammas, n_gammas, min_ratio
        As in `path`, for all rows. The lasso is a sum over rows, so each fold multiplies its
        gamma and l2 by its share of the weight. With no `min_ratio` the grid ends at 0.01, unless
        the score is still falling there: then its `n_gammas` values spread down to 1e-4, 1e-6 or
        1e-8.
    groups : (m,) array, optional
        Passed to the splitter. With an integer `cv`, each group stays within one fold.
    scoring : str, optional
        In place of the loss. "concordance" is for cox, and more of it is better.

    The other keywords are those of `path`. The folds share `n_threads`, and `max_time` covers the
    whole call. The callback sees the iterations of every solve, one at a time and from any thread;
    returning True ends that solve.
    """
    family = family_named(loss, keywords)
    refuse_unknown("cross_validate", keywords, Keywords, family.keywords)
    if scoring is not None and not (isinstance(scoring, str) and scoring in family.rankings):
        known = " or ".join(map(repr, [None, *family.rankings]))
        raise ValueError(f"scoring must be {known} for {loss}, not {scoring!r}")
    if family.takes_complex and (is_complex(A) or is_complex(b)):
        raise ValueError("cross_validate does not support complex data")
    data = _divisible(family, A, b, keywords, scoring)
    folds = Folds(data, keywords)
    ratios = grid_ratios(n_gammas, FIRST_RATIO if min_ratio is None else min_ratio)
    grid, l2s = _penalties(data, gammas, ratios, keywords)
    splits = data.splits(cv, groups)

    def run(grid: Vector, l2s: Vector) -> list[FoldPath]:
        def for_fold(share: float) -> tuple[Vector, Vector]:
            return (grid, l2s) if family.is_mean else (share * grid, share * l2s)

        return folds.run([(split, for_fold) for split in splits])

    paths = run(grid, l2s)
    _report_gaps(paths, data.n_classes)
    if message := describe_failures(paths):
        warn(message)
    scores = Scores(grid, paths, scoring is not None)
    if gammas is None and min_ratio is None:
        scores = _widened(scores, lambda more: run(more, l2s[: len(more)]))
    grid, best = scores.gammas, scores.best

    with np.errstate(all="ignore"):
        problem = data.whole_problem({**keywords, "max_time": folds.time_left()})
        first = scores.paths[0]
        # Under a concave penalty, the answer would depend on a fold's.
        usable = first.shape == problem.shape and not is_concave(keywords)
        if first.points and usable and first.success[best]:
            problem.resume_from(first.points.at(best, problem.shape))
        result = problem.solve(grid[best], l2s[best])
    problem.warn_of_caveat()
    warn_if_short(result, " on the refit")
    if scores.success.all():
        _report_end(scores, gammas is not None and bool(result.x.any()))
    return CrossValidationResult(
        gammas=grid,
        scores=scores.means,
        standard_errors=scores.errors,
        fold_scores=np.array([path.scores or [np.nan] * len(grid) for path in scores.paths]),
        success=scores.success,
        best_gamma=float(grid[best]),
        gamma_1se=float(grid[scores.within_one_error]),
        result=result,
        scoring=scoring,
    )


def _divisible(
    family: Family, A: Any, b: Any, keywords: Mapping[str, Any], scoring: str | None
) -> Divisible:
    if is_dask(A):
        from tmap._api.on_dask import DaskFolds

        return DaskFolds(family, A, b, keywords)
    A = plain_matrix(A, thread_count(keywords.get("n_threads")))
    return FoldData(family, A, b, keywords, scoring)


def _widened(scores: Scores, run: Callable[[Vector], list[FoldPath]]) -> Scores:
    """Spread the grid until it passes the best score, as far as every solve converges.

    A grid that is s times as wide takes every s-th point of the first one's continuation, so that
    up to half of its points are already scored.
    """
    count, top = len(scores.gammas), scores.gammas[0]
    for stride in range(2, WIDEST + 1):
        if not (scores.still_improving and scores.success.all()):
            break
        gammas = top * grid_ratios(count, FIRST_RATIO**stride)
        earlier, remainder = np.divmod(stride * np.arange(count), stride - 1)
        fresh = (remainder > 0) | (earlier >= count)
        points = np.where(fresh, count + np.cumsum(fresh) - 1, earlier)
        pairs = zip(scores.paths, run(gammas[fresh]), strict=True)
        paths = [old.joined(new, points) for old, new in pairs]
        wider = Scores(gammas, paths, scores.more_is_better)
        if not wider.success.all():
            break
        scores = wider
    return scores


def _report_end(scores: Scores, could_be_sparser: bool) -> None:
    if scores.still_improving:
        trend = "rising" if scores.more_is_better else "falling"
        advice = f"smallest gamma of the grid, and the score is still {trend}: try smaller ones"
    elif could_be_sparser and scores.best == 0 and scores.gammas[0] > scores.gammas[-1]:
        advice = "largest gamma of the grid: try larger ones"
    else:
        return
    warnings.warn(f"best_gamma is at an end, the {advice}", stacklevel=3)


def _penalties(
    data: Divisible, gammas: ArrayLike | None, ratios: Vector, keywords: Mapping[str, Any]
) -> tuple[Vector, Vector]:
    """Descending gammas and their values of l2. It checks the whole input, before any fold."""
    l2 = keywords.get("l2", 0.0)
    with np.errstate(all="ignore"):
        problem = data.whole_problem(keywords)
        if gammas is None:
            l2 = checks.number("l2", l2)
            return ratios * (problem.gamma_max(l2) or 1.0), np.full(len(ratios), l2)
        problem.check_start()
    grid = checked_gammas(gammas)
    order = np.argsort(-grid, kind="stable")
    return grid[order], checks.floats("l2", l2, grid.shape, scalar=True, negative=False)[order]


def _report_gaps(paths: Sequence[FoldPath], n_classes: int) -> None:
    cause = (
        "the training rows hold a single class, only zeros, no events or no weight, "
        "or the held-out rows have no weight in the classes trained on, or no pairs to rank"
    )
    left_out = sum(not path.scores for path in paths)
    if left_out == len(paths):
        raise ValueError(f"no fold of cv can be scored: in each, {cause}")
    if left_out:
        warnings.warn(f"{left_out} of {len(paths)} folds are left out: {cause}", stacklevel=3)
    if partial := sum(bool(path.scores) and len(path.classes) < n_classes for path in paths):
        warnings.warn(
            f"a class is missing from the training rows of {partial} of {len(paths)} folds, "
            "so its held-out rows are not scored there",
            stacklevel=3,
        )
