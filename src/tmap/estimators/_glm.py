"""PoissonRegressor, GammaRegressor and TweedieRegressor."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any, Self

from sklearn.base import RegressorMixin
from sklearn.metrics import d2_tweedie_score

from tmap._families.family import Family
from tmap._families.registry import family_named
from tmap._input import checks
from tmap._results.result import Result
from tmap.estimators._base import MAX_ITER, TOL, LinearModel, fraction, lazy_on_dask
from tmap.estimators._input import training_data
from tmap.estimators._routing import Metadata
from tmap.estimators._score import on_any_input
from tmap.estimators._selection import Derived, penalty_name
from tmap.estimators._solver_names import GLM_SOLVERS, chosen_solver, twin_solver
from tmap.estimators._tasks import fit_task
from tmap.estimators._version import SKLEARN

NAMED_POWERS = {0.0: "lasso", 1.0: "poisson"}


class GeneralisedModel(RegressorMixin, LinearModel):
    """A model whose variance goes as a power of its mean."""

    _power: float
    penalty = Derived(penalty_name)

    def __init__(
        self, *, alpha: float = 1.0, l1_ratio: float = 0.0, fit_intercept: bool = True,
        solver: str = "lbfgs", max_iter: int = MAX_ITER, tol: float = TOL, warm_start: bool = False,
        verbose: int = 0,
    ) -> None:  # fmt: skip
        self._take_parameters(locals())

    @property
    def _family(self) -> Family:
        if self._power in NAMED_POWERS:
            return family_named(NAMED_POWERS[self._power])
        return family_named("tweedie", {"power": self._power})

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Fit the model. `params` are routed to the callbacks."""
        alpha, l1_ratio = checks.number("alpha", self.alpha), fraction("l1_ratio", self.l1_ratio)
        checks.choice("solver", self.solver, GLM_SOLVERS)
        family, data = self._family, training_data(self, X, y, sample_weight)
        metadata = Metadata(self, "fit", params, sample_weight=data.weights)
        self.solver_ = chosen_solver(self.solver, l1_ratio > 0, data.X.shape)
        alpha *= 1 if family.is_mean else data.total_weight
        start = self._warm_coef(1, data)
        keywords = self._keywords(data, x0=None if start is None else start[0])

        def keep(model: Self, results: Sequence[Result]) -> None:
            (result,) = results
            model.coef_, model.n_iter_ = result.x.astype(data.dtype), max(1, result.nit)
            model.intercept_ = data.dtype(result.intercept) if self.fit_intercept else 0.0

        penalty = alpha * l1_ratio, alpha * (1 - l1_ratio)
        with fit_task(self, X, data.y, metadata) as task:
            self._solve_and_keep(family, data, penalty, keywords, keep, task)
        return self

    @lazy_on_dask
    def predict(self, X: Any) -> Any:
        """The expected targets."""
        return self._family.inverse_link(self._linear_predictor(X))

    @on_any_input
    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """D^2, the share of the deviance that the model explains."""
        return d2_tweedie_score(y, self.predict(X), sample_weight=sample_weight, power=self._power)

    def to_sklearn(self) -> Any:
        """A fitted copy in scikit-learn's class, which has `l1_ratio` only from 1.10 on."""
        twin = super().to_sklearn()
        twin._base_loss = twin._get_loss()  # its fit sets this, and its predict reads it
        return twin

    def _twin_parameters(self, given: dict[str, Any]) -> dict[str, Any]:
        if SKLEARN < (1, 10) and self.solver == "newton-cg":  # only their logistic classes have it
            return given | {"solver": "lbfgs"}
        return given | {"solver": twin_solver(self.solver, given.get("l1_ratio", 0) > 0)}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self._power != 0
        return tags


class PoissonRegressor(GeneralisedModel):
    """Poisson regression with a log link, as `sklearn.linear_model.PoissonRegressor`.

    It minimises ``mean(deviance) / 2 + alpha * l1_ratio * ||w||_1
    + alpha * (1 - l1_ratio) * ||w||^2 / 2``.

    Parameters
    ----------
    l1_ratio : float, default 0
        0 is the l2 penalty alone, and 1 is the lasso.
    alpha, fit_intercept, warm_start, verbose
        As in scikit-learn.
    tol : float, default 1e-8
        The bound on `tmap.Result.kkt`.
    max_iter : int, default 1000
        The limit on Newton iterations.
    solver
        It picks scikit-learn's algorithm, and has no effect here.

    Attributes
    ----------
    coef_, intercept_, n_iter_, solver_, n_features_in_, feature_names_in_
        As in scikit-learn.
    penalty : {"l1", "l2", "elasticnet"}
        The name of `l1_ratio`'s penalty, which `SelectFromModel` reads.
    """

    _power = 1.0
    _twin_class = "PoissonRegressor"


class GammaRegressor(GeneralisedModel):
    """Gamma regression with a log link, as `sklearn.linear_model.GammaRegressor`.

    y must be positive. The objective, parameters and attributes are those of `PoissonRegressor`.
    """

    _power = 2.0
    _twin_class = "GammaRegressor"


class TweedieRegressor(GeneralisedModel):
    """Tweedie regression, as `sklearn.linear_model.TweedieRegressor` where that is convex.

    Parameters
    ----------
    power : float, default 0
        0 for least squares, or from 1 (Poisson) to 2 (Gamma).
    link : {"auto", "identity", "log"}
        It must be the identity for a power of 0, and the logarithm for the others.

    The objective, the other parameters and the attributes are those of `PoissonRegressor`.
    """

    _twin_class = "TweedieRegressor"

    def __init__(
        self, *, power: float = 0.0, alpha: float = 1.0, l1_ratio: float = 0.0,
        fit_intercept: bool = True, link: str = "auto", solver: str = "lbfgs",
        max_iter: int = MAX_ITER, tol: float = TOL, warm_start: bool = False, verbose: int = 0,
    ) -> None:  # fmt: skip
        self._take_parameters(locals())

    @property
    def _power(self) -> float:  # type: ignore[override]
        return self.power

    @property
    def _family(self) -> Family:
        if not (isinstance(self.power, Real) and (self.power == 0 or 1 <= float(self.power) <= 2)):
            raise ValueError(f"power must be 0, or from 1 to 2, not {self.power!r}")
        convex = "log" if self.power else "identity"
        if checks.choice("link", self.link, ("auto", "identity", "log")) not in ("auto", convex):
            raise ValueError(f"link must be {convex!r} for power={self.power}, not {self.link!r}")
        return super()._family
