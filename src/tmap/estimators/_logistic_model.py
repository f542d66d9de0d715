"""What LogisticRegression and its CV class share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.validation import check_is_fitted

from tmap._api.linear_model import linear_problem
from tmap._families.family import Classifier, Family
from tmap._families.registry import family_named
from tmap._input import checks
from tmap._input.labels import MOST_CLASSES, check_classes
from tmap._input.levels import warn_of_lookalikes
from tmap._input.matrices import side_by_side
from tmap._results.links import likeliest_class
from tmap._results.result import Result
from tmap._runtime.types import Indices, Vector
from tmap.estimators._base import LinearModel, as_sparse, lazy_on_dask
from tmap.estimators._classes import only_class, with_unseen
from tmap.estimators._data import Data
from tmap.estimators._input import estimator_names, plain
from tmap.estimators._score import on_any_input
from tmap.estimators._selection import READS_L1_RATIO, InForce, as_given
from tmap.estimators._solver_names import LOGISTIC_SOLVERS, chosen_solver, twin_solver
from tmap.estimators._strength import is_unset
from tmap.estimators._tasks import Task
from tmap.estimators._version import SKLEARN


class LogisticModel(ClassifierMixin, LinearModel):
    classes_: Any
    score = on_any_input(ClassifierMixin.score)

    @lazy_on_dask
    def decision_function(self, X: Any) -> Any:
        """A score for each class; with two classes, the log odds of the second."""
        scores = self._linear_predictor(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    @lazy_on_dask
    def predict(self, X: Any) -> Any:
        """The likeliest class of each row."""
        scores = self.decision_function(X)
        return self.classes_[likeliest_class(scores, per_class=scores.ndim > 1)]

    @lazy_on_dask
    def predict_proba(self, X: Any) -> Any:
        """The probability of each of `classes_`."""
        z = self.decision_function(X)
        return self._family.inverse_link(np.stack([-z, z], axis=1) if z.ndim == 1 else z)

    @lazy_on_dask
    def predict_log_proba(self, X: Any) -> Any:
        """The logarithm of `predict_proba`, finite even where that underflows."""
        z = self.decision_function(X)
        return log_expit(np.stack([-z, z], axis=1)) if z.ndim == 1 else log_softmax(z, axis=1)

    def sparsify(self) -> Self:
        """Store `coef_` as a sparse matrix."""
        check_is_fitted(self)
        self.coef_ = as_sparse(self.coef_)
        return self

    def densify(self) -> Self:
        """Store `coef_` as an array."""
        check_is_fitted(self)
        self.coef_ = checks.array("coef_", self.coef_)
        return self

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters, as they were given."""
        params = super().get_params(deep)
        return params | {name: as_given(self, name) for name in {"penalty", "l1_ratio"} & {*params}}

    @InForce
    def penalty(self) -> Any:
        return "l1" if not READS_L1_RATIO and self._is_l1() else as_given(self, "penalty")

    def _is_l1(self) -> bool:
        """Whether the penalty is l1 alone."""
        raise NotImplementedError

    @property
    def _family(self) -> Family:
        name = "logistic" if len(self.classes_) == 2 else "multinomial"
        family = cast(Classifier, family_named(name))
        family.b_is_encoded = True
        return family

    @property
    def _coef_rows(self) -> int:
        return len(self.classes_) if self._family.predictor_per_class else 1

    @property
    def _intercept_is_a_column(self) -> bool:
        """Whether the intercept is penalised, as in LIBLINEAR, by way of a constant column."""
        return self.solver == "liblinear" and bool(self.fit_intercept)

    @property
    def _scaling(self) -> float:
        """The value in the constant column that stands for the intercept."""
        if is_unset(self.intercept_scaling):
            return 1.0
        if (scaling := checks.number("intercept_scaling", self.intercept_scaling)) == 0:
            raise ValueError("intercept_scaling must be positive, not 0")
        return scaling

    def _fixed_l1_ratio(self) -> float | None:
        """The l1 ratio that `penalty` dictates, if it does."""
        names = ("l1", "l2", "elasticnet", "deprecated")
        name = checks.choice("penalty", as_given(self, "penalty"), names)
        return {"l1": 1.0, "l2": 0.0}.get(name)

    def _with_twin_penalty(
        self, given: dict[str, Any], ratios: Vector, spelled: dict[str, Any]
    ) -> dict[str, Any]:
        """scikit-learn's parameters, with these l1 ratios as `spelled` and a solver for them."""
        name = "l2" if not ratios.any() else "l1" if (ratios == 1).all() else "elasticnet"
        replaced = ("penalty", "dual", "multi_class", "intercept_scaling", *spelled)
        parameters = {key: value for key, value in given.items() if key not in replaced}
        parameters["solver"] = twin_solver(self.solver, name != "l2")
        if parameters["solver"] == "liblinear":
            parameters["intercept_scaling"] = self._scaling
        if SKLEARN >= (1, 8):
            return parameters | spelled
        return parameters | {"penalty": name} | (spelled if name == "elasticnet" else {})

    def _encoded(self, data: Data, y_as_given: Any, has_l1: bool) -> tuple[Data, Indices]:
        """Sets `classes_` and `solver_`. Returns the data, weighted by class and with y as numbers.

        With it come the numbers of the classes that have any weight.
        """
        classes, totals = data.class_totals()
        labels = classes.tolist()
        if len(labels) == 1:
            raise ValueError(
                f"y holds only one class, {labels[0]!r}; at least 2 classes are needed"
            )
        if len(labels) > MOST_CLASSES and classes.dtype.kind in "iuf":
            with estimator_names():  # of fewer, scikit-learn has warned already
                check_classes(y_as_given, classes, data.X.shape[0])
        warn_of_lookalikes("y", labels)
        self._refuse_other_models(len(labels))

        factors, seen = None, np.arange(len(classes))
        if self.class_weight is not None or data.weights is not None:
            factors = self._class_factors(classes, totals)
            seen = seen[(totals > 0) & (factors > 0)]
        if not len(seen):
            raise ValueError("class_weight is zero for every class of y that has any sample_weight")
        data, self.classes_ = data.encoded(classes, factors), classes
        self.solver_ = chosen_solver(self.solver, has_l1, data.X.shape)
        return data, seen

    def _class_factors(self, classes: Any, totals: Any) -> Vector:
        if isinstance(self.class_weight, str) and self.class_weight == "balanced":
            return totals[totals > 0].mean() / np.where(totals > 0, totals, 1)
        factors = compute_class_weight(self.class_weight, classes=classes, y=classes)
        return checks.floats("class_weight", factors, classes.shape, negative=False)

    def _refuse_other_models(self, n_classes: int) -> None:
        checks.choice("solver", self.solver, LOGISTIC_SOLVERS)
        scheme = checks.choice(
            "multi_class", self.multi_class, ("auto", "ovr", "multinomial", "deprecated")
        )
        if n_classes > 2 and (scheme == "ovr" or self.solver == "liblinear"):
            culprit = "multi_class='ovr'" if scheme == "ovr" else "solver='liblinear'"
            raise ValueError(
                f"{culprit} does not support multiclass classification: leave it out for the "
                "multinomial model, or wrap the estimator in OneVsRestClassifier"
            )
        if n_classes == 2 and scheme == "multinomial":
            raise ValueError("multi_class='multinomial' is not supported for two classes")

    def _solver_arguments(self, data: Data) -> dict[str, Any]:
        keywords = super()._solver_arguments(data)
        return {**keywords, "fit_intercept": False} if self._intercept_is_a_column else keywords

    def _design(self, X: Any) -> Any:
        return self._with_constant_column(X) if self._intercept_is_a_column else X

    @lazy_on_dask
    def _with_constant_column(self, X: Any) -> Any:
        scaling, X = self._scaling, plain(self, X)
        column = np.full((X.shape[0], 1), scaling, X.dtype if scaling == 1 else np.float64)
        return side_by_side([X, column])

    def _check_without_fitting(self, data: Data) -> None:
        """Finds a bad parameter or a NaN in X, whatever the classes are."""
        zeros = np.zeros_like(data.y, float)
        with estimator_names(), np.errstate(all="ignore"):
            problem = linear_problem(family_named("lasso"), data.X, zeros, self._keywords(data))
            problem.check_start()

    def _as_fit(self, x: Vector, intercept: Any) -> Vector:
        """A solution on `_design` as the rows of `coef_`, each followed by its intercept."""
        coef = np.atleast_2d(x.T)
        if self._intercept_is_a_column:
            coef, intercept = coef[:, :-1], coef[:, -1] * self._scaling
        return np.column_stack([coef, np.atleast_1d(intercept)])

    def _keep(self, fit: Vector, dtype: type) -> None:
        self.coef_, self.intercept_ = fit[:, :-1].astype(dtype, "C"), fit[:, -1].astype(dtype)

    def _fit_at(
        self, data: Data, seen: Indices, C: float, l1_ratio: float, start: Any, task: Task | None
    ) -> None:
        """Sets the coefficients from data whose X is `_design`'s."""
        n_classes = len(self.classes_)
        if len(seen) == 1:
            self._check_without_fitting(data)
            self._keep(only_class(seen, n_classes, self.n_features_in_), data.dtype)
            self._keep_iterations(1)
            return
        if len(seen) < n_classes:
            # A row of an unseen class has no weight, so it may join any other.
            data = replace(data, y=np.where(np.isin(data.y, seen), data.y, seen[0]))
            start = None if start is None else start[seen]
        x0 = None
        if start is not None:
            x0 = np.pad(start, ((0, 0), (0, int(self._intercept_is_a_column)))).T
        strength = 1 / (C * data.total_weight)

        def keep(model: Self, results: Sequence[Result]) -> None:
            (result,) = results
            fit = self._as_fit(result.x, result.intercept)
            if strength == 0 and len(fit) > 1:
                fit[:, :-1] -= fit[:, :-1].mean(axis=0)  # with no penalty, a common shift is free
            model._keep(with_unseen(fit, seen, n_classes), data.dtype)
            model._keep_iterations(max(1, result.nit))

        penalty = strength * l1_ratio, strength * (1 - l1_ratio)
        keywords = self._keywords(data, x0=x0)
        self._solve_and_keep(self._family, data, penalty, keywords, keep, task)

    def _keep_iterations(self, count: int) -> None:
        self.n_iter_ = np.array([count], np.int32)
