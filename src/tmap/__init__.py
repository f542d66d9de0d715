"""Fast, certified l1-regularised optimisation by two-metric adaptive projection."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from tmap._api.basis_pursuit import basis_pursuit
from tmap._api.calls import (
    binomial,
    cox,
    huber,
    lasso,
    logistic,
    multinomial,
    negative_binomial,
    poisson,
    tweedie,
)
from tmap._api.cross_validation import cross_validate
from tmap._api.own_loss import solve_l1, solve_l1_path
from tmap._api.path import gamma_max, path
from tmap._input.layout import Layout as _Layout  # noqa: F401 (pickles name it)
from tmap._input.options import Params
from tmap._records.iteration import Iteration
from tmap._records.public_names import publish as _publish
from tmap._records.warn import ConvergenceWarning, InputWarning, MismatchWarning
from tmap._results.cox_result import CoxResult
from tmap._results.model import Model as _Model  # noqa: F401 (and this)
from tmap._results.path_result import PathResult
from tmap._results.result import Result, Status
from tmap._results.search_result import CrossValidationResult

__version__ = "0.2.0"

__all__ = [
    "ConvergenceWarning",
    "CoxResult",
    "CrossValidationResult",
    "InputWarning",
    "Iteration",
    "MismatchWarning",
    "Params",
    "PathResult",
    "Result",
    "Status",
    "basis_pursuit",
    "binomial",
    "cox",
    "cross_validate",
    "gamma_max",
    "huber",
    "lasso",
    "logistic",
    "multinomial",
    "negative_binomial",
    "path",
    "poisson",
    "solve_l1",
    "solve_l1_path",
    "tweedie",
]


def __getattr__(name: str) -> _ModuleType:
    # These need scikit-learn and matplotlib, which are optional and slow to import.
    if name in ("estimators", "plot"):
        return _import_module(f"tmap.{name}")
    raise AttributeError(f"module 'tmap' has no attribute {name!r}")


def _restore(name: str, *arguments: object) -> object:
    """Pickles call this, so it must keep its name and its module."""
    kind = globals()[name]
    return kind.__new__(kind, *arguments)


_publish(_restore, globals())
