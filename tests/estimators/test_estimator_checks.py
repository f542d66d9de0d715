"""scikit-learn's own conformance checks, with none excused."""

import pytest

pytest.importorskip("sklearn")

from sklearn.utils import estimator_checks

from tmap import estimators

# The shorter grids only save time.
ESTIMATORS = [
    estimators.Lasso(),
    estimators.ElasticNet(),
    estimators.LassoCV(alphas=5, cv=3),
    estimators.ElasticNetCV(alphas=5, cv=3),
    estimators.LogisticRegression(),
    estimators.LogisticRegressionCV(Cs=3),
    estimators.PoissonRegressor(),
    estimators.GammaRegressor(),
    estimators.TweedieRegressor(),
    estimators.TweedieRegressor(power=1.5, alpha=0.01, l1_ratio=1),
    estimators.PoissonRegressor(alpha=0.01, l1_ratio=1),
]


@estimator_checks.parametrize_with_checks(ESTIMATORS)
def test_conformance(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_feature_names(estimator):
    estimator_checks.check_dataframe_column_names_consistency(type(estimator).__name__, estimator)
