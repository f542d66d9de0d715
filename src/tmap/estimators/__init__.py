"""scikit-learn's sparse linear models, with its parameters and attributes, fitted by tmap."""

try:
    from sklearn.utils.validation import validate_data as _validate_data  # noqa: F401 (new in 1.6)
except ImportError as error:
    raise ImportError(
        "tmap.estimators needs scikit-learn 1.6 or later: pip install 'scikit-learn>=1.6'"
    ) from error

from tmap._records.public_names import publish as _publish
from tmap.estimators._base import ConvergenceWarning as _ConvergenceWarning  # noqa: F401 (pickles)
from tmap.estimators._cox import CoxRegressor
from tmap.estimators._elastic_net import ElasticNet, Lasso
from tmap.estimators._elastic_net_cv import ElasticNetCV, LassoCV
from tmap.estimators._glm import GammaRegressor, PoissonRegressor, TweedieRegressor
from tmap.estimators._group_lasso import GroupLasso
from tmap.estimators._logistic import LogisticRegression
from tmap.estimators._logistic_cv import LogisticRegressionCV
from tmap.estimators._multi_task import (
    MultiTaskElasticNet,
    MultiTaskElasticNetCV,
    MultiTaskLasso,
    MultiTaskLassoCV,
)

__all__ = [
    "CoxRegressor",
    "ElasticNet",
    "ElasticNetCV",
    "GammaRegressor",
    "GroupLasso",
    "Lasso",
    "LassoCV",
    "LogisticRegression",
    "LogisticRegressionCV",
    "MultiTaskElasticNet",
    "MultiTaskElasticNetCV",
    "MultiTaskLasso",
    "MultiTaskLassoCV",
    "PoissonRegressor",
    "TweedieRegressor",
]


def _restore(name: str, *arguments: object) -> object:
    """Pickles call this, so it must keep its name and its module."""
    kind = globals()[name]
    return kind.__new__(kind, *arguments)


_publish(_restore, globals())
