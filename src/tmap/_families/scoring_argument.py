"""Reads the `scoring` argument: a name, a function, or one of scikit-learn's scorers."""

from __future__ import annotations

import inspect
import numbers
import threading
from collections.abc import Callable
from typing import Any

from tmap._families.family import Family, Targets
from tmap._families.scoring import Score, Scoring, by_row, own_scorings
from tmap._input.spelling import suggestion
from tmap._records.warn import InputWarning, warn
from tmap._runtime.types import Vector

# glmnet's, and one of scikit-learn's.
OTHER_NAMES = {
    "mse": "squared_error",
    "mae": "absolute_error",
    "class": "misclassification",
    "C": "concordance",
    "roc_auc": "auc",
}


def checked_scoring(given: Any, family: Family) -> Scoring:
    if given is None:
        return Scoring()
    if callable(given):
        return _scorer(given, family) if _is_scorer(given) else _metric(given, family)
    known = own_scorings(family)
    if isinstance(given, str) and (name := OTHER_NAMES.get(given, given)) in known:
        return known[name]
    theirs = [] if family.rows_are_coupled else _scorer_names()
    if isinstance(given, str) and given in theirs:
        from sklearn.metrics import get_scorer

        return _scorer(get_scorer(given), family, given)
    listed = ", ".join(map(repr, [None, *known]))
    if theirs:
        listed += ", a scorer's name in scikit-learn"
    raise ValueError(
        f"scoring must be {listed} or a callable for {family.name}, not {given!r}"
        + suggestion(given, [*known, *theirs])
    )


def _metric(function: Callable[..., Any], family: Family) -> Scoring:
    """Score by the user's function of b and the predicted response."""
    _refuse_estimator(function)
    inner = getattr(function, "func", function)
    name, lock = _name_of(inner), threading.Lock()
    if _is_from_sklearn(inner) and (name.endswith("_score") or name == "matthews_corrcoef"):
        warn(
            f"scoring={name} is better when larger, but a callable is minimised, so this chooses "
            "the worst gamma: pass the scorer's name, such as 'roc_auc' or 'r2', or a scorer from "
            "sklearn.metrics.make_scorer",
            InputWarning,
        )

    def prepare(targets: Targets, shares: Vector) -> Score:
        b, weighted = family.observed(targets), shares.min() < shares.max()

        def score(z: Vector) -> float:
            keywords = {"sample_weight": shares.copy()} if weighted else {}
            response = family.inverse_link(by_row(z, len(b)))
            with lock:
                return _number(function(b.copy(), response, **keywords))

        return score

    return Scoring(name, prepare, by_row=False)


def _scorer(scorer: Any, family: Family, name: str | None = None) -> Scoring:
    """Score by one of scikit-learn's scorers, which may have been given by name."""
    from tmap._families.scorers import scorer_on

    lock = threading.Lock()

    def prepare(targets: Targets, shares: Vector) -> Score:
        function = scorer_on(scorer, name is not None, family, targets, shares)

        def score(z: Vector) -> float:
            try:
                with lock:
                    return _number(function(by_row(z, len(shares))))
            except (AttributeError, ValueError) as error:
                raise ValueError(
                    f"scoring={name or scorer!r} cannot score this {family.name} model: {error}"
                ) from error

        return score

    negated = "neg_" * (getattr(scorer, "_sign", 1) < 0)
    shown = name or negated + _name_of(getattr(scorer, "_score_func", None))
    return Scoring(shown, prepare, more_is_better=True, by_row=False)


def _scorer_names() -> list[str]:
    try:
        from sklearn.metrics import get_scorer_names
    except ImportError:
        return []
    return list(get_scorer_names())


def _is_from_sklearn(thing: Any) -> bool:
    return str(getattr(thing, "__module__", "")).startswith("sklearn.metrics.")


def _is_scorer(given: Any) -> bool:
    return any(map(_is_from_sklearn, type(given).__mro__))


def _name_of(function: Any) -> str:
    return str(getattr(function, "__name__", "score")).replace("<lambda>", "score")


def _number(value: Any) -> float:
    if not (isinstance(value, numbers.Real) or getattr(value, "shape", None) == ()):
        raise TypeError(f"scoring must return a number, not {type(value).__name__}")
    return float(value)


def _refuse_estimator(function: Callable[..., Any]) -> None:
    try:
        signature = inspect.signature(function)
    except ValueError:  # some built-in functions have none
        return
    required = [
        parameter
        for parameter in signature.parameters.values()
        if parameter.default is parameter.empty
        and parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
    ]
    if len([parameter for parameter in required if parameter.name != "sample_weight"]) > 2:
        raise TypeError(
            "scoring must take (b, prediction), as a metric does, and not an estimator; "
            "only the scorers of sklearn.metrics.make_scorer may take one"
        )
