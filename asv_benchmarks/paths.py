"""Paths and cross-validation as most people run them: with an intercept, and standardised."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

import tmap
from benchmarks import generated


def classes(m: int, n: int, count: int) -> tuple[Any, Any, str]:
    A, rng = generated.autoregressive(m, n, 0.7).A, np.random.default_rng(1)
    truth = rng.standard_normal((n, count)) * (rng.random((n, count)) < 0.2)
    return A, (A @ truth + rng.gumbel(size=(m, count))).argmax(axis=1), "multinomial"


def survival(m: int, n: int) -> tuple[Any, Any, str]:
    """Times are rounded, so that some tie, and about half are censored."""
    A, rng = generated.autoregressive(m, n, 0.7).A, np.random.default_rng(1)
    times, ends = rng.exponential(np.exp(A[:, ::10].sum(axis=1) / 3)), rng.exponential(size=m)
    return A, np.column_stack([np.minimum(times, ends).round(2), times < ends]), "cox"


def parts(problem: Any) -> tuple[Any, Any, str]:
    return problem.A, problem.b, problem.loss


CASES = {
    "small": lambda: parts(generated.autoregressive(1000, 20, 0.5, "logistic", density=0.5)),
    "large": lambda: parts(generated.autoregressive(1000, 8000, 0.8, density=0.01)),
    "text": lambda: parts(generated.word_like(5000, 5000, 200_000)),
    "multinomial": lambda: classes(1000, 60, 5),
    "cox": lambda: survival(2000, 100),
    "groups": lambda: parts(generated.autoregressive(300, 1000, 0.5, density=0.02)),
    "cross-validation": lambda: parts(
        generated.autoregressive(2000, 100, 0.7, "logistic", density=0.3)
    ),
}


def run(case: str, data: tuple[Any, Any, str], **options: Any) -> Any:
    """A path that gives up early must not pass for a quick one."""
    call = tmap.cross_validate if case == "cross-validation" else tmap.path
    options |= {} if case == "cox" else {"fit_intercept": True}
    options |= {"feature_groups": np.arange(data[0].shape[1]) // 5} if case == "groups" else {}
    result = call(*data, min_ratio=0.01, standardize=True, **options)
    if not result.success.all():
        raise RuntimeError(f"{case} did not converge")
    return result


class OneThread:
    """Timed in processor time, which a busy machine disturbs little."""

    params = (list(CASES),)
    param_names = ("case",)
    timer = time.process_time
    repeat = (2, 5, 1.0)
    rounds = 1

    def setup(self, case: str) -> None:
        self.data = CASES[case]()

    def time_path(self, case: str) -> None:
        run(case, self.data, n_threads=1)

    def peakmem_path(self, case: str) -> None:
        run(case, self.data, n_threads=1)


class AllThreads:
    params = (list(CASES),)
    param_names = ("case",)

    def setup(self, case: str) -> None:
        self.data = CASES[case]()

    def time_path(self, case: str) -> None:
        run(case, self.data)


class Counts:
    """On one machine these repeat exactly."""

    params = ([case for case in CASES if case != "cross-validation"],)
    param_names = ("case",)
    unit = "count"

    def track_steps(self, case: str) -> float:
        return int(run(case, CASES[case](), n_threads=1).nit.sum())
