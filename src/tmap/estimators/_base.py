"""What the estimators share: solving, warning, predicting and the stored form."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from sklearn import exceptions, get_config
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from tmap._api.linear_model import linear_problem
from tmap._api.problem import Problem
from tmap._families.family import Family
from tmap._input import checks
from tmap._input.containers import is_dask, is_sparse
from tmap._input.keywords import Keywords, parse_keywords
from tmap._records import warn as _warn
from tmap._records.stored import Stored
from tmap._results.result import Result, Status
from tmap.estimators._data import Data, threads_of
from tmap.estimators._input import estimator_names, prediction_data
from tmap.estimators._iterations import Keep, watched_solutions
from tmap.estimators._routing import renewed_requests
from tmap.estimators._tasks import CallbackSupport, Task, without_callbacks
from tmap.estimators._twin import fitted_twin

TOL = 1e-8
MAX_ITER = 1000
ROUNDING = 1e-14  # a tol below it is out of reach through its own fault, and not the penalty's


class ConvergenceWarning(_warn.ConvergenceWarning, exceptions.ConvergenceWarning):
    """A filter on either tmap's warning or scikit-learn's catches this one."""


class LinearModel(CallbackSupport, Stored, BaseEstimator):
    coef_: Any
    intercept_: Any
    n_iter_: Any
    fit_intercept: bool
    tol: float
    max_iter: int
    _twin_class: ClassVar[str]  # in sklearn.linear_model
    _auto_request_sample_weight = True  # as scikit-learn's own classes do from 1.10 on

    def to_sklearn(self) -> Any:
        """A fitted copy in one of scikit-learn's own classes, which predicts the same.

        It is for tools that refuse other classes, and loads where tmap is not installed.
        """
        check_is_fitted(self)
        return fitted_twin(self)

    def _twin_parameters(self, given: dict[str, Any]) -> dict[str, Any]:
        """The parameters for scikit-learn's own class, as the installed version spells them."""
        return given

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_metadata_request" in state:
            self._metadata_request = renewed_requests(state["_metadata_request"])

    def _take_parameters(self, parameters: Mapping[str, Any]) -> None:
        """Store a constructor's arguments as attributes, as they were given."""
        for name, value in parameters.items():
            if name != "self":
                setattr(self, name, value)

    def _keywords(self, data: Data, **others: Any) -> Keywords:
        """The solver's keywords: those for this estimator's parameters, and then `others`."""
        return parse_keywords(self._solver_arguments(data) | others)

    def _solver_arguments(self, data: Data) -> dict[str, Any]:
        """This estimator's parameters, by the names that `tmap.lasso` has for them."""
        return {
            "fit_intercept": checks.flag("fit_intercept", getattr(self, "fit_intercept", False)),
            "sample_weight": data.weights,
            "tol": self.tol,
            "max_iter": self.max_iter,
            "verbose": getattr(self, "verbose", False),
            "n_threads": threads_of(self),
        }

    def _warm_coef(self, rows: int, data: Data) -> Any:
        """The last fit's coefficients as a matrix, if this fit is to start from them."""
        if not (checks.flag("warm_start", self.warm_start) and hasattr(self, "coef_")):
            return None
        coef, shape = np.atleast_2d(checks.array("coef_", self.coef_)), (rows, data.X.shape[1])
        if coef.shape != shape:
            raise ValueError(f"warm_start needs coef_ of shape {shape}, but it has {coef.shape}")
        return coef

    def _solve_and_keep(
        self,
        family: Family,
        data: Data,
        penalty: tuple[float, float],
        keywords: Keywords,
        keep: Keep,
        task: Task | None,
    ) -> None:
        """Solve at `penalty`, which is gamma and l2, warn of trouble, and set the attributes."""
        with estimator_names(), np.errstate(all="ignore"):
            problem = linear_problem(family, data.X, data.y, keywords)
            if task is None:
                solutions = list(problem.solutions(*penalty, self._solve))
            else:
                solutions = watched_solutions(task, problem, *penalty, self._solve, keep)
        problem.warn_of_caveat()
        for result, good in solutions:
            if not good:
                message = f"{type(self).__name__} did not converge: {result.message}"
                _warn.warn(message, ConvergenceWarning)
        keep(self, [result for result, _ in solutions])

    def _solve(self, problem: Problem, gamma: float, l2: float) -> tuple[Result, bool]:
        """The result, and whether it is as good as `tol` asks."""
        result = problem.solve(gamma, l2)
        if result.status is not Status.PRECISION_LIMIT:
            return result, result.success
        problem.refuse_overflow()
        # A tiny gamma puts kkt out of floating point's reach though the fit is as good as exact.
        return result, self.tol >= ROUNDING and problem.solver().is_nearly_exact()

    def _linear_predictor(self, X: Any) -> Any:
        check_is_fitted(self)
        product = prediction_data(self, X) @ self.coef_.T
        return (product.toarray() if is_sparse(product) else product) + self.intercept_


def lazy_on_dask(method: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Given a Dask X, a method that treats each row alone returns a Dask array."""

    @functools.wraps(method)
    def dispatch(self: Any, X: Any) -> Any:
        if not is_dask(X):
            return method(self, X)
        from tmap._input.dask_rows import map_rows

        # The copy keeps a later fit from changing what is yet to be computed.
        on_block = getattr(without_callbacks(self), method.__name__)
        return map_rows(on_block, "X", X, getattr(self, "n_features_in_", 1))

    return dispatch


def fraction(name: str, value: Any) -> float:
    if (share := checks.number(name, value)) > 1:
        raise ValueError(f"{name} must be between 0 and 1, not {value}")
    return share


def fractions(name: str, values: Any) -> list[float]:
    if not (shares := [fraction(name, value) for value in np.ravel(values)]):
        raise ValueError(f"{name} is empty")
    return shares


def as_sparse(coef: Any) -> Any:
    """The coefficients as CSR, in the kind of container that scikit-learn is set to return."""
    arrays = get_config().get("sparse_interface") == "sparray"
    return (sp.csr_array if arrays else sp.csr_matrix)(coef)
