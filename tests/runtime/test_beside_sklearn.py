"""scikit-learn's wheels bring their own OpenMP, so the process holds two copies."""

import os

import pytest
from test_process import linux, run

from tmap._runtime import native

pytest.importorskip("sklearn")
pytestmark = pytest.mark.skipif(not native.has_openmp, reason="needs OpenMP")

TMAP, SKLEARN = "import tmap\n", "from sklearn.cluster import KMeans\n"
both_orders = pytest.mark.parametrize(
    "imports", [TMAP + SKLEARN, SKLEARN + TMAP], ids=["tmap first", "sklearn first"]
)
PROBLEM = """
import hashlib, os, signal
import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits
os.cpu_count = lambda: 2
A = np.random.default_rng(0).standard_normal((700, 900))
def solve():
    result = tmap.lasso(A, A[:, :50].sum(axis=1), 20.0, n_threads=2)
    assert result.success
    return hashlib.sha256(result.x).hexdigest()
def cluster():
    assert len(set(KMeans(3, random_state=0).fit_predict(A))) == 3
def in_a_child(function):
    if (child := os.fork()) == 0:
        signal.alarm(60)
        print(*function(), flush=True)
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0
"""


@pytest.fixture(scope="module")
def answer():
    return run("print(solve())", TMAP + PROBLEM)[0]


@both_orders
def test_each_runs_between_calls_of_the_other_under_one_limit(imports, answer):
    script = """
        for _ in range(2):
            cluster()
            print(solve())
        for limit in (1, 2):
            with threadpool_limits(limit, "openmp"):
                pools = [pool for pool in threadpool_info() if pool["user_api"] == "openmp"]
                print(*{pool["num_threads"] for pool in pools})
                print(tmap._runtime.native.default_threads())
    """
    assert run(script, imports + PROBLEM) == [answer, answer, "1", "1", "2", "2"]


@linux
@both_orders
def test_a_fork_after_both_have_started_threads(imports, answer):
    script = """
        cluster(), solve()
        in_a_child(lambda: [solve()])
    """
    assert run(script, imports + PROBLEM) == [answer]


@linux
def test_a_child_gives_up_its_threads_only_if_its_own_copy_was_inherited(answer):
    script = """
        def copies(): return sum(pool["user_api"] == "openmp" for pool in threadpool_info())
        def threads(): return len(os.listdir("/proc/self/task"))
        def import_and_solve():
            global tmap
            inherited = copies()
            import tmap
            before = threads()
            return solve(), threads() - before, copies() - inherited
        cluster()
        in_a_child(import_and_solve)
    """
    found, started, new_copies = run(script, SKLEARN + PROBLEM, OPENBLAS_NUM_THREADS="1")
    assert (found, started) == (answer, new_copies)


@linux
@both_orders
def test_binding_leaves_every_core_to_the_first_import(imports, answer):
    script = """
        cluster()
        print(solve(), tmap._runtime.native.default_threads())
    """
    settings = {"OMP_PROC_BIND": "true", "OMP_PLACES": "threads", "OMP_NUM_THREADS": ""}
    found, threads = run(script, imports + PROBLEM, **settings)
    assert found == answer
    if imports.startswith(TMAP):
        assert int(threads) == len(os.sched_getaffinity(0))
