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


def pytest_configure():
    # A shell starts background jobs with Ctrl-C ignored, and some tests send it.
    signal.signal(signal.SIGINT, signal.default_int_handler)
