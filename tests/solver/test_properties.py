"""Invariances that hold for every problem, over problems drawn by Hypothesis."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import LOSSES, Model, certified, make_targets

quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)
TOL = 1e-8


@st.composite
def problems(draw):
    """(loss, A, b, gamma, options). A little l2 on request makes the answer unique."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    loss, m, n = draw(st.sampled_from(LOSSES)), draw(st.integers(4, 60)), draw(st.integers(1, 60))
    rank = draw(st.integers(1, min(m, n)))
    A = rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n)) / np.sqrt(rank)
    A *= rng.random((m, n)) < draw(st.sampled_from([1, 0.5, 0.1]))
    scale = 10.0 ** draw(st.integers(-3, 3))
    b = make_targets(loss, A, rng)
    choices = {
        "fit_intercept": True,
        "standardize": True,
        "sample_weight": rng.integers(0, 4, m) + (np.arange(m) < 3),
        "offset": rng.standard_normal((m, 3) if loss == "multinomial" else m),
        "penalty_weight": rng.choice([0.3, 1, 4, np.inf], n),
        "bounds": (rng.choice([-np.inf, -1 / scale, 0], n), rng.choice([np.inf, 1 / scale], n)),
        "l2": 0.01,
    }
    options = {
        name: choices[name] for name in sorted(draw(st.sets(st.sampled_from(list(choices)))))
    }
    gamma = draw(st.sampled_from([0.5, 0.1, 0.01])) * Model(loss, A, b, 0.0).gradient_size()
    if not options.get("standardize"):
        gamma *= scale
    return loss, A * scale, b, gamma, {"tol": TOL, **options}


def assert_same_answer(problem, x, intercept, expected):
    """x need not be unique, so it is held to the problem's conditions and optimal value."""
    loss, A, b, gamma, options = problem
    model = Model(loss, A, b, gamma, **options)
    assert model.kkt(x, intercept) <= 2 * TOL
    assert model.objective(x, intercept) == pytest.approx(expected.fun, rel=1e-7, abs=1e-12)


def solve(problem):
    return certified(*problem[:4], **problem[4])


@quick
@given(problems(), st.sampled_from([sp.csr_array, sp.csc_array, np.asfortranarray]))
def test_every_layout_gives_the_same_answer(problem, layout):
    loss, A, b, gamma, options = problem
    other = certified(loss, layout(A), b, gamma, **options)
    assert_same_answer(problem, other.x, other.intercept, solve(problem))


@quick
@given(problems(), st.integers(0, 1000))
def test_permuting_rescaling_and_negating_columns(problem, seed):
    loss, A, b, gamma, options = problem
    rng, n = np.random.default_rng(seed), A.shape[1]
    order, factors = rng.permutation(n), rng.choice([-1.0, 1.0], n)
    if "l2" not in options and not options.get("standardize"):
        factors *= 2.0 ** rng.integers(-20, 20, n)
    ends = np.array(options.get("bounds", np.outer([-np.inf, np.inf], np.ones(n)))) / factors
    changed = {
        **options,
        "penalty_weight": (options.get("penalty_weight", 1) * np.abs(factors))[order],
        "bounds": tuple(np.sort(ends, axis=0)[:, order]),
    }
    other = certified(loss, (A * factors)[:, order], b, gamma, **changed)
    x = (other.x[np.argsort(order)].T * factors).T
    assert_same_answer(problem, x, other.intercept, solve(problem))


@quick
@given(problems())
def test_weights_equal_repeated_rows(problem):
    loss, A, b, gamma, options = problem
    weights = options.setdefault("sample_weight", 1 + np.arange(len(b)) % 3)
    rows = np.repeat(np.arange(len(b)), weights)
    repeated = {**options, "sample_weight": None}
    if "offset" in options:
        repeated["offset"] = options["offset"][rows]
    other = certified(loss, A[rows], b[rows], gamma, **repeated)
    assert_same_answer(problem, other.x, other.intercept, solve(problem))


@quick
@given(problems(), st.sampled_from(["tuned", "published"]))
def test_a_warm_start_from_the_answer_ends_at_once(problem, method):
    loss, A, b, gamma, options = problem
    first = solve(problem)
    again = certified(loss, A, b, gamma, x0=first.x, method=method, **options)
    assert again.nit == 0
    np.testing.assert_array_equal(again.x, first.x)
