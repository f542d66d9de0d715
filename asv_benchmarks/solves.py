"""Whole calls: their time, their peak memory, and the work that they report."""

from __future__ import annotations

import time
from typing import Any

import tmap
from benchmarks import generated
from benchmarks.problem import Problem

CASES = {
    "gauss": lambda: generated.sensing(2**12, 0.1),
    "collinear": lambda: generated.autoregressive(400, 1500, 0.95),
    "dense-logistic": lambda: generated.autoregressive(3000, 300, 0.7, "logistic", density=0.2),
    "text": lambda: generated.word_like(20_000, 20_000, 1_000_000),
    "tiny": lambda: generated.autoregressive(100, 20, 0.0, density=0.3),
}


def certified(problem: Problem, **options: Any) -> tmap.Result:
    """A solve that gives up early must not pass for a quick one."""
    result = problem.solve(tol=1e-6, **options)
    if not result.success:
        raise RuntimeError(result.message)
    return result


class OneThread:
    """Timed in processor time, which a busy machine disturbs little."""

    params = (list(CASES),)
    param_names = ("case",)
    timer = time.process_time
    repeat = (3, 7, 1.0)
    rounds = 1

    def setup(self, case: str) -> None:
        self.problem = CASES[case]()

    def time_solve(self, case: str) -> None:
        certified(self.problem, n_threads=1)

    def peakmem_solve(self, case: str) -> None:
        certified(self.problem, n_threads=1)


class AllThreads:
    params = (list(CASES), ["rows", "columns"])
    param_names = ("case", "stored_by")

    def setup(self, case: str, major: str) -> None:
        self.problem = CASES[case]().stored_by(major)

    def time_solve(self, case: str, major: str) -> None:
        certified(self.problem)


def work(case: str) -> dict[str, float]:
    method = "published" if case.endswith("-published") else "tuned"
    result = certified(CASES[case.removesuffix("-published")](), method=method, n_threads=1)
    cg_steps = sum(record.cg_steps for record in result.history)
    return {"iterations": result.nit, "cg_steps": cg_steps, "passes": result.passes}


class Counts:
    """On one machine these repeat exactly."""

    params = ([*CASES, "gauss-published", "text-published"],)
    param_names = ("case",)
    unit = "count"

    def setup_cache(self) -> dict[str, dict[str, float]]:
        """asv runs this once, and hands what it returns to every benchmark of the class."""
        return {case: work(case) for case in self.params[0]}

    def track_iterations(self, counts: dict, case: str) -> float:
        return counts[case]["iterations"]

    def track_cg_steps(self, counts: dict, case: str) -> float:
        return counts[case]["cg_steps"]

    def track_passes(self, counts: dict, case: str) -> float:
        return counts[case]["passes"]
