"""Two worker processes on loopback."""

import os
import pickle
import signal

import numpy as np
import pytest
from dask_helpers import blocked, dask, two_workers
from reference import assert_certified, make_problem

import tmap
from tmap._dask import visits
from tmap._dask.aligned import AlignedPayload

distributed = pytest.importorskip("distributed")
posix_signals = pytest.mark.skipif(os.name != "posix", reason="sends SIGKILL")


@pytest.fixture(scope="module")
def client():
    with two_workers(processes=True) as client:
        yield client


@pytest.mark.parametrize("density", [None, 0.2])
@pytest.mark.parametrize("loss", ["lasso", "poisson", "multinomial"])
def test_matches_memory_and_the_local_scheduler(client, loss, density):
    A, b, gamma = make_problem(loss, 400, 30, density)
    solve, keywords = getattr(tmap, loss), {"fit_intercept": True, "tol": 1e-9}
    lazy = blocked(A, (100, 30)), blocked(b, 150)
    with distributed.get_task_stream(client) as stream:
        result = solve(*dask.persist(*lazy), gamma, **keywords)
    assert len({task["worker"] for task in stream.data if "tmap-blocks" in str(task["key"])}) == 2
    assert_certified(result, loss, A, b, gamma, **keywords)
    np.testing.assert_allclose(result.x, solve(A, b, gamma, **keywords).x, atol=1e-7)
    with dask.config.set(scheduler="synchronous"):
        np.testing.assert_array_equal(result.x, solve(*lazy, gamma, **keywords).x)


def test_the_scheduler_hears_nothing_of_each_block(client, monkeypatch):
    A, b, gamma = make_problem("logistic", 400, 6)
    lazy = blocked(A, (10, 6)).persist()
    distributed.wait(lazy)
    inputs, get = [], client.get

    def spy(self, graph, keys):
        inputs.append(len(graph))
        return get(graph, keys)

    monkeypatch.setattr(distributed.Client, "get", spy)
    result = tmap.logistic(lazy, b, gamma)
    assert_certified(result, "logistic", A, b, gamma)
    assert set(inputs[1:]) == {2 + 1}  # a task for each worker, and their sum


def test_cross_validation(client):
    A, b, _ = make_problem("logistic", 200, 6)
    keywords = {"cv": 3, "n_gammas": 3, "min_ratio": 1e-3, "tol": 1e-9, "standardize": True}
    found = tmap.cross_validate(blocked(A, (50, 6)).persist(), b, "logistic", **keywords)
    expected = tmap.cross_validate(A, b, "logistic", **keywords)
    np.testing.assert_allclose(found.fold_scores, expected.fold_scores, rtol=1e-6)


def spill(dask_worker):
    while dask_worker.data.fast:
        dask_worker.data.evict()


def test_blocks_that_are_spilled_in_mid_solve(client):
    A, b, gamma = make_problem("logistic", 400, 30)
    lazy = blocked(A, (100, 30)).persist()
    distributed.wait(lazy)
    expected = tmap.logistic(lazy, b, gamma)
    result = tmap.logistic(lazy, b, gamma, callback=lambda _: client.run(spill) and False)
    assert result.nit > visits.MOST_MISSES
    np.testing.assert_array_equal(result.x, expected.x)


def test_inputs_derived_from_persisted_ones(client):
    A, b, gamma = make_problem("lasso", 400, 30)
    table = blocked(np.c_[A, b], (100, 31)).persist()
    kept = table[table[:, 0] > -1]
    result = tmap.lasso(kept[:, :-1], kept[:, -1], gamma)
    assert_certified(result, "lasso", A[A[:, 0] > -1], b[A[:, 0] > -1], gamma)


def test_an_error_in_a_block_reaches_the_caller(client):
    A, b, gamma = make_problem("lasso", 400, 30)
    A[333, 7] = np.nan
    with pytest.raises(ValueError, match="A contains NaN"):
        tmap.lasso(blocked(A, (100, 30)), b, gamma)


@posix_signals
@pytest.mark.parametrize("density", [None, 0.2])
def test_a_worker_killed_in_mid_solve(client, density):
    client.wait_for_workers(2, timeout=60)
    A, b, gamma = make_problem("logistic", 400, 30, density)
    lazy = blocked(A, (100, 30)).persist()
    expected = tmap.logistic(lazy, b, gamma, fit_intercept=True)
    pids, killed = client.run(os.getpid), []

    def kill_a_holder_of_A(record):
        if record.iteration == 2:
            holders = client.who_has(distributed.futures_of(lazy)).values()
            killed.append(next(workers[0] for workers in holders if len(workers) == 1))
            os.kill(pids[killed[0]], signal.SIGKILL)

    result = tmap.logistic(lazy, b, gamma, fit_intercept=True, callback=kill_a_holder_of_A)
    assert killed[0] not in client.nthreads()
    assert result.nit > 2
    assert_certified(result, "logistic", A, b, gamma, fit_intercept=True)
    np.testing.assert_array_equal(result.x, expected.x)


@posix_signals
def test_every_worker_killed_in_mid_round(client, monkeypatch):
    client.wait_for_workers(2, timeout=60)
    A, b, gamma = make_problem("logistic", 400, 30)
    # With b beside A a WorkerJobs has no inputs, so it is ready while there are no workers.
    table = blocked(np.c_[A, b], (100, 31)).persist()
    distributed.wait(table)
    expected = tmap.logistic(table[:, :-1], table[:, -1], gamma)
    pids, submit = client.run(os.getpid), visits.Visits.submit

    def submit_to_the_dying(self, task, homes):
        if homes is None:
            return []
        monkeypatch.undo()
        for pid in pids.values():
            os.kill(pid, signal.SIGSTOP)
        futures = submit(self, task, homes)
        for pid in pids.values():
            os.kill(pid, signal.SIGKILL)
        return futures

    monkeypatch.setattr(visits.Visits, "submit", submit_to_the_dying)
    result = tmap.logistic(table[:, :-1], table[:, -1], gamma)
    assert not pids.keys() & client.nthreads().keys()
    np.testing.assert_array_equal(result.x, expected.x)


def test_arrays_arrive_aligned():
    sent = [np.arange(3.0), np.arange(5)]
    buffers = []
    head = pickle.dumps(AlignedPayload(sent), protocol=5, buffer_callback=buffers.append)
    askew = [memoryview(b"x" + bytes(buffer))[1:] for buffer in buffers]
    for array, original in zip(pickle.loads(head, buffers=askew).contents, sent, strict=True):
        assert array.flags.aligned
        np.testing.assert_array_equal(array, original)
