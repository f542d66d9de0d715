"""The paper's claims, each judged from the results for both of tmap's methods."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import partial

from benchmarks import report
from benchmarks.paper import lasso, logistic
from benchmarks.paper.methods import PUBLISHED, RESIDUALS, TUNED, VARIANT, Run, Timing

PAPER_ITERATIONS = 37  # the most in its four tables; the fewest is 11
PAPER_EXTRA_ITERATIONS = 10  # the most between its loosest and tightest residual
LOOSEST, TIGHTEST = RESIDUALS[0], RESIDUALS[-1]
TWO_METRIC_RIVALS = ("ProjectionL1", "PSSgb")


def _verdict(outcomes: Iterable[bool | None], evidence: str) -> str:
    """An outcome is None if a baseline was stopped too soon to decide it."""
    outcomes = list(outcomes)
    held, failed, undecided = (outcomes.count(outcome) for outcome in (True, False, None))
    if held and failed:
        word = "Held in part"
    else:
        word = "Undecided" if undecided else "Held" if held else "Did not hold"
    rest = f", {undecided} undecided" if undecided else ""
    return f"**{word}** ({held} of {len(outcomes)}{rest}): {evidence}"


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


def fastest(cases: dict[str, dict[str, Timing]], method: str, by: float = 1.0) -> str:
    """Whether `method` beat every baseline `by` that factor in each case."""
    outcomes, leads = [], []
    for case, timings in cases.items():
        rivals = {k: t for k, t in timings.items() if k not in (PUBLISHED, TUNED, VARIANT)}
        ours = timings[method].seconds
        too_close = [t for t in rivals.values() if t.seconds < by * ours]
        lost = not timings[method].exact or any(t.exact for t in too_close)
        outcomes.append(False if lost else None if too_close else True)
        best = min(rivals, key=rivals.get)
        lead = rivals[best].seconds / ours
        bound = "" if rivals[best].exact else "over "
        label = best if rivals[best].exact else "the time limit"
        leads.append((lead, f"{bound}{lead:.2f}x", f"{label} at {case}"))
    (_, least, where), (_, most, _) = min(leads), max(leads)
    return _verdict(outcomes, f"speed-up {least} to {most}, least over {where}")


def settles_at(nonzeros: list[int]) -> int:
    """The iteration from which the number of nonzeros no longer changes."""
    return 1 + max((k for k, n in enumerate(nonzeros, 1) if n != nonzeros[-1]), default=0)


def early_support(text: logistic.Results, method: str) -> str:
    """If AltN was stopped, its support settles no sooner than it had by then."""
    outcomes, notes = [], []
    for name, runs in text.items():
        run, rival = runs[method], runs["AltN"]
        ours = settles_at(run.nonzeros) if run.timing(TIGHTEST).exact else math.inf
        theirs, known = settles_at(rival.nonzeros), rival.timing(TIGHTEST).exact
        if ours >= len(run.nonzeros):
            outcomes.append(False)
        else:
            outcomes.append(True if ours < theirs else False if known else None)
        bound = "" if known else " or later"
        notes.append(f"{_listed({name: ours})} of {len(run.nonzeros)} (AltN {theirs}{bound})")
    return _verdict(outcomes, ", ".join(notes))


def _table(judges: dict[str, Callable[[str], str]]) -> str:
    rows = [[claim, judge(PUBLISHED), judge(TUNED)] for claim, judge in judges.items()]
    return report.table(["Claim", "Published method", "Tuned method"], rows)


def of_logistic(text: logistic.Results) -> str:
    cases = {
        f"{name}, {goal:.0e}": {method: run.timing(goal) for method, run in runs.items()}
        for name, runs in text.items()
        for goal in RESIDUALS
    }
    return _table(
        {
            f"Logistic regression takes 11 to {PAPER_ITERATIONS} iterations "
            "(held if no more, to 1e-10)": partial(few_iterations, text),
            "Few extra iterations from 1e-6 to 1e-10 "
            f"(held if {PAPER_EXTRA_ITERATIONS} at most)": partial(few_extra_iterations, text),
            "The support is identified early (held if the number of nonzeros settles before the "
            "last iteration, and before AltN's does)": partial(early_support, text),
            "Faster than every baseline, logistic": partial(fastest, cases),
        }
    )


def of_lasso(gauss: lasso.Results) -> str:
    cases, two_metric_cases = {}, {}
    for (power, rho), instances in gauss.items():
        for goal in RESIDUALS:
            case = f"n = 2^{power}, rho = {rho}, {goal:.0e}"
            cases[case] = timings = lasso.medians(instances, goal)
            if goal == LOOSEST:
                names = (*TWO_METRIC_RIVALS, PUBLISHED, TUNED)
                two_metric_cases[case] = {name: timings[name] for name in names}
    lead, rivals = lasso.CLAIMED_LEAD, " and ".join(TWO_METRIC_RIVALS)
    return _table(
        {
            "Faster than every baseline, LASSO": partial(fastest, cases),
            f"At least {lead}x faster than {rivals}, to 1e-6": (
                partial(fastest, two_metric_cases, by=lead)
            ),
        }
    )
