"""Threads, forks, signals and memory. Tests that change the process run in one of their own."""

import os
import shutil
import subprocess
import sys
import textwrap
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from reference import UNLIKE_LOSSES, assert_certified, certified, make_problem
from threadpoolctl import threadpool_info

import tmap
from tmap._runtime import native

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's /proc, fork or limits")
real_allocator = pytest.mark.skipif(
    "asan" in os.environ.get("LD_PRELOAD", ""), reason="the sanitizer replaces the allocator"
)

PRELUDE = """
import os, resource, signal, sys, threading, time
import numpy as np, scipy.sparse as sp, tmap
rng = np.random.default_rng(0)
A, b = rng.standard_normal((700, 900)), rng.standard_normal(700)
def threads(): return len(os.listdir("/proc/self/task"))
def memory(field):
    return 1024 * int(next(l for l in open("/proc/self/status") if field in l).split()[1])
"""


def run(script, prelude=PRELUDE, **environment):
    finished = subprocess.run(
        [sys.executable, "-c", prelude + textwrap.dedent(script)],
        env={**os.environ, **environment},
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
    )
    assert finished.returncode == 0, finished.stderr
    return finished.stdout.split()


def openmp_file():
    """The library that tmap loads: the system's, or a wheel's copy under another name."""
    script = """
        import os, threadpoolctl, tmap
        (pool,) = (pool for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "openmp")
        print(os.fsencode(pool["filepath"]).hex())
    """
    return Path(os.fsdecode(bytes.fromhex(*run(script, prelude=""))))


@pytest.mark.parametrize("density", [None, 0.2])
@pytest.mark.parametrize("loss", UNLIKE_LOSSES)
def test_the_same_bits_alone_and_beside_other_solves(loss, density):
    A, b, gamma = make_problem(loss, 1200, 700, density, fraction=0.2)

    def solve(_):
        return getattr(tmap, loss)(A, b, gamma, fit_intercept=True, n_threads=2)

    before = threadpool_info()
    alone = solve(None)
    assert_certified(alone, loss, A, b, gamma, fit_intercept=True)
    with ThreadPoolExecutor(3) as pool:
        assert {other.x.tobytes() for other in pool.map(solve, range(3))} == {alone.x.tobytes()}
    assert threadpool_info() == before


def test_a_solve_inside_a_callback():
    A, b, gamma = make_problem("logistic")
    expected = certified("logistic", A, b, gamma).x
    inner = []
    outer = tmap.logistic(
        A, b, gamma, callback=lambda r: inner.append(tmap.logistic(A, b, gamma).x)
    )
    assert {x.tobytes() for x in [*inner, outer.x]} == {expected.tobytes()}


@linux
def test_a_forked_child_gets_the_same_answer():
    assert run("""
        first = tmap.lasso(A, b, 20.0).x
        if (child := os.fork()) == 0:
            signal.alarm(100)
            os._exit(0 if np.array_equal(tmap.lasso(A, b, 20.0).x, first) else 1)
        print(os.waitpid(child, 0)[1])
    """) == ["0"]


@linux
def test_thread_limits_are_kept():
    counts = run("""
        from threadpoolctl import threadpool_limits
        before = threads()
        tmap.lasso(A, b, 20.0, n_threads=1)
        with threadpool_limits(1):
            tmap.lasso(A, b, 20.0)
        tmap.lasso(A[:100, :20], b[:100], 1.0)
        print(threads() - before)
        tmap.lasso(A, b, 20.0, n_threads=2)
        print(threads() - before)
    """)
    assert counts == ["0", "1" if native.has_openmp and os.cpu_count() > 1 else "0"]


@linux
@pytest.mark.parametrize("variable", ["OMP_NUM_THREADS", "OMP_THREAD_LIMIT"])
def test_the_environments_limit_is_kept(variable):
    script = """
        before = threads()
        tmap.lasso(A, b, 20.0)
        print(threads() - before, tmap._runtime.native.default_threads())
    """
    assert run(script, **{variable: "1"}) == ["0", "1"]


@pytest.mark.skipif(not native.has_openmp, reason="needs OpenMP")
def test_another_copy_of_the_same_openmp_may_be_running(tmp_path):
    own = openmp_file()
    copy = shutil.copy(own, tmp_path / f"other-{own.name}")
    script = """
        import ctypes, os
        os.environ.pop("KMP_DUPLICATE_LIB_OK", None)
        ctypes.CDLL(os.environ["OTHER_OPENMP"]).omp_get_max_threads()
        import numpy as np, tmap
        A = np.random.default_rng(0).standard_normal((700, 900))
        print(tmap.lasso(A, A[:, 0], 20.0, n_threads=2).success)
    """
    assert run(script, prelude="", OTHER_OPENMP=str(copy)) == ["True"]


def test_joblib_workers_share_the_cores():
    joblib = pytest.importorskip("joblib")
    tasks = [joblib.delayed(eval)("__import__('tmap')._runtime.native.default_threads()")] * 2
    assert max(joblib.Parallel(n_jobs=2)(tasks)) <= max(1, joblib.cpu_count() // 2)


@linux
@pytest.mark.parametrize(
    "solve",
    [
        "tmap.lasso(hard, b, 1e-6, method='published', tol=0, max_iter=10**9)",
        "tmap.lasso(np.tile(hard, (8, 8)) + rng.random((5600, 7200)), np.tile(b, 8), 1e-3)",
    ],
    ids=["cg", "gram"],
)
def test_ctrl_c_interrupts_and_the_next_solve_works(solve):
    assert run(f"""
        signal.signal(signal.SIGINT, signal.default_int_handler)
        hard = np.cumsum(A, axis=1)
        timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
        def start(record):
            if record.iteration == 1:
                timer.start()
        try:
            {solve[:-1]}, callback=start)
        except KeyboardInterrupt:
            print("interrupted", tmap.lasso(A, b, 20.0).success)
    """) == ["interrupted", "True"]


@linux
@real_allocator
def test_a_thousand_solves_do_not_grow_the_process():
    (growth,) = run("""
        small, labels = A[:60, :40], b[:60] > 0
        def solves(count):
            for _ in range(count // 4):
                tmap.lasso(small, b[:60], 3.0, fit_intercept=True)
                tmap.logistic(sp.csr_array(small), labels, 0.05)
                tmap.multinomial(small, labels, 0.1, method="published")
                tmap.solve_l1(lambda x: (x @ x - 3 * x.sum(), 2 * x - 3), None, np.zeros(500))
            return memory("VmRSS")
        before = solves(100)
        print(solves(1000) - before)
    """)
    assert int(growth) < 1 << 20


@linux
@real_allocator
def test_a_memory_cap_gives_memory_errors_and_never_an_abort():
    outcomes = run("""
        tall, labels = rng.standard_normal((100_000, 40)), rng.random(100_000) < 0.5
        problems = [(tall, labels), (sp.csr_array(tall * (tall > 1)), labels), (A, b > 0)]
        for spare in [0, 1, 2, 4, 7, 10, 14, 20, 30, 50, 500]:
            for matrix, targets in problems:
                resource.setrlimit(resource.RLIMIT_AS, (memory("VmSize") + (spare << 20), -1))
                try:
                    outcome = tmap.logistic(matrix, targets, 0.002).success
                except MemoryError:
                    outcome = "MemoryError"
                resource.setrlimit(resource.RLIMIT_AS, (-1, -1))
                print(outcome)
    """)
    assert set(outcomes) == {"MemoryError", "True"}
    assert outcomes[-3:] == ["True"] * 3


@pytest.mark.parametrize("kind", [sp.csr_array, sp.csc_array])
def test_millions_of_sparse_columns_take_a_few_vectors(kind, rng):
    m, n, count = 500, 3_000_000, 20_000
    where = rng.integers(0, m, count), (n * rng.random(count) ** 8).astype(int)
    A, b = kind((rng.standard_normal(count), where), shape=(m, n)), rng.standard_normal(m)
    tracemalloc.start()
    result = tmap.lasso(A, b, 3.0, fit_intercept=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_certified(result, "lasso", A, b, 3.0, fit_intercept=True)
    assert peak < 10 * 8 * n


@real_allocator
@pytest.mark.parametrize("order", "CF")
def test_offsets_past_two_to_the_31(order, rng):
    """The matrix is a view into pages that are mapped but, bar its own, never touched."""
    try:
        backing = np.zeros((40, 2**26), np.float32)
    except MemoryError:
        pytest.skip("10 GiB of address space is not available")
    A = backing[:, :40] if order == "C" else backing[:, :40].T
    A[:] = rng.standard_normal((40, 40))
    assert certified("lasso", A, A[:, -1] + A[-1], 1.0).x[-1] > 0.5


def test_too_many_columns_are_refused_at_once():
    with pytest.raises(ValueError, match="the limit is 2147483647"):
        tmap.lasso(sp.csr_array((2, 2**31)), np.ones(2), 1.0)
