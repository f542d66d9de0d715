"""The plots draw the numbers of the result, and render."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import make_problem

import tmap

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("agg")
pyplot = pytest.importorskip("matplotlib.pyplot")

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture
def ax():
    figure, axes = pyplot.subplots()
    yield axes
    figure.savefig(io.BytesIO(), format="raw", dpi=30)
    pyplot.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_convergence(ax):
    result = tmap.logistic(*make_problem("logistic"))
    assert tmap.plot.convergence(result, ax) is ax
    assert legend(ax) == ["kkt", "residual"] and ax.get_yscale() == "log"
    assert_array_equal(ax.lines[0].get_xydata(), [(r.iteration, r.kkt) for r in result.history])


def test_convergence_with_no_iterations_on_new_axes(ax):
    fresh = tmap.plot.convergence(tmap.lasso([[1.0]], [1.0], 5.0))
    assert fresh is not ax and not ax.lines
    assert 0 < fresh.lines[0].get_ydata()[0] < 1e-15


@pytest.mark.parametrize("loss", ["lasso", "multinomial"])
def test_path(ax, loss):
    path = tmap.path(*make_problem(loss)[:2], loss, n_gammas=5, min_ratio=0.05)
    assert tmap.plot.path(path, ax, feature_names=[f"f{j}" for j in range(30)]) is ax
    assert len(ax.lines) == np.count_nonzero(path.coefs.any(axis=0)) > len(legend(ax)) == 10
    largest = np.unravel_index(np.abs(path.coefs).argmax(), path.coefs.shape)[1:]
    assert legend(ax)[0] == "f" + ", class ".join(map(str, largest))
    assert_array_equal(ax.lines[0].get_xydata().T, [path.gammas, path.coefs[:, *largest]])
    assert ax.xaxis_inverted()


@pytest.mark.parametrize("gammas", [[1e6], [10, 1, 0], [0]])
def test_every_gamma_is_in_view(ax, gammas):
    tmap.plot.path(tmap.path(*make_problem("lasso")[:2], gammas=gammas), ax)
    left, right = ax.get_xlim()
    assert left > max(gammas) and right < min(gammas)


def test_cross_validation(ax):
    found = tmap.cross_validate(*make_problem("lasso")[:2], cv=3, n_gammas=8)
    assert tmap.plot.cross_validation(found, ax) is ax
    curve, best, sparser = ax.lines
    assert_array_equal(curve.get_xydata().T, [found.gammas, found.scores])
    assert (best.get_xdata()[0], sparser.get_xdata()[0]) == (found.best_gamma, found.gamma_1se)
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(band.max(), (found.scores + found.standard_errors).max())


def test_bad_arguments():
    path = tmap.path([[1.0]], [1.0], n_gammas=2)
    with pytest.raises(TypeError, match=r"must be a tmap\.Result, not PathResult"):
        tmap.plot.convergence(path)
    with pytest.raises(ValueError, match="feature_names has 2 names, not 1"):
        tmap.plot.path(path, feature_names=["a", "b"])


def test_a_table_gives_its_names_and_classes(ax):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"_cost": [3.0, 0, 0, 0], "band": ["", "$^ to $9", "", ""]})
    path = tmap.path(frame, list("xyzz"), "multinomial", n_gammas=4, fit_intercept=True)
    tmap.plot.path(path, ax)
    assert "_cost, class x" in legend(ax)
    assert {r"band=\$^ to \$9, class y", "band=, class y"} & set(legend(ax))


@pytest.mark.filterwarnings("ignore:best_gamma is at an end")
@pytest.mark.parametrize(
    ("scoring", "label"), [(None, "loss"), ("auc", "AUC"), ("class", "misclassification")]
)
def test_the_score_is_named(ax, scoring, label):
    A, b, _ = make_problem("logistic")
    tmap.plot.cross_validation(
        tmap.cross_validate(A, b, "logistic", n_gammas=4, scoring=scoring), ax
    )
    assert ax.get_ylabel() == f"held-out {label}"
