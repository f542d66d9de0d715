"""The paper's claims, each judged from the results for both of tmap's methods."""

from __future__ import annotations

import math
from collections.abc import Iterable

from benchmarks import report
from benchmarks.paper import lasso, logistic
from benchmarks.paper.methods import PUBLISHED, RESIDUALS, TUNED, Run

PAPER_ITERATIONS = 37  # the most in its four tables; the fewest is 11
PAPER_EXTRA_ITERATIONS = 10  # the most between its loosest and tightest residual
LOOSEST, TIGHTEST = RESIDUALS[0], RESIDUALS[-1]


def _verdict(outcomes: Iterable[bool], evidence: str) -> str:
    outcomes = list(outcomes)
    word = "Held" if all(outcomes) else "Held in part" if any(outcomes) else "Did not hold"
    return f"**{word}** ({sum(outcomes)} of {len(outcomes)}): {evidence}"


def _iterations(run: Run, goal: float) -> float:
    count = run.arrivals[goal].iterations
    return math.inf if count is None else count


def _listed(counts: dict[str, float]) -> str:
    return ", ".join(
        f"{name} {n if math.isfinite(n) else 'unfinished'}" for name, n in counts.items()
    )


def few_iterations(text: logistic.Results, method: str) -> str:
    counts = {name: _iterations(runs[method], TIGHTEST) for name, runs in text.items()}
    return _verdict((n <= PAPER_ITERATIONS for n in counts.values()), _listed(counts))


def few_extra_iterations(text: logistic.Results, method: str) -> str:
    extra = {
        name: _iterations(runs[method], TIGHTEST) - _iterations(runs[method], LOOSEST)
        for name, runs in text.items()
    }
    return _verdict((n <= PAPER_EXTRA_ITERATIONS for n in extra.values()), _listed(extra))


def fastest(cases: dict[str, dict[str, float]], method: str, cap: float, by: float = 1.0) -> str:
    """Whether `method` beat the best baseline `by` that factor, given each case's seconds.

    A baseline that ran out of time is credited with the cap, and if `method` did, it loses.
    """
    ratios = {}
    for case, seconds in cases.items():
        rival = min(seconds.keys() - {PUBLISHED, TUNED}, key=lambda name: (seconds[name], name))
        label = rival if math.isfinite(seconds[rival]) else "the time limit"
        ratios[f"{label} at {case}"] = min(seconds[rival], cap) / seconds[method]
    worst = min(ratios, key=ratios.get)
    evidence = f"speed-up {ratios[worst]:.2f}x to {max(ratios.values()):.2f}x, least over {worst}"
    if ratios[worst] == 0:
        evidence += ", where it ran out of time"
    return _verdict((ratio >= by for ratio in ratios.values()), evidence)


def settles_at(nonzeros: list[int]) -> int:
    """The iteration from which the number of nonzeros no longer changes."""
    return 1 + max((k for k, n in enumerate(nonzeros, 1) if n != nonzeros[-1]), default=0)


def early_support(text: logistic.Results, method: str) -> str:
    outcomes, notes = [], []
    for name, runs in text.items():
        ours, theirs = (
            settles_at(run.nonzeros) if math.isfinite(_iterations(run, TIGHTEST)) else math.inf
            for run in (runs[method], runs["AltN"])
        )
        total = len(runs[method].nonzeros)
        outcomes.append(ours < min(total, theirs))
        notes.append(f"{_listed({name: ours})} of {total} ({_listed({'AltN': theirs})})")
    return _verdict(outcomes, ", ".join(notes))


def table(text: logistic.Results, gauss: lasso.Results, cap: float) -> str:
    text_cases = {
        f"{name}, {goal:.0e}": {method: run.arrivals[goal].seconds for method, run in runs.items()}
        for name, runs in text.items()
        for goal in RESIDUALS
    }
    gauss_cases, split_cases = {}, {}
    for (power, rho), instances in gauss.items():
        for goal in RESIDUALS:
            case, seconds = (
                f"n = 2^{power}, rho = {rho}, {goal:.0e}",
                lasso.medians(instances, goal),
            )
            gauss_cases[case] = seconds
            if goal == LOOSEST:
                split_cases[case] = {k: seconds[k] for k in ("ProjectionL1", PUBLISHED, TUNED)}
    judges = {}
    if text:
        judges |= {
            f"Text takes about 11 to {PAPER_ITERATIONS} iterations (held if no more, to 1e-10)": (
                lambda method: few_iterations(text, method)
            ),
            f"Few extra iterations from 1e-6 to 1e-10 (held if {PAPER_EXTRA_ITERATIONS} at most)": (
                lambda method: few_extra_iterations(text, method)
            ),
            "The support is identified early (held if the number of nonzeros settles before the "
            "last iteration, and before AltN's does)": lambda method: early_support(text, method),
            "Faster than every baseline, logistic": lambda method: fastest(text_cases, method, cap),
        }
    if gauss:
        judges |= {
            "Faster than every baseline, LASSO": lambda method: fastest(gauss_cases, method, cap),
            "At least 3x faster than the split formulation, to 1e-6": (
                lambda method: fastest(split_cases, method, cap, by=3)
            ),
        }
    rows = [[claim, judge(PUBLISHED), judge(TUNED)] for claim, judge in judges.items()]
    return report.table(["Claim", "Published method", "Tuned method"], rows)
