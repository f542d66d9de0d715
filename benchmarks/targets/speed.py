"""Ratios of times. Each function returns Markdown."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from benchmarks import generated
from benchmarks.catalogue import PROBLEMS
from benchmarks.harness import best_time, geometric_mean
from benchmarks.peers import SOLVERS
from benchmarks.problem import Problem
from benchmarks.report import judged, number, seconds, table
from benchmarks.targets.common import TOL, solve_seconds

LONG_SECONDS = 0.2
TIMING_NOISE = 0.05
HUGE_MEAN = 1e6  # in standard deviations


def tolerance() -> str:
    rows, ratios = [], []
    for name, build in PROBLEMS.items():
        problem = build().stored_by("columns")
        loose, tight = solve_seconds(problem, tol=1e-2), solve_seconds(problem, tol=1e-9)
        ratios.append(tight / loose)
        rows.append([name, f"{ratios[-1]:.2f}"])
    mean = geometric_mean(ratios)
    rows.append(["Geometric mean", judged(f"{mean:.2f}", mean <= 2)])
    return table(["Problem", "Ratio"], rows)


def threads() -> str:
    rows = []
    for name, build in PROBLEMS.items():
        problem = build().stored_by("columns")
        one, two = (solve_seconds(problem, n_threads=count) for count in (1, 2))
        needed = 1.5 if two > LONG_SECONDS else 1 - TIMING_NOISE
        gain = judged(f"{one / two:.2f}x", one / two >= needed)
        rows.append([name, gain])
    return table(["Problem", "Speed-up"], rows)


def passes() -> str:
    rows = []
    for major in ("rows", "columns"):
        problem = PROBLEMS["gauss14-0.05"]().stored_by(major)
        product = best_time(lambda p=problem: p.A.T @ p.b)
        solve = solve_seconds(problem)
        ratio = judged(f"{solve / product:.1f}", solve <= 6 * product)
        rows.append([major, ratio])
    return table(["A stored by", "Ratio"], rows)


def tall() -> str:
    random, rows = np.random.default_rng(0), []
    A = random.normal(scale=0.8**0.5, size=(1_000_000, 200))
    A += random.normal(scale=0.2**0.5, size=(len(A), 1))
    product = best_time(lambda: A.T @ np.ones(len(A)))
    for name, truth in (("Gaussian", random.normal(size=20)), ("signs", np.resize([1, -1], 20))):
        b = np.where(A[:, ::10] @ truth > random.logistic(size=len(A)), 1.0, -1.0)
        problem = Problem.relative("logistic", A, b, 0.01)
        solve = min(solve_seconds(problem, tol=1e-6) for _ in range(2))
        ratio = judged(f"{solve / product:.1f}", solve <= 15 * product)
        rows.append([name, seconds(product), seconds(solve), ratio])
    return table(["True coefficients", "`A.T @ b`, s", "Solve, s", "Ratio"], rows)


def small() -> str:
    problem = generated.autoregressive(100, 20, 0.0, density=0.3)
    peer = SOLVERS["scikit-learn"](problem)
    tol = next(t for t in 0.1 ** np.arange(1, 17) if problem.kkt(peer(t)) <= TOL)
    # A slow spell of the machine can outlast one round, so the two take turns.
    rounds = [(best_time(lambda: peer(tol)), solve_seconds(problem)) for _ in range(10)]
    theirs, ours = np.min(rounds, axis=0)
    row = [
        number(1e3 * theirs),
        number(1e3 * ours),
        judged(f"{theirs / ours:.2f}x", 3 * ours <= theirs),
    ]
    return table(["scikit-learn, ms", "tmap, ms", "Speed-up"], [row])


def intercept() -> str:
    rows = []
    names = ["words-logistic", "words-lasso", "grants-logistic", "gauss14-0.05", "correlated-lasso"]
    builds = {name: PROBLEMS[name] for name in names}
    builds["thin logistic, 300,000 x 20"] = partial(
        generated.autoregressive, 300_000, 20, 0.0, "logistic", density=0.5
    )
    for name, build in builds.items():
        problem = build().stored_by("columns")
        plain = solve_seconds(problem)
        variants = {name: problem}
        if not sparse.issparse(problem.A):
            shifted = problem.A + HUGE_MEAN * problem.A[:, 0].std()
            variants[f"{name}, huge means"] = replace(problem, A=shifted)
        for label, variant in variants.items():
            fitted = solve_seconds(variant, fit_intercept=True)
            ratio = judged(f"{fitted / plain:.2f}", fitted <= 1.3 * plain)
            rows.append([label, ratio])
    return table(["Problem", "Ratio"], rows)
