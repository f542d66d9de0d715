"""Statuses, history, the callback and printing."""

import subprocess
import sys
import time
import warnings

import numpy as np
import pytest
from reference import Model, certified, make_problem

import tmap

A, B, GAMMA = make_problem("logistic", 200, 100, fraction=0.02)
methods = pytest.mark.parametrize("method", ["tuned", "published"])


@methods
def test_history_and_callback(method):
    seen = []
    result = certified("logistic", A, B, GAMMA, method=method, callback=seen.append)
    assert tuple(seen) == result.history
    assert [record.iteration for record in seen] == list(range(1, result.nit + 1))
    assert np.all(np.diff([record.time for record in seen]) > 0)
    last = seen[-1]
    assert (last.kkt, last.residual) == (result.kkt, result.residual)
    assert last.objective == pytest.approx(result.fun, rel=1e-13)
    assert last.n_free == last.n_nonzero == len(result.support)
    np.testing.assert_array_equal(result.support, np.flatnonzero(result.x))


@methods
def test_the_callback_stops_the_solve_without_a_warning(method):
    result = tmap.logistic(A, B, GAMMA, method=method, callback=lambda r: r.iteration == 2)
    assert (result.status, result.success, result.nit) == (tmap.Status.CALLBACK, False, 2)
    assert result.kkt == pytest.approx(Model("logistic", A, B, GAMMA).kkt(result.x))


@methods
@pytest.mark.parametrize(
    ("limit", "status", "iterations"),
    [
        ({"max_iter": 0}, tmap.Status.MAX_ITER, 0),
        ({"max_iter": 2}, tmap.Status.MAX_ITER, 2),
        ({"max_time": 0}, tmap.Status.MAX_TIME, 0),
    ],
)
def test_limits(limit, status, iterations, method):
    with pytest.warns(tmap.ConvergenceWarning, match=next(iter(limit))) as caught:
        result = tmap.logistic(A, B, GAMMA, method=method, **limit)
    assert (result.status, result.success, result.nit) == (status, False, iterations)
    assert [warning.filename for warning in caught] == [__file__]


def test_time_running_out_keeps_the_progress_made():
    with pytest.warns(tmap.ConvergenceWarning, match="max_time"):
        result = tmap.logistic(A, B, GAMMA, max_time=1.0, callback=lambda record: time.sleep(1))
    assert result.nit == 1
    assert result.fun < np.log(2)


@methods
@pytest.mark.parametrize("residual_tol", [1e-2, 1e-13])
def test_the_papers_stopping_rule_replaces_kkt(residual_tol, method):
    result = tmap.logistic(A, B, GAMMA, method=method, residual_tol=residual_tol)
    assert result.success
    assert Model("logistic", A, B, GAMMA).residual(result.x) <= residual_tol
    assert (result.kkt > 1e-6) == (residual_tol == 1e-2)


def test_params_reach_the_method():
    default = certified("logistic", A, B, GAMMA, method="published")
    damped = certified("logistic", A, B, GAMMA, method="published", params=tmap.Params(c=1.0))
    assert damped.nit > default.nit


def test_printing(capsys):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tmap.logistic(A, B, GAMMA)
    assert capsys.readouterr() == ("", "")
    result = tmap.logistic(A, B, GAMMA, verbose=True, fit_intercept=True)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == result.nit + 2
    assert lines[-1] == result.message
    summary = repr(result)
    assert len(summary.splitlines()) <= 6
    assert f"{len(result.support)} of 100" in summary


def test_importing_tmap_is_light_and_changes_nothing():
    script = (
        "import os, sys; before = dict(os.environ); import tmap; assert os.environ == before;"
        "assert not {'sklearn', 'matplotlib', 'dask', 'tqdm', 'pandas'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
