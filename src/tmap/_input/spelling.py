"""Suggests the name that was meant, for one that is misspelt or comes from another library."""

from __future__ import annotations

import difflib
import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

# tmap's names, and what glmnet, R, scikit-learn or statsmodels call the same things.
SYNONYMS = {
    "gammas": "alphas lambdas alpha lambda lambda_ lam",
    "gamma": "alpha lambda lambda_ lam s",
    "n_gammas": "n_alphas n_lambdas nlambda",
    "min_ratio": "eps lambda_min_ratio",
    "max_nonzero": "dfmax",
    "l2": "l1_ratio ridge",
    "loss": "family",
    "cv": "folds n_folds nfolds n_splits",
    "scoring": "metric type_measure",
    "random_state": "seed shuffle",
    "fit_intercept": "intercept",
    "standardize": "normalize normalise scale",
    "sample_weight": "weight weights",
    "penalty_weight": "penalty_factor",
    "feature_groups": "groups",
    "bounds": "positive lower_limits upper_limits",
    "x0": "warm_start",
    "tol": "thresh tolerance",
    "max_iter": "maxit",
    "max_time": "timeout",
    "n_threads": "n_jobs",
    "kind": "type",
    "lasso": "gaussian linear least_squares squared_error",
    "logistic": "logit",
    "tweedie": "gamma",
    "l1": "lasso",
    "response": "proba probability",
    "link": "lp linear",
    "class": "label",
    "concordance": "c_index cindex",
}


def suggestion(given: Any, known: Collection[str]) -> str:
    """The end of an error message. It is empty if no known name is close."""
    if not isinstance(given, str):
        return ""
    word = given[:100].strip().lower()
    meant = [name for name in SYNONYMS if name in known and word in SYNONYMS[name].split()]
    meant = meant or difflib.get_close_matches(word, known, 1, cutoff=0.7)
    return f"; did you mean {meant[0]!r}?" if meant else ""


def suggesting(function: Callable[P, R]) -> Callable[P, R]:
    """Adds a suggestion to the error for an unknown keyword, as Python does only from 3.13 on."""
    known = frozenset(inspect.signature(function).parameters) - {"self"}

    @functools.wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> R:
        if keywords and not known.issuperset(keywords):
            name = next(name for name in keywords if name not in known)
            raise unexpected_keyword(function.__name__, name, suggestion(name, known))
        return function(*arguments, **keywords)

    checked.__kwdefaults__ = function.__kwdefaults__  # type: ignore[attr-defined]
    return checked


def unexpected_keyword(function: str, name: str, hint: str) -> TypeError:
    return TypeError(f"{function}() got an unexpected keyword argument {name!r}{hint}")
