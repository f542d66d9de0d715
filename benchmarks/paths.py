"""Time 100-point regularisation paths, down to 0.01 of the largest gamma, against the peers.

A path counts once every one of its points has kkt <= 1e-3 by an independent check.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks import catalogue, generated, report
from benchmarks.harness import Worker, geometric_mean
from benchmarks.ladder import Entry, climb
from benchmarks.peers import UNLIMITED, adelie_path
from benchmarks.problem import Problem, kkt_violation

TARGET = 1e-3
Path = Callable[[float], Any]  # from a tolerance to a row of coefficients for each gamma


def _reviews(loss: str) -> Problem:
    words = catalogue.reviews("words")
    return Problem(loss, words.A[::5], words.b[::5].copy(), 1.0)


DATA: dict[str, Callable[[str], Problem]] = {
    "wide": lambda loss: generated.autoregressive(500, 5000, 0.5, loss, density=0.01),
    "tall": lambda loss: generated.autoregressive(20_000, 300, 0.5, loss, density=0.2),
    "sparse": _reviews,
}
CASES = [f"{data}-{loss}" for data in DATA for loss in ("lasso", "logistic")]


def _tmap(problem: Problem, gammas: np.ndarray) -> Path:
    import tmap

    return lambda tol: tmap.path(problem.A, problem.b, problem.loss, gammas, tol=tol).coefs


def _celer(problem: Problem, gammas: np.ndarray) -> Path:
    from celer import celer_path

    m = problem.b.size  # it averages the squared loss but sums the logistic one
    kind, alphas = ("lasso", gammas / m) if problem.loss == "lasso" else ("logreg", gammas * m)
    A, b = problem.A, problem.b
    return lambda tol: celer_path(A, b, kind, alphas=alphas, tol=tol, max_iter=1000)[1].T


def _scikit_learn(problem: Problem, gammas: np.ndarray) -> Path | None:
    from sklearn.linear_model import lasso_path

    if problem.loss != "lasso":
        return None
    A, b, alphas = problem.A, problem.b, gammas / problem.b.size
    return lambda tol: lasso_path(A, b, alphas=alphas, tol=tol, max_iter=UNLIMITED)[1].T


# With each, the first rung of its ladder. Looser ones fall far short; --from-top tries them.
SOLVERS = {
    "tmap": (_tmap, 3),
    "adelie": (adelie_path, 4),
    "celer": (_celer, 5),
    "scikit-learn": (_scikit_learn, 4),
}


def worst_kkt(problem: Problem, gammas: np.ndarray, coefs: Any) -> float:
    coefs = coefs.toarray() if sparse.issparse(coefs) else coefs
    if len(coefs) != len(gammas):
        return math.inf
    slopes = np.column_stack([problem.slopes(z) for z in (problem.A @ coefs.T).T])
    gradients = (problem.A.T @ slopes).T
    return float(np.max(list(map(kkt_violation, coefs, gradients, gammas))))


def prepare(case: str, solver: str) -> Entry | None:
    data, loss = case.split("-")
    problem = DATA[data](loss).stored_by("columns")
    gammas = problem.gamma_max() * np.geomspace(1, 0.01, 100)
    solve = SOLVERS[solver][0](problem, gammas)
    return solve and Entry(solve, lambda coefs: worst_kkt(problem, gammas, coefs))


def summary(times: dict[str, dict[str, float]], cap: float) -> str:
    rows, ratios = [], []
    for case, seconds in times.items():
        ratios.append(min(cap, *(t for s, t in seconds.items() if s != "tmap")) / seconds["tmap"])
        cells = [report.seconds(seconds[s], cap) if s in seconds else "-" for s in SOLVERS]
        rows.append([case, *cells, f"{ratios[-1]:.1f}x"])
    rows.append(["Geometric mean", *[""] * len(SOLVERS), f"**{geometric_mean(ratios):.1f}x**"])
    return report.table(["Path", *(f"{s} s" for s in SOLVERS), "Speed-up"], rows)


def race(
    name: str,
    description: str | None,
    cases: Collection[str],
    solvers: dict[str, Any],
    prepare: Callable[[str, str], Entry | None],
    summarise: Callable[[dict[str, dict[str, float]], float], str],
) -> None:
    """A command that times every solver on every case, and fills the docs' section of that name."""
    parser = report.command_line(name, description)
    parser.add_argument("cases", nargs="*", help=f"default: {' '.join(cases)}")
    parser.add_argument("--solvers", default=",".join(solvers), help="comma-separated")
    parser.add_argument("--cap", type=float, default=10, help="seconds allowed for one path")
    parser.add_argument("--from-top", action="store_true", help="try the peers from tolerance 0.1")
    options = parser.parse_args()
    entered = options.solvers.split(",")
    report.check_names(parser, options.cases, cases)
    report.check_names(parser, entered, solvers)
    times: dict[str, dict[str, float]] = {case: {} for case in options.cases or cases}
    for solver in entered:
        rungs = {TARGET: 1 if options.from_top and solver != "tmap" else solvers[solver][1]}
        with Worker() as worker:
            for case in times:
                if arrivals := climb(worker, prepare, (case, solver), rungs, options.cap):
                    times[case][solver] = arrivals[TARGET].seconds
                    print(f"{solver:13} {case:16} {arrivals[TARGET]}", flush=True)
    if set(entered) == set(solvers):
        page = report.Report("benchmarks.md", parser, options.update_docs)
        page.section(name, summarise(times, options.cap), packages=["tmap-l1", *list(solvers)[1:]])


if __name__ == "__main__":
    race("paths", __doc__, CASES, SOLVERS, prepare, summary)
