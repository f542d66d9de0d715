"""How a round is cut into tasks, and how their replies are added."""

import math
import weakref
from collections import Counter

import numpy as np
import pytest
from dask_helpers import blocked, callbacks, da, dask
from reference import assert_certified, make_problem

import tmap
from tmap._dask import placement, sums


def tasks_of(solve):
    """The result, and how many tasks of each name ran."""
    names = Counter()
    with callbacks.Callback(pretask=lambda key, *_: names.update([dask.utils.key_split(key)])):
        return solve(), names


@pytest.mark.parametrize("threads", [1, 2])
def test_tasks_follow_the_threads_and_not_the_blocks(threads):
    A, b, gamma = make_problem("logistic", 400, 6)
    lazy = 2 * blocked(A / 2, (10, 3)), blocked(b, 10)
    result, names = tasks_of(lambda: tmap.logistic(*lazy, gamma, n_threads=threads))
    assert_certified(result, "logistic", A, b, gamma)
    assert names.total() <= result.rounds * (placement.SLICES * threads + 1)


def test_what_blocks_share_is_computed_once_a_round():
    A, b, gamma = make_problem("lasso", 200, 6)
    calls = []
    shift = da.from_delayed(dask.delayed(lambda: calls.append(0) or np.ones(6))(), (6,), float)
    result = tmap.lasso(blocked(A + 1, (10, 6)) - shift, b, gamma)
    assert_certified(result, "lasso", A, b, gamma)
    assert 0 < len(calls) <= result.rounds


def test_a_task_holds_one_lazy_block_at_a_time():
    A, b, gamma = make_problem("lasso", 400, 6)
    made, most = [], 0

    def load(block):
        nonlocal most
        made.append(weakref.ref(block := block.copy()))
        most = max(most, sum(alive() is not None for alive in made))
        return block

    lazy = blocked(A, (10, 6)).map_blocks(load, meta=A[:0])
    tmap.lasso(lazy, b, gamma, n_threads=1)
    assert most == 1


def test_blocks_that_a_task_must_wait_for_fit_in_its_room():
    sizes = [3.0] * 100
    runs = list(placement._cut(range(100), 4, sizes, 20))
    assert [block for run in runs for block in run] == list(range(100))
    assert (len(runs), max(map(len, runs))) == (16, 7)


def test_a_sum_is_the_same_however_it_is_grouped(rng):
    terms = rng.standard_normal((60, 500)) * 10.0 ** rng.integers(-4, 5, (60, 1))
    for count in (1, 2, 7, 60):
        totals = []
        for group in np.array_split(rng.permutation(60), count):
            totals.append(None)
            for block in group:
                totals[-1] = sums.added(totals[-1], (terms[block], None, [block]), block)
        numbers, nothing, blocks = sums.finished(totals)
        assert numbers.tolist() == [math.fsum(column) for column in terms.T]
        assert (nothing, blocks) == (None, list(range(60)))


def test_a_sum_that_overflows_is_infinite():
    assert sums.finished([1e308, 1e308, 1.0]) == math.inf
