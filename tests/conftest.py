import signal

import numpy as np
import pytest

from tmap._runtime import native


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=native.instruction_sets())
def instruction_set(request):
    """Runs a test once for each instruction set that this processor has."""
    native.use_instruction_set(request.param)
    yield request.param
    native.use_instruction_set(native.instruction_sets()[0])


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The reference solvers' idle threads would spin, and starve a second test process."""
    try:
        from threadpoolctl import threadpool_limits
    except ImportError:
        return
    threadpool_limits(1, "blas")


def pytest_configure():
    # A shell starts background jobs with Ctrl-C ignored, and some tests send it.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def pictures(tmp_path, monkeypatch):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    pyplot.close("all")
