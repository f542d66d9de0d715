"""Choosing gamma by the score on held-out rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tmap._api.arguments import Arguments, chosen_family
from tmap._api.fold import FoldSource
from tmap._api.fold_data import FoldData
from tmap._api.folds import Folds
from tmap._api.grid import MIN_RATIO, Grid
from tmap._api.hints import Bounds, ByFeature, Callback, MethodName, PenaltyName, Ties
from tmap._api.scores import Scores
from tmap._api.search import Search
from tmap._api.warn import warn_if_short
from tmap._families.family import Family
from tmap._families.scoring import Scoring
from tmap._families.scoring_argument import checked_scoring
from tmap._input import checks
from tmap._input.containers import is_dask
from tmap._input.keywords import Keywords, parse_keywords
from tmap._input.matrices import plain_matrix
from tmap._input.options import Params
from tmap._input.spelling import suggesting
from tmap._input.splits import SplitPlan
from tmap._records.warn import InputWarning, warn
from tmap._results.result import Result
from tmap._results.search_result import CrossValidationResult
from tmap._runtime.native import Clock
from tmap._runtime.types import Vector


@suggesting
def cross_validate(
    A: Any, b: Any, loss: str = "lasso", *, cv: Any = 5, gammas: ArrayLike | None = None,
    n_gammas: int = 100, min_ratio: float | None = None, groups: ArrayLike | None = None,
    scoring: str | Callable[..., float] | None = None,
    random_state: int | np.random.Generator | np.random.RandomState | None = None,
    relax: bool = False, l1_ratio: float | None = None, max_nonzero: int | None = None,
    power: float | None = None, dispersion: float | None = None, delta: float | None = None,
    ties: Ties | None = None, strata: Any = None, x0: ByFeature = None, fit_intercept: bool = False,
    sample_weight: Any = None, offset: Any = None, standardize: bool = False,
    penalty_weight: ByFeature = None, l2: ArrayLike = 0.0, bounds: Bounds = None,
    feature_groups: ByFeature = None, group_weight: ByFeature = None, group_ratio: float = 1.0,
    joint: bool = False, penalty: PenaltyName = "l1", concavity: float | None = None,
    tol: float = 1e-6, residual_tol: float | None = None, method: MethodName = "tuned",
    params: Params | None = None, max_iter: int | None = None, max_time: float | None = None,
    n_threads: int | None = None, verbose: bool = False, callback: Callback = None,
) -> CrossValidationResult:  # fmt: skip
    """Fit a path to all rows, and choose its gamma by the scores of held-out rows.

    The other keywords are those of `path`. The folds share `n_threads`, and `max_time` covers the
    whole call. The callback sees the iterations of every solve, one at a time and from any thread;
    returning True ends that solve.

    Parameters
    ----------
    A, b
        As for the solver.
    loss : str, default "lasso"
        The name of a solver, such as "logistic" or "tweedie".
    cv : int, splitter or iterable of (training rows, held-out rows), default 5
        An integer cuts the rows in their order, and is stratified for classes and for events. A
        splitter is anything with scikit-learn's ``split(A, b, groups)``.
    gammas, n_gammas, min_ratio, l1_ratio, max_nonzero
        As in `path`, for all rows. The lasso is a sum over rows, so each fold multiplies its
        gamma and l2 by its share of the weight. With no `min_ratio` the grid ends at 0.01, unless
        the score is still improving there: then its `n_gammas` values spread down to 1e-4, 1e-6 or
        1e-8. With ``l1_ratio=0``, which is ridge, the search is over l2, and gives `best_l2`.
    groups : (m,) array, optional
        Passed to the splitter. With an integer `cv`, each group stays within one fold.
    scoring : str, callable or scorer, optional
        In place of the loss: "deviance", "squared_error", "absolute_error", "misclassification",
        "auc" or "concordance". More is better for the last two only. A callable is given a fold's
        ``(b, response)``, with ``sample_weight=`` if their weights differ, and less is better.
        scikit-learn's scorers and their names work too, and for them more is better.
    random_state : int or NumPy generator, optional
        Shuffles the rows before an integer `cv` cuts them.
    relax : bool, default False
        The relaxed lasso: also fit the features that each gamma selects with 0.75, 0.5, 0.25 and
        none of the penalty, and keep the share that scores best.
    """
    family, keywords = chosen_family("cross_validate", locals()), parse_keywords(locals())
    clock = Clock()
    measure, plan = checked_scoring(scoring, family), SplitPlan(cv, groups, random_state)
    if checks.flag("relax", relax) and keywords.penalty.is_concave:
        raise ValueError(f"relax=True does not support {penalty=}, which shrinks less")
    ratio = MIN_RATIO if min_ratio is None else min_ratio
    grid = Grid(gammas, n_gammas, ratio, l1_ratio, max_nonzero, l2, keywords.penalty)

    with Arguments(family, A, b, keywords, groups) as arguments:
        if arguments.form.is_complex:
            raise ValueError("cross_validate does not support complex data")
        keywords = arguments.form.keywords
        data = _fold_source(family, arguments.form.A, b, keywords, measure)
        folds = Folds(data, keywords, scoring=measure, relax=bool(relax), clock=clock)
        search = Search(data, folds, grid, _first_values(data, grid, keywords), plan)
        if grid.given is None and min_ratio is None:
            search.widen()
        result = _result(search, arguments, keywords.with_options(max_time=folds.time_left()))
    if search.scores.success.all() and not search.is_cut:
        _report_end(
            search.scores, grid.name, grid.given is not None and bool(result.result.x.any())
        )
    return result


def _fold_source(
    family: Family, A: Any, b: Any, keywords: Keywords, scoring: Scoring
) -> FoldSource:
    if not is_dask(A):
        return FoldData(family, plain_matrix(A, keywords.options.threads), b, keywords)
    if not scoring.by_row:
        raise TypeError(f"scoring by {scoring.name} does not accept Dask input; compute A first")
    from tmap._api.on_dask import DaskFolds

    return DaskFolds(family, A, b, keywords)


def _first_values(data: FoldSource, grid: Grid, keywords: Keywords) -> Vector:
    """The grid before any widening. Finding it checks all the input, before any fold starts."""
    problem = data.full_problem(keywords)
    if grid.given is not None:
        problem.check_start()
    return grid.values(problem)


def _result(search: Search, arguments: Arguments, keywords: Keywords) -> CrossValidationResult:
    scores, points, problem = search.scores, search.points, search.data.full_problem(keywords)
    gammas, l2s = search.grid.penalties(scores.values)
    fits: dict[int, Result] = {}
    best, within_one_error = scores.best, scores.within_one_error
    for place in dict.fromkeys([best, within_one_error]):
        share = 1.0 if scores.relaxations is None else scores.relaxations[place]
        problem.resume_from(x := points.at(place, problem.shape))
        own = problem.confined(x) if share < 1 else problem
        fits[place] = own.solve(share * gammas[place], share * l2s[place])
        if place == best:
            search.warn_of_caveats(own)
    warn_if_short(min(fits.values(), key=lambda fit: fit.success), " on the refit")
    nonzeros = [points.indices, *(np.flatnonzero(fit.x) for fit in fits.values())]
    model = arguments.model(problem, np.concatenate(nonzeros))
    fits = {place: fit._with(_model=model) for place, fit in fits.items()}
    return CrossValidationResult(
        gammas=gammas,
        scores=scores.means,
        standard_errors=scores.errors,
        fold_scores=scores.by_fold,
        success=scores.success,
        best_gamma=float(gammas[best]),
        gamma_1se=float(gammas[within_one_error]),
        l2s=l2s,
        best_l2=float(l2s[best]),
        l2_1se=float(l2s[within_one_error]),
        result=fits[best],
        scoring=search.folds.scoring.name,
        relaxations=scores.relaxations,
        _model=model,
        _path=search.grid.path_result(scores.values, points, problem.shape, model),
        _result_1se=fits[within_one_error],
        _best=best,
    )


def _report_end(scores: Scores, name: str, could_be_sparser: bool) -> None:
    if scores.still_improving:
        trend = "rising" if scores.more_is_better else "falling"
        advice = f"smallest {name} of the grid, and the score is still {trend}: try smaller ones"
    elif could_be_sparser and scores.best == 0 and scores.values[0] > scores.values[-1]:
        advice = f"largest {name} of the grid: try larger ones"
    else:
        return
    warn(f"best_{name} is at an end, the {advice}", InputWarning)
