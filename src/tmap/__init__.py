"""Fast, certified l1-regularised optimisation by two-metric adaptive projection."""

from tmap._api import lasso, logistic, multinomial, poisson, solve_l1
from tmap._options import Params
from tmap._path import gamma_max, path
from tmap._result import ConvergenceWarning, Iteration, PathResult, Result, Status

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "Iteration",
    "Params",
    "PathResult",
    "Result",
    "Status",
    "gamma_max",
    "lasso",
    "logistic",
    "multinomial",
    "path",
    "poisson",
    "solve_l1",
]
