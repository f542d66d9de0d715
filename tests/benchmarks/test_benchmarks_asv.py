"""The kernel suites call private code, so they are run here to keep them in step with it."""

import itertools

import pytest

from asv_benchmarks import kernels, solves

SUITES = (kernels.Coordinates, kernels.Losses, kernels.Products, kernels.Directions)


@pytest.mark.parametrize("suite", SUITES)
def test_kernel_suite_returns_results(suite):
    for case in itertools.product(*suite.params):
        benchmark = suite()
        benchmark.setup(*case)
        assert benchmark.call() is not None, case


@pytest.mark.parametrize("case", ["collinear", "text"])
def test_counts_repeat_exactly(case):
    assert solves.work(case) == solves.work(case)
