"""Predictions, names and tables of results and paths."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
from reference import LOG_LINKS, LOSSES, make_problem
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit, softmax

import tmap

MEANS = {"lasso": np.array, "huber": np.array, "logistic": expit, "binomial": expit}
MEANS |= dict.fromkeys([*LOG_LINKS, "cox"], np.exp) | {"multinomial": lambda z: softmax(z, -1)}
FORMS = [np.array, np.asfortranarray, sp.csr_array, sp.csc_matrix, aslinearoperator, pd.DataFrame]
FORMS += [np.ndarray.tolist, lambda A: da.from_array(A, (7, 11))]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("loss", [*LOSSES, "cox"])
def test_link_and_response(loss, form, rng):
    A, b, gamma = make_problem(loss)
    model = {"fit_intercept": loss != "cox"}
    result = getattr(tmap, loss)(A, b, gamma, **model)
    path, new = tmap.path(A, b, loss, n_gammas=3, min_ratio=0.2, **model), A[:20] + 0.1
    z = new @ result.x + result.intercept
    offset = rng.standard_normal(z.shape)
    np.testing.assert_allclose(result.predict(form(new), "link"), z, atol=1e-12)
    np.testing.assert_allclose(result.predict(form(new), offset=offset), MEANS[loss](z + offset))
    zs = np.array([new @ x + c for x, c in zip(path.coefs, path.intercepts, strict=True)])
    np.testing.assert_allclose(path.predict(form(new), offset=offset), MEANS[loss](zs + offset))
    np.testing.assert_allclose(path.predict(form(new), kind="link", offset=2), zs + 2)


@pytest.mark.parametrize("form", [np.array, da.from_array])
@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
def test_classes(loss, form):
    A, b, gamma = make_problem(loss)
    codes = np.unique(b, return_inverse=True)[1]
    order = ["low", "high", "extreme"][: codes.max() + 1]
    labels = pd.Series(pd.Categorical.from_codes(codes, order, ordered=True))
    result = getattr(tmap, loss)(form(A), labels, gamma)
    path = tmap.path(form(A), labels, loss, [2 * gamma, gamma])
    assert result.classes.tolist() == path.classes.tolist() == order
    z = A @ result.x
    expected = np.array(order)[z.argmax(axis=1) if z.ndim == 2 else 1 * (z > 0)]
    np.testing.assert_array_equal(result.predict(form(A), "class"), expected)
    np.testing.assert_array_equal(path.predict(form(A), kind="class")[1], expected)
    assert np.mean(expected == labels) > 0.7


def test_dask_predictions_are_lazy_and_take_its_offsets():
    A, b, gamma = make_problem("poisson")
    result, rows = tmap.poisson(A, b, gamma), da.from_array(A, (30, 30))
    kept = rows[:, 0] > 0
    found = result.predict(rows[kept], offset=rows[:, 1][kept])
    assert isinstance(found, da.Array)
    np.testing.assert_allclose(found.compute(), np.exp(A @ result.x + A[:, 1])[A[:, 0] > 0])


def test_several_targets_and_complex_data(rng):
    A, B = rng.standard_normal((30, 6)), rng.standard_normal((30, 2))
    for matrix, b in [(A, B), (A + 1j * A[::-1], B @ [1, 1j]), (A, B + 1j * B[::-1])]:
        path = tmap.path(matrix, b, n_gammas=3, fit_intercept=True)
        result = tmap.lasso(matrix, b, path.gammas[-1], fit_intercept=True)
        for new in (A, 1j * A):
            expected = new @ result.x + result.intercept + 1j
            np.testing.assert_allclose(result.predict(new, offset=1j), expected)
            np.testing.assert_allclose(path.predict(new, offset=1j)[-1], expected, atol=1e-4)
    columns = list(result.to_frame())
    assert columns == ["feature", "0.real", "0.imag", "1.real", "1.imag"]


def test_bad_predictions():
    A, b, gamma = make_problem("lasso")
    result = tmap.lasso(A, b, gamma)
    own = tmap.solve_l1(lambda x: (x @ x, 2 * x), None, np.ones(30))
    for call, message in [
        (lambda: result.predict(A, "odds"), "kind must be one of 'response', 'link', 'class'"),
        (lambda: result.predict(A, "class"), "needs a model of classes, which lasso is not"),
        (lambda: result.predict(A[0]), "A must be two-dimensional"),
        (lambda: result.predict(A * np.nan), "A contains NaN"),
        (lambda: result.predict(A, offset=[1, 2]), r"offset must have shape \(80,\)"),
        (lambda: own.predict(A), "did not come from a linear model"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert result.classes is result.feature_names is None


def test_a_path_at_any_gamma():
    A, b, _ = make_problem("lasso")
    path = tmap.path(A, b, n_gammas=200, min_ratio=0.3, fit_intercept=True, tol=1e-10)
    point = path.at(path.gammas[120])
    assert point.success and point.kkt == path.kkt[120]
    np.testing.assert_array_equal(point.x, path.coefs[120])
    assert point.fun == pytest.approx(tmap.lasso(A, b, path.gammas[120], fit_intercept=True).fun)

    # Between two points that share their support, a lasso path is a straight line.
    i = np.flatnonzero(np.diff(path.n_nonzero) == 0)[-1]
    gamma = 0.3 * path.gammas[i] + 0.7 * path.gammas[i + 1]
    between, exact = path.at(gamma), tmap.lasso(A, b, gamma, fit_intercept=True, tol=1e-10)
    assert (between.status, between.success) == (tmap.Status.INTERPOLATED, False)
    assert "not certified" in repr(between) and np.isnan(between.kkt)
    np.testing.assert_allclose(path.predict(A, gamma), exact.predict(A), atol=1e-8)
    above, gammas = path.at(1e9), [gamma, 1e9, path.gammas[-1]]
    assert above.success and not above.x.any() and above.intercept == pytest.approx(b.mean())
    np.testing.assert_allclose(path.predict(A, gammas), [path.predict(A, g) for g in gammas])


def test_a_gamma_outside_the_path_is_refused():
    A, b, gamma = make_problem("lasso")
    path = tmap.path(A, b, gammas=[gamma, gamma, gamma / 2])
    np.testing.assert_array_equal(path.at(gamma).x, path.coefs[0])
    for outside in (2 * gamma, gamma / 3):
        with pytest.raises(ValueError, match="is outside the path, which runs from"):
            path.predict(A, outside)
    free = tmap.path(A, b, n_gammas=2, penalty_weight=np.arange(30))
    assert free.at(1e9).support.tolist() == [0]


def test_a_point_that_fell_short_says_why():
    A, b, gamma = make_problem("logistic")
    with pytest.warns(tmap.ConvergenceWarning):
        path = tmap.path(A, b, "logistic", [gamma], max_iter=1)
    assert path.at(gamma).status is tmap.Status.MAX_ITER


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
def test_tables_come_back_in_the_same_library(table):
    A, b, gamma = make_problem("multinomial", 80, 3)
    frame, labels = table(dict(zip("pqr", A.T, strict=True))), np.array(list("uvw"))[b.astype(int)]
    search = tmap.cross_validate(frame, labels, "multinomial", n_gammas=4, min_ratio=1e-3)
    single = tmap.lasso(frame, A[:, 0], gamma)
    several = tmap.lasso(frame, table({"y": A[:, 0], "z": A[:, 1]}), gamma)
    for result, expected in [
        (single, {"feature": list("pqr"), "coefficient": single.x}),
        (several, {"feature": list("pqr"), "y": several.x[:, 0], "z": several.x[:, 1]}),
        (search.result, {"feature": list("pqr"), "w": search.result.x[:, 2]}),
        (search.path, {"gamma": search.gammas, "n_nonzero": search.path.n_nonzero}),
        (search, {"score": search.scores, "standard_error": search.standard_errors}),
    ]:
        found = result.to_frame()
        assert type(found) is type(frame)
        for name, values in expected.items():
            np.testing.assert_array_equal(np.asarray(found[name]), values)


def test_the_largest_coefficients_are_printed_by_name():
    frame, b = pd.DataFrame(np.eye(12), columns=list("abcdefghijkl")), np.arange(12.0) * -1
    for found in (tmap.lasso(frame, b, 0.5), tmap.path(frame, b, gammas=[3, 0.5])):
        lines = [line.split()[-2:] for line in repr(found).splitlines()[-9:]]
        assert lines[:2] == [["l", "-10.5"], ["k", "-9.5"]] and lines[-1] == ["3", "more"]
    printed = repr(tmap.multinomial(frame, list("xyzzzzzzzzzz"), 0.01, fit_intercept=True))
    assert "a, class x" in printed and "b, class y" in printed
