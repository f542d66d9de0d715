"""Section 5.2: LASSO on random Gaussian instances."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks import generated, report
from benchmarks.paper import baselines, methods
from benchmarks.paper.methods import RESIDUALS, Run

RHOS = (0.01, 0.05, 0.1)
BASELINES = {
    "SpaRSA": baselines.with_continuation(baselines.sparsa),
    "ASSN": baselines.with_continuation(baselines.semismooth_newton),
    "ProjectionL1": baselines.projection_l1,
}

Results = dict[tuple[int, float], list[dict[str, Run]]]  # by (log2 n, rho), instance and method


def _run_instance(power: int, seed: int, cap: float) -> list[dict[str, Run]]:
    return [
        {name: methods.run_baseline(baseline, problem, cap) for name, baseline in BASELINES.items()}
        | methods.run_both_tmaps(problem, cap)
        for problem in generated.sensing_series(2**power, RHOS, seed, "F")
    ]


def run(instances: dict[int, int], cap: float) -> Results:
    """Run `instances[p]` random problems of size n = 2^p for each rho."""
    results: Results = {}
    for power, count in instances.items():
        for seed in range(count):
            print(f"lasso: n = 2^{power}, instance {seed + 1} of {count}", flush=True)
            for rho, runs in zip(RHOS, _run_instance(power, seed, cap), strict=True):
                results.setdefault((power, rho), []).append(runs)
    return results


def times(instances: list[dict[str, Run]], goal: float) -> dict[str, list[float]]:
    return {
        name: [runs[name].arrivals[goal].seconds for runs in instances] for name in instances[0]
    }


def medians(instances: list[dict[str, Run]], goal: float) -> dict[str, float]:
    return {name: float(np.median(seconds)) for name, seconds in times(instances, goal).items()}


def table(results: Results, cap: float) -> str:
    rows = [
        [f"2^{power}", rho, len(instances), f"{goal:.0e}"]
        + [report.seconds(median, cap) for median in medians(instances, goal).values()]
        for (power, rho), instances in results.items()
        for goal in RESIDUALS
    ]
    names = next(iter(results.values()))[0]
    return report.table(["n", "rho", "Instances", "Residual", *names], rows)


def plot(results: Results, cap: float) -> Any:
    """A panel for each size and rho. A run that did not arrive is drawn at the cap."""
    height = len(results) // len(RHOS)
    figure, axes = report.panels(height, len(RHOS), (12, 0.6 + 3 * height), sharey="row")
    for axis, ((power, rho), instances) in zip(axes.flat, results.items(), strict=True):
        places, boxes = np.arange(len(instances[0])), []
        for k, goal in enumerate(RESIDUALS):
            drawn = axis.boxplot(
                [np.minimum(seconds, cap) for seconds in times(instances, goal).values()],
                positions=places + 0.27 * (k - 1),
                widths=0.22,
                patch_artist=True,
                boxprops={"facecolor": (f"C{k}", 0.35), "edgecolor": f"C{k}"},
                medianprops={"color": f"C{k}", "linewidth": 2},
                flierprops={"markersize": 3, "markeredgecolor": f"C{k}"},
            )
            boxes.append(drawn["boxes"][0])
        axis.set_xticks(places, [name.replace(" ", "\n") for name in instances[0]], fontsize=9)
        axis.set(yscale="log", title=f"n = $2^{{{power}}}$, rho = {rho}")
        axis.grid(axis="y", which="both", alpha=0.3)
        axis.yaxis.set_major_formatter("{x:g}")
        axis.yaxis.set_minor_formatter(lambda y, _: f"{y:g}" * (f"{y:e}"[0] in "25"))
    for axis in axes[:, 0]:
        axis.set_ylabel("seconds")
    labels = [f"residual {goal:.0e}" for goal in RESIDUALS]
    figure.legend(boxes, labels, loc="outside upper center", ncols=len(labels))
    return figure
