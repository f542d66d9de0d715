"""Every way of chunking the same data gives the same answer, and bad blocks are refused."""

import numpy as np
import pytest
import scipy.sparse as sp
from dask_helpers import blocked, da, dask, from_blocks
from reference import assert_certified, make_problem

import tmap

A, LABELS, GAMMA = make_problem("logistic", 60, 9, density=0.6)
A = np.round(4 * A.toarray())
WEIGHTS, OFFSET = np.arange(60) % 3 * 1.0, np.cos(np.arange(60))


def check(lazy, b=LABELS, sample_weight=WEIGHTS, offset=OFFSET, values=A):
    rows = {"sample_weight": sample_weight, "offset": offset}
    result = tmap.logistic(lazy, b, GAMMA, fit_intercept=True, **rows)
    keywords = {"fit_intercept": True, "sample_weight": WEIGHTS, "offset": OFFSET}
    assert_certified(result, "logistic", values, LABELS, GAMMA, **keywords)


def halves(convert):
    return from_blocks([convert(A[:25]), convert(A[25:])])


def spoiled(values, entry):
    values = np.array(values, float)
    values[-1] = entry
    return values


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_array, sp.csc_matrix])
@pytest.mark.parametrize(
    "chunks", [(60, 9), ((1, 40, 2, 17), 9), ((0, 30, 0, 30, 0), 9), (25, 4), (30, (0, 8, 0, 1))]
)
def test_chunks_of_A(chunks, convert):
    check(blocked(convert(A), chunks))


@pytest.mark.parametrize("chunks", [25, 60, 7, ((0, 3, 0, 57),)])
def test_vectors_chunked_differently(chunks):
    rows = blocked(LABELS, chunks), blocked(WEIGHTS, 11), blocked(OFFSET[:, None], (13, 1))
    check(blocked(A, (25, 9)), *rows)


def test_unknown_chunk_sizes():
    kept = np.r_[np.zeros(30, bool), np.arange(120) % 2 == 0]
    tall, labels = np.full((150, 10), np.nan), np.full(150, 7)
    tall[kept, :9], labels[kept] = A, LABELS
    lazy = blocked(tall, (25, 4))[blocked(kept, 25)][:, blocked(np.arange(10) < 9, 4)]
    b = blocked(labels, 28)[blocked(kept, 28)]
    check(lazy, b)
    check(lazy)
    check(blocked(A, (25, 9)), b)
    assert np.isnan([*lazy.shape, *b.shape]).all()


def read_only(block):
    block = block.copy()
    block.flags.writeable = False
    return block


def with_repeats(block):
    block = sp.csr_array(block)
    arrays = np.repeat(block.data / 2, 2), np.repeat(block.indices, 2), 2 * block.indptr
    return sp.csr_array(arrays, shape=block.shape)


@pytest.mark.parametrize(
    "convert",
    [
        lambda block: block.astype(np.int8),
        lambda block: block.astype(np.float32),
        lambda block: block.astype(">f8"),
        lambda block: np.repeat(block, 2, axis=1)[:, ::2],
        lambda block: block[::-1].copy()[::-1],
        lambda block: block if len(block) == 25 else sp.csr_array(block),
        np.asfortranarray,
        np.ma.masked_array,
        read_only,
        with_repeats,
        sp.coo_array,
        sp.lil_matrix,
        sp.bsr_array,
    ],
)
def test_kinds_of_block(convert):
    check(halves(convert))


@pytest.mark.parametrize(
    "b", [LABELS == 1, 5.0 * LABELS - 9, np.array(["no", "yes"], object)[LABELS]]
)
def test_kinds_of_label(b):
    check(halves(np.asarray), blocked(b, 7))
    check(halves(np.asarray), b.tolist())


def test_blocks_of_one_class():
    order = np.argsort(LABELS)
    result = tmap.logistic(blocked(A[order], (10, 9)), blocked(LABELS[order], 10), GAMMA)
    assert_certified(result, "logistic", A, LABELS, GAMMA)


def test_scalar_and_extreme_weights():
    result = tmap.lasso(halves(np.asarray), LABELS, 1.0, sample_weight=2, offset=da.ones(()))
    assert_certified(result, "lasso", A, LABELS, 1.0, sample_weight=2, offset=1.0)
    check(halves(np.asarray), sample_weight=blocked(WEIGHTS * 5e307, 9))


def test_one_row_and_one_column():
    for values, b in ((A[:1], np.array([3.0])), (A[:, :1], OFFSET)):
        result = tmap.lasso(blocked(values, 25), b, 0.01)
        assert_certified(result, "lasso", values, b, 0.01)


@pytest.mark.parametrize("keywords", [{}, {"standardize": True}, {"fit_intercept": True}])
@pytest.mark.parametrize("convert", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_a_bad_entry_in_any_block(entry, convert, keywords):
    values = A.copy()
    values[57, 8] = entry
    weights = 1.0 * (np.arange(60) < 50)
    with pytest.raises(ValueError, match="A contains NaN or infinity"):
        tmap.logistic(
            blocked(convert(values), (25, 5)), LABELS, 1e9, sample_weight=weights, **keywords
        )


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("loss", "name", "values", "message"),
    [
        ("lasso", "b", spoiled(LABELS, np.nan), "b contains NaN"),
        ("logistic", "b", spoiled(LABELS, np.nan), "b contains NaN"),
        ("lasso", "b", LABELS[1:], r"b must have shape \(60,\)"),
        ("poisson", "b", A, r"b must have shape \(60,\)"),
        ("lasso", "b", A[:, :, None], r"b must have shape \(60,"),
        ("binomial", "b", A[:, :3], r"b must have shape \(60,\)"),
        ("binomial", "b", 0 * A[:, :2], "b has no trials"),
        ("multinomial", "offset", OFFSET, r"offset must have shape \(60, 2\)"),
        ("lasso", "offset", A, r"offset must have shape \(60,\)"),
        ("lasso", "sample_weight", A, r"sample_weight must have shape \(60,\)"),
        ("lasso", "b", LABELS * 1j, "complex data is not supported on Dask"),
        ("lasso", "b", np.ma.masked_greater(OFFSET, 0.99), "b has masked entries"),
        ("logistic", "b", np.ones(60), "only one class"),
        ("logistic", "b", spoiled(LABELS, 2), "3 classes"),
        ("logistic", "b", np.array(["a"] * 56 + [1] * 4, object), "mixes text"),
        ("poisson", "b", spoiled(LABELS, -1), "b must not be negative"),
        ("poisson", "b", np.zeros(60), "b is zero in every row"),
        ("logistic", "sample_weight", LABELS, "class 0 of b has zero total"),
        ("lasso", "sample_weight", spoiled(WEIGHTS, -1), "sample_weight must not be negative"),
        ("lasso", "sample_weight", np.zeros(60), "sample_weight is zero for every row"),
        ("lasso", "sample_weight", np.ones(61), "sample_weight must have shape"),
        ("lasso", "offset", spoiled(OFFSET, np.inf), "offset contains infinity"),
    ],
)
def test_bad_vectors(loss, name, values, message, lazy):
    given = {"b": LABELS, name: blocked(values, 7) if lazy else values}
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(tmap, loss)(blocked(A, (14, 9)), gamma=GAMMA, fit_intercept=True, **given)


def out_of_range(block):
    block = sp.csr_array(block)
    block.indices[0] = 99
    return block


@pytest.mark.parametrize(
    ("lazy", "message"),
    [
        (blocked(A * 1j, 30), "complex data is not supported on Dask"),
        (halves(lambda block: block.astype(str)), "A must hold real numbers"),
        (halves(lambda block: np.ma.masked_greater(block, 3)), "A has masked entries"),
        (halves(out_of_range), "index is out of range"),
        (da.hstack([blocked(A, (25, 9)).map_blocks(out_of_range, meta=A[:0])] * 2), "out of range"),
        (
            halves(np.asarray).map_blocks(list, meta=A[:0]),
            "NumPy or SciPy sparse blocks, not .*list",
        ),
        (from_blocks([A[:25], A[25:, 1:]]), "where its chunks say"),
        (blocked(A[:0], 30), "A has no rows"),
        (from_blocks([A[:0]], known=False), "A has no rows"),
        (blocked(A[:, 0], 30), "A must be two-dimensional"),
        (dask.delayed(A), "A is a Dask .*, not a Dask array"),
    ],
)
def test_bad_matrices(lazy, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tmap.lasso(lazy, LABELS, GAMMA)


def test_continuous_labels_are_not_gathered():
    with pytest.raises(ValueError, match="over 1000 classes"):
        tmap.logistic(da.ones((3000, 2), chunks=500), da.arange(3000, chunks=500), GAMMA)


@pytest.mark.parametrize(
    ("name", "argument"),
    [("cox", GAMMA), ("path", "cox"), ("gamma_max", "cox"), ("cross_validate", "cox")],
)
def test_cox_is_refused_by_name(name, argument):
    with pytest.raises(TypeError, match="cox does not accept Dask"):
        getattr(tmap, name)(halves(np.asarray), np.c_[1 + WEIGHTS, LABELS], argument)


@pytest.mark.parametrize("chunks", [None, (25, 2), (7, 1)])
def test_successes_and_failures(chunks):
    b = np.c_[WEIGHTS, LABELS]
    result = tmap.binomial(halves(np.asarray), blocked(b, chunks) if chunks else b, GAMMA, tol=1e-9)
    np.testing.assert_allclose(result.x, tmap.binomial(A, b, GAMMA, tol=1e-9).x, atol=1e-7)


@pytest.mark.parametrize("chunks", [None, (25, 3), (7, 2)])
def test_several_targets(chunks):
    B, offset = np.c_[WEIGHTS, LABELS, OFFSET], A[:, :3] / 10
    model = {"fit_intercept": True, "standardize": True, "tol": 1e-9}
    expected = tmap.path(A, B, n_gammas=4, offset=offset, **model)
    if chunks:
        B, offset = blocked(B, chunks), blocked(offset, chunks)
    path = tmap.path(halves(np.asarray), B, n_gammas=4, offset=offset, **model)
    np.testing.assert_allclose(path.coefs, expected.coefs, atol=1e-7)
    np.testing.assert_allclose(path.intercepts, expected.intercepts, atol=1e-7)
