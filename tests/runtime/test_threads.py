"""When threads are started, and where they run. Each test has a process of its own."""

import os
import shutil
import subprocess
import sys

import pytest
from test_process import openmp_file, real_allocator, run

from tmap._runtime import native

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not native.has_openmp, reason="needs OpenMP, and reads /proc"
)

COUNTER = """
#define _GNU_SOURCE
#include <dlfcn.h>
_Atomic int threads_started;
int pthread_create(void *thread, void *attributes, void *routine, void *argument)
{
    int (*create)(void *, void *, void *, void *) = dlsym(RTLD_NEXT, "pthread_create");
    threads_started++;
    return create(thread, attributes, routine, argument);
}
"""


@pytest.fixture(scope="module")
def counting(tmp_path_factory):
    """Runs a script as if on `cores` cores. Its started(call) counts the threads of a call."""
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    library = tmp_path_factory.mktemp("counter") / "counter.so"
    command = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", library, "-ldl"]
    subprocess.run(command, input=COUNTER, text=True, check=True)

    def run_counting(cores, script):
        setup = f"""
        import ctypes
        os.cpu_count = lambda: {cores}
        counter = ctypes.c_int.in_dll(ctypes.CDLL(None), "threads_started")
        def started(call, *args, **keywords):
            before = counter.value
            call(*args, n_threads={cores}, **keywords)
            return counter.value - before
        """
        preload = f"{os.environ.get('LD_PRELOAD', '')} {library}"
        # Spinning threads would be slow to meet on too few cores, and the solve would drop them.
        quiet = {"OMP_WAIT_POLICY": "passive", "OPENBLAS_NUM_THREADS": "1"}
        return [*map(int, run(setup + script, LD_PRELOAD=preload, **quiet))]

    return run_counting


@pytest.mark.compiler
@pytest.mark.parametrize("cores", [4, 16])
def test_only_the_first_solve_starts_threads(counting, cores):
    script = """
        from tmap._matrix.dense import DenseColumns
        from tmap._runtime.native import Clock
        sparse = sp.random_array((20_000, 300), density=0.05, format="csr", random_state=rng)
        print(started(tmap.lasso, A, b, 60.0))
        print(started(tmap.path, np.asfortranarray(A), b, n_gammas=8, min_ratio=0.1))
        print(started(tmap.logistic, sparse, rng.random(20_000) < 0.5, 1e-4))
        def gram_by_tiles(n_threads):
            columns = DenseColumns.of(np.asfortranarray(A), n_threads)
            columns.gram(np.ones(700), np.zeros(900), 0, True, Clock())
        print(started(gram_by_tiles))
    """
    assert counting(cores, script) == [cores - 1, 0, 0, 0]


@pytest.mark.compiler
def test_a_cross_validation_starts_no_more_threads_than_it_may_use(counting):
    script = """
        started(tmap.lasso, A, b, 60.0)
        print(started(tmap.cross_validate, np.tile(A, 2), b, cv=3, n_gammas=4, min_ratio=0.3))
    """
    # One for each fold and one for all rows, each with one more once it has run a path.
    assert counting(8, script) in ([5], [6], [7], [8])


@pytest.mark.compiler
def test_dask_keeps_its_threads(counting):
    pytest.importorskip("dask.array")
    script = """
        import dask.array as da
        blocks = da.from_array(A[:, :10], (100, 10))
        print(*(started(tmap.logistic, blocks, b > 0, 0.01) for _ in range(2)))
    """
    assert counting(4, script) == [4, 0]


def test_a_child_that_imports_tmap_after_the_fork():
    """It keeps its threads until the parent has used OpenMP, and the answer throughout."""
    script = """
        import ctypes, hashlib, os, signal
        import numpy as np
        os.cpu_count = lambda: 2
        A = np.random.default_rng(0).standard_normal((700, 900))
        def solve_in_a_child():
            if (child := os.fork()) == 0:
                signal.alarm(60)
                import tmap
                before = len(os.listdir("/proc/self/task"))
                x = tmap.lasso(A, A[:, :50].sum(axis=1), 20.0, n_threads=2).x
                started = len(os.listdir("/proc/self/task")) - before
                print(started, hashlib.sha256(x).hexdigest(), flush=True)
                os._exit(0)
            assert os.waitpid(child, 0)[1] == 0
        solve_in_a_child()
        ctypes.CDLL(os.environ["OPENMP_FILE"]).GOMP_parallel(ctypes.CDLL(None).getpid, None, 2, 0)
        solve_in_a_child()
    """
    found = run(script, prelude="", OPENBLAS_NUM_THREADS="1", OPENMP_FILE=str(openmp_file()))
    assert found == ["1", found[1], "0", found[1]]


def test_openmp_loaded_earlier_costs_no_threads_without_a_fork():
    script = """
        import ctypes, os
        ctypes.CDLL(os.environ["OPENMP_FILE"])
        import numpy as np, tmap
        os.cpu_count = lambda: 2
        A = np.random.default_rng(0).standard_normal((700, 900))
        before = len(os.listdir("/proc/self/task"))
        tmap.lasso(A, A[:, 0], 20.0, n_threads=2)
        print(len(os.listdir("/proc/self/task")) - before)
    """
    assert run(script, prelude="", OPENMP_FILE=str(openmp_file())) == ["1"]


def test_only_the_main_threads_team_stays_bound():
    pytest.importorskip("dask.array")
    if len(allowed := os.sched_getaffinity(0)) < 2:
        pytest.skip("needs two processors")
    script = f"""
        import dask, dask.array as da
        os.cpu_count = lambda: 4
        def tasks(): return set(map(int, os.listdir("/proc/self/task")))
        def cores(task=0): return len(os.sched_getaffinity(task))
        tmap.lasso(A, b, 60.0, n_threads=4)
        main_team, seen = tasks(), {{}}
        def note_folds(record):
            if threading.current_thread() is not threading.main_thread():
                seen.update((task, cores(task)) for task in tasks() - main_team)
        keywords = dict(cv=2, n_gammas=3, min_ratio=0.5, n_threads=4, callback=note_folds)
        tmap.cross_validate(np.tile(A, 2), b, **keywords)
        print(len(seen) > 2, min(seen.values()))

        def note_block(block):
            seen[threading.get_ident()] = cores()
            return block
        blocks = da.from_array(A[:, :10], (100, 10)).map_blocks(note_block, meta=A[:0, :0])
        for settings in [{{}}, {{"num_workers": 2}}]:
            seen.clear()
            with dask.config.set(settings):
                tmap.logistic(blocks, b > 0, 0.01, n_threads=2)
            print(max(seen.values()))

        def solve_on(chosen):
            os.sched_setaffinity(0, chosen)
            tmap.lasso(A, b, 60.0, n_threads=2)
            print(os.sched_getaffinity(0) == chosen)
        (thread := threading.Thread(target=solve_on, args=[{{{max(allowed)}}}])).start()
        thread.join()
        print(cores())
    """
    every = str(len(allowed))
    found = run(script, OMP_PROC_BIND="true", OMP_PLACES="threads", OPENBLAS_NUM_THREADS="1")
    assert found == ["True", every, every, every, "True", "1"]


@real_allocator
@pytest.mark.parametrize(
    "setting",
    [{"OMP_STACKSIZE": "512M"}, {"OMP_STACKSIZE": " 1 g "}, {"GOMP_STACKSIZE": "524288"}],
    ids=str,
)
def test_large_stacks_wait_for_room(setting):
    script = """
        os.cpu_count = lambda: 3
        before, answers = threads(), set()
        # The second limit has room for at most one of the two stacks.
        for spare in [300, 1000, 2400]:
            resource.setrlimit(resource.RLIMIT_AS, (memory("VmSize") + (spare << 20), -1))
            answers.add(tmap.lasso(A, b, 40.0, n_threads=3).x.tobytes())
            print(threads() - before)
        print(len(answers))
    """
    assert run(script, **setting) == ["0", "0", "2", "1"]


@real_allocator
def test_folds_and_blocks_run_without_room_for_threads():
    pytest.importorskip("dask.array")
    script = """
        import dask.array as da
        os.cpu_count = lambda: 2
        blocks = da.from_array(A[:, :10], (100, 10))
        def answers():
            folds = tmap.cross_validate(A, b, cv=2, n_gammas=3, min_ratio=0.5, n_threads=2)
            fit = tmap.logistic(blocks, b > 0, 0.01, n_threads=2)
            return folds.fold_scores.tobytes(), fit.x.tobytes()
        threading.stack_size(512 << 20)
        resource.setrlimit(resource.RLIMIT_AS, (memory("VmSize") + (300 << 20), -1))
        cramped = answers()
        print(threading.active_count())
        resource.setrlimit(resource.RLIMIT_AS, (-1, -1))
        print(answers() == cramped, threading.active_count())
    """
    assert run(script) == ["1", "True", "3"]
