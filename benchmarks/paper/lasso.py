"""Section 5.2: LASSO on random Gaussian instances."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from benchmarks import generated, report
from benchmarks.paper import methods
from benchmarks.paper.baselines import (
    Baseline,
    fast_cda,
    first_order,
    newton,
    quasi_newton,
    variants,
)
from benchmarks.paper.baselines.continuation import with_continuation
from benchmarks.paper.methods import RESIDUALS, VARIANT, Run, Timing

RHOS = (0.01, 0.05, 0.1)
CLAIMED_LEAD = 3  # of tmap over ProjectionL1 and PSSgb

Results = dict[tuple[int, float], list[dict[str, Run]]]  # by (log2 n, rho), instance and method


def baselines(rho: float) -> dict[str, Baseline]:
    return {
        "SpaRSA": with_continuation(first_order.sparsa),
        "FAST-2CDA-E": partial(fast_cda.fast_cda, share=0.64 * rho),
        "ASSN": with_continuation(newton.semismooth_newton),
        "ProjectionL1": quasi_newton.projection_l1,
        "PSSgb": quasi_newton.scaled_subgradient,
        VARIANT: partial(variants.with_lbfgs, pairs=20),
    }


def _run_instance(power: int, seed: int, cap: float) -> list[dict[str, Run]]:
    results = []
    for rho, problem in zip(RHOS, generated.sensing_series(2**power, RHOS, seed, "F"), strict=True):
        tmaps = methods.run_both_tmaps(problem)
        limit = methods.time_limit(tmaps, cap, CLAIMED_LEAD)
        runs = {name: methods.run_baseline(b, problem, limit) for name, b in baselines(rho).items()}
        results.append(runs | tmaps)
    return results


def run(instances: dict[int, int], cap: float) -> Results:
    """Run `instances[p]` random problems of size n = 2^p for each rho."""
    results: Results = {}
    for power, count in instances.items():
        for seed in range(count):
            print(f"lasso: n = 2^{power}, instance {seed + 1} of {count}", flush=True)
            for rho, runs in zip(RHOS, _run_instance(power, seed, cap), strict=True):
                results.setdefault((power, rho), []).append(runs)
    return results


def _timings(instances: list[dict[str, Run]], goal: float) -> dict[str, list[Timing]]:
    return {name: [runs[name].timing(goal) for runs in instances] for name in instances[0]}


def median(timings: list[Timing]) -> Timing:
    """It is exact if the stopped runs could not have moved it, however long they needed."""
    least = float(np.median([t.seconds for t in timings]))
    most = float(np.median([t.seconds if t.exact else np.inf for t in timings]))
    return Timing(least, exact=least == most < np.inf)


def medians(instances: list[dict[str, Run]], goal: float) -> dict[str, Timing]:
    return {name: median(timings) for name, timings in _timings(instances, goal).items()}


def table(results: Results) -> str:
    rows = [
        [f"2^{power}", rho, len(instances), f"{goal:.0e}", *medians(instances, goal).values()]
        for (power, rho), instances in results.items()
        for goal in RESIDUALS
    ]
    names = next(iter(results.values()))[0]
    return report.table(["n", "rho", "Instances", "Residual", *names], rows)


def plot(results: Results) -> Any:
    """A panel for each size and rho. A run that was stopped is drawn at its time limit."""
    height = len(results) // len(RHOS)
    figure, axes = report.panels(height, len(RHOS), (12, 0.6 + 3.4 * height), sharey="row")
    for axis, ((power, rho), instances) in zip(axes.flat, results.items(), strict=True):
        places, boxes = np.arange(len(instances[0])), []
        for k, goal in enumerate(RESIDUALS):
            drawn = axis.boxplot(
                [[t.seconds for t in ts] for ts in _timings(instances, goal).values()],
                positions=places + 0.27 * (k - 1),
                widths=0.22,
                patch_artist=True,
                boxprops={"facecolor": (f"C{k}", 0.35), "edgecolor": f"C{k}"},
                medianprops={"color": f"C{k}", "linewidth": 2},
                flierprops={"markersize": 3, "markeredgecolor": f"C{k}"},
            )
            boxes.append(drawn["boxes"][0])
        axis.set_xticks(places, list(instances[0]), fontsize=9, rotation=40, ha="right")
        axis.set(yscale="log", title=f"n = $2^{{{power}}}$, rho = {rho}")
        axis.grid(axis="y", which="both", alpha=0.3)
        axis.yaxis.set_major_formatter("{x:g}")
        axis.yaxis.set_minor_formatter(lambda y, _: f"{y:g}" * (f"{y:e}"[0] in "25"))
    for axis in axes[:, 0]:
        axis.set_ylabel("seconds")
    labels = [f"residual {goal:.0e}" for goal in RESIDUALS]
    figure.legend(boxes, labels, loc="outside upper center", ncols=len(labels))
    return figure
