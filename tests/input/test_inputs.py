"""Every form of input gives the float64 answer, or an error that names the argument."""

import copy
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from reference import LOSSES, certified, make_problem
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import tmap

RNG = np.random.default_rng(0)
A = 1.0 * RNG.integers(-3, 4, (24, 10)) * (RNG.random((24, 10)) < 0.6)
B = 1.0 * (A[:, 0] + A[:, 1] + RNG.standard_normal(24) > 0)
GAMMA = 0.02


def as_path(A, b, gamma, **keywords):
    return tmap.path(A, b, "logistic", [gamma], **keywords)


def as_gamma_max(A, b, gamma, **keywords):
    return tmap.gamma_max(A, b, "logistic", **keywords)


SOLVERS = [getattr(tmap, loss) for loss in LOSSES]
entry_points = pytest.mark.parametrize("solve", [*SOLVERS, as_path, as_gamma_max])


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    shifted = np.empty(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    shifted[...] = array
    return shifted


def untidy(kind, repeats):
    """Lines in reverse order, with stored zeros, and perhaps each entry split in two."""

    def build(dense):
        lines = dense if kind is sp.csr_array else dense.T
        indices = np.tile(np.arange(lines.shape[1])[::-1], (len(lines), repeats))
        values = np.tile(lines[:, ::-1] / repeats, repeats)
        starts = np.arange(len(lines) + 1) * indices.shape[1]
        return kind((values.ravel(), indices.ravel(), starts), shape=dense.shape)

    return build


def frozen_sparse(dense):
    matrix = sp.csc_array(dense)
    for array in (matrix.data, matrix.indices, matrix.indptr):
        array.flags.writeable = False
    return matrix


ARRAY_FORMS = {
    "list": lambda a: a.tolist(),
    **{name: lambda a, name=name: a.astype(name) for name in ("i1", "i8", "f2", "f4", "g", "O")},
    "big-endian": lambda a: a.astype(">f8"),
    "big-endian32": lambda a: a.astype(">f4"),
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: np.flip(np.flip(a).copy()),
    "rows-reversed": lambda a: a[::-1].copy()[::-1],
    "read-only": read_only,
    "unaligned": unaligned,
    "unmasked": np.ma.masked_array,
    "matrix": lambda a: np.asmatrix(a.reshape(len(a), -1)),
    "pandas": pd.DataFrame,
    "nullable": lambda a: pd.DataFrame(a).astype("Int64"),
    "polars": pl.DataFrame,
}
FORMATS = ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")
SPARSE_FORMS = {
    **{f"{f}_{k}": getattr(sp, f"{f}_{k}") for f in FORMATS for k in ("array", "matrix")},
    **{
        f"untidy-{kind.__name__}-{repeats}": untidy(kind, repeats)
        for kind in (sp.csr_array, sp.csc_array)
        for repeats in (1, 2)
    },
    "repeated-coo": lambda a: untidy(sp.csr_array, 2)(a).tocoo(),
    "integers": lambda a: sp.csr_array(a.astype(np.int8)),
    "read-only": frozen_sparse,
}


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("form", ARRAY_FORMS.values(), ids=ARRAY_FORMS)
def test_array_forms(form, loss):
    weights = 1.0 + np.arange(24) % 2
    expected = certified(loss, A, B, GAMMA, sample_weight=weights, tol=1e-11)
    result = getattr(tmap, loss)(form(A), form(B), GAMMA, sample_weight=form(weights), tol=1e-11)
    assert result.fun == pytest.approx(expected.fun, rel=1e-13)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("form", SPARSE_FORMS.values(), ids=SPARSE_FORMS)
def test_sparse_forms_are_right_and_unchanged(form, loss):
    matrix = form(A)
    before = pickle.dumps(copy.deepcopy(matrix).__dict__)
    options = {"standardize": True, "fit_intercept": True, "tol": 1e-11}
    result = getattr(tmap, loss)(matrix, B, GAMMA, **options)
    assert result.fun == pytest.approx(certified(loss, A, B, GAMMA, **options).fun, rel=1e-13)
    assert pickle.dumps(copy.deepcopy(matrix).__dict__) == before


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array, sp.csc_array])
def test_booleans_and_an_empty_matrix(layout):
    result = tmap.lasso(layout(A != 0), B == 1, 0.1, tol=1e-11)
    assert result.fun == pytest.approx(certified("lasso", 1.0 * (A != 0), B, 0.1, tol=1e-11).fun)
    assert not certified("lasso", layout(0 * A), B, 0.1, x0=np.ones(10)).x.any()


def test_a_memory_map(tmp_path):
    np.save(tmp_path / "A.npy", A)
    certified("lasso", np.load(tmp_path / "A.npy", mmap_mode="r"), B, GAMMA)


@pytest.mark.parametrize("loss", LOSSES)
def test_no_argument_is_written_to(loss, rng):
    A, b, gamma = make_problem(loss)
    classes = (3,) if loss == "multinomial" else ()
    arrays = {
        "x0": rng.standard_normal((30, *classes)),
        "offset": rng.standard_normal((80, *classes)),
        "sample_weight": rng.random(80),
        "penalty_weight": rng.choice([0, 1, np.inf], 30),
    }
    options = {name: read_only(array) for name, array in arrays.items()}
    bounds = read_only(-np.ones(30)), read_only(np.ones(30))
    certified(loss, read_only(A), read_only(b), gamma, bounds=bounds, fit_intercept=True, **options)


@pytest.mark.parametrize(
    "labels", [[-1, 1], [3.5, 7], [False, True], ["ham", "spam"], [2**62, 2**62 + 1]]
)
def test_the_larger_label_is_positive(labels):
    b = np.array(labels)[B.astype(int)]
    expected = tmap.logistic(A, B, GAMMA).x
    for form in (b, pd.Series(b), pd.Categorical(b)):
        np.testing.assert_array_equal(tmap.logistic(A, form, GAMMA).x, expected)


def spoilt(array, value):
    array = np.array(array, type(value))
    array.flat[-1] = value
    return array


@entry_points
@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[
            (name, spoilt(good, bad))
            for name, good in [("A", A), ("b", B), ("sample_weight", B), ("offset", B)]
            for bad in (np.nan, np.inf)
        ],
        ("A", sp.csr_array(spoilt(A, np.nan))),
        ("A", sp.csc_array(spoilt(A, -np.inf))),
        ("A", aslinearoperator(spoilt(A, np.nan))),
        ("A", A[:0]),
        ("A", A[:, :0]),
        ("A", A[0]),
        ("A", A[None]),
        ("A", [[1, 2], [3]]),
        ("A", np.ma.masked_equal(A, 0)),
        ("A", pd.DataFrame(spoilt(A, np.nan)).astype("Int64")),
        ("b", B[1:]),
        ("b", np.c_[B, B, B].T),
        ("b", np.ma.masked_equal(B, 0)),
        ("b", [None, *B[1:]]),
        ("sample_weight", -B),
        ("sample_weight", 0 * B),
        ("sample_weight", B[1:]),
        ("offset", B[1:]),
        ("penalty_weight", -np.ones(10)),
        ("penalty_weight", np.full(10, -np.inf)),
        ("penalty_weight", np.full(10, np.nan)),
        ("penalty_weight", np.ones(9)),
        ("l2", -1.0),
        ("l2", np.nan),
        ("bounds", (0.1, 1)),
        ("bounds", (-1, -0.1)),
        ("bounds", (np.nan, 1)),
        ("bounds", (-np.ones(3), 1)),
        ("bounds", 1.0),
        ("n_threads", 0),
    ],
)
def test_bad_values_are_named(solve, name, value):
    with pytest.raises(ValueError, match=rf"\b{name}\b"):
        solve(**{"A": A, "b": B, "gamma": GAMMA, name: value})


@pytest.mark.parametrize("solve", [*SOLVERS, as_path])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("gamma", value) for value in (-1e-9, np.nan, np.inf)],
        ("x0", np.full(10, np.nan)),
        ("x0", np.zeros(11)),
        ("tol", -1),
        ("tol", np.nan),
        ("residual_tol", -1),
        ("max_iter", -1),
        ("max_time", -1),
        ("method", "newton"),
    ],
)
def test_bad_solver_values_are_named(solve, name, value):
    with pytest.raises(ValueError, match=name):
        solve(**{"A": A, "b": B, "gamma": GAMMA, name: value})


@entry_points
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("A", A + 0j),
        ("A", sp.csr_array(A + 0j)),
        ("A", aslinearoperator(A + 0j)),
        ("A", LinearOperator(A.shape, matvec=A.dot)),
        ("A", A.astype(str)),
        ("A", A.astype(str).astype(object)),
        ("A", A.astype("m8[s]")),
        ("b", B + 0j),
        ("fit_intercept", "no"),
        ("n_threads", 1.5),
        ("alpha", 1.0),
    ],
)
def test_bad_types_are_named(solve, name, value):
    if solve is tmap.lasso and getattr(value, "dtype", None) == np.complex128:
        assert solve(**{"A": A, "b": B, "gamma": GAMMA, name: value}).success
        return
    with pytest.raises(TypeError, match=rf"\b{name}\b"):
        solve(**{"A": A, "b": B, "gamma": GAMMA, name: value})


@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, sp.csr_array])
@pytest.mark.parametrize("dummies", [False, True])
@pytest.mark.parametrize("options", [{}, {"standardize": True}, {"fit_intercept": True}])
def test_a_nan_is_found_where_no_product_needs_it(options, dummies, layout, rng):
    big = rng.standard_normal((1100, 1000)) * (rng.random((1100, 1000)) < (0.02 if dummies else 1))
    big[700, 800] = np.nan
    weights, held = np.arange(1100) != 700, np.where(np.arange(1000) == 800, np.inf, 1)
    with pytest.raises(ValueError, match="A contains NaN"):
        tmap.lasso(
            layout(big), np.zeros(1100), 1, sample_weight=weights, penalty_weight=held, **options
        )


@pytest.mark.parametrize("solve", [tmap.logistic, tmap.multinomial, as_path, as_gamma_max])
def test_one_class(solve):
    with pytest.raises(ValueError, match="only one class"):
        solve(A, np.ones(24), GAMMA)
    with pytest.raises(ValueError, match=r"class 0\.0 of b has zero total sample_weight"):
        solve(A, B, GAMMA, sample_weight=B)


def test_targets_that_do_not_suit_the_loss():
    with pytest.raises(ValueError, match="3 classes"):
        tmap.logistic(A, np.arange(24) % 3, GAMMA)
    with pytest.raises(ValueError, match="b must not be negative"):
        tmap.poisson(A, -B, GAMMA)
    with pytest.raises(ValueError, match="b is zero in every row"):
        tmap.poisson(A, 0 * B, GAMMA, fit_intercept=True)
    with pytest.raises(TypeError, match="b must hold real numbers"):
        tmap.lasso(A, B.astype(str), GAMMA)
    with pytest.raises(ValueError, match=r"overflows at the start.*x0"):
        tmap.poisson(A, B, GAMMA, x0=np.full(10, 1e3))


@entry_points
@pytest.mark.parametrize("kind", [sp.csr_array, sp.csc_matrix, sp.bsr_array])
@pytest.mark.parametrize(
    ("field", "position", "value"),
    [
        ("indices", 0, -1),
        ("indices", 0, 24),
        ("indices", -1, 2**31 - 1),
        ("indices", 1, -(2**31)),
        ("indptr", 0, 1),
        ("indptr", 1, 10**6),
        ("indptr", -1, 10**6),
        ("indptr", -1, 0),
    ],
)
def test_corrupt_compressed_structure(field, position, value, kind, solve):
    matrix = kind(A, blocksize=(2, 2)) if kind is sp.bsr_array else kind(A)
    getattr(matrix, field)[position] = value
    with pytest.raises(ValueError, match="A is a corrupt sparse matrix"):
        solve(matrix, B, GAMMA)


def test_other_corrupt_structures():
    coordinates, lists, short = sp.coo_array(A), sp.lil_array(A), sp.csr_array(A)
    coordinates.row[3], lists.rows[0][0], short.data = 10**6, 10**6, short.data[:5]
    for matrix in (coordinates, lists, short):
        with pytest.raises(ValueError, match="A is a corrupt sparse matrix"):
            tmap.lasso(matrix, B, GAMMA)


@pytest.mark.parametrize(("name", "value"), [("c", 0), ("beta", 1), ("tau", -0.1), ("zeta", 1)])
def test_bad_params(name, value):
    with pytest.raises(ValueError, match=name):
        tmap.Params(**{name: value})
