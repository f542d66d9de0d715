"""Time tmap and its peers to the same independently checked accuracy.

By default each problem is run against the peers in shortlist.json, from the tolerances recorded
there. --all or --solvers starts every ladder at the top, and --save-shortlist records the outcome.
"""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

from benchmarks import report
from benchmarks.catalogue import PROBLEMS
from benchmarks.harness import Worker
from benchmarks.ladder import Arrival, Entry, climb
from benchmarks.peers import SOLVERS
from benchmarks.problem import Problem

TARGETS = (1e-2, 1e-5)
SHORTLIST = Path(__file__).with_name("shortlist.json")
CLOSE_BEHIND = 1.3  # a peer within this factor of the fastest stays on the shortlist
SPARE_SECONDS = 2  # for the check of an answer, which a run's limit includes

Results = dict[str, dict[str, dict[float, Arrival]]]  # by problem, solver and target


def prepare(name: str, solver: str, as_given: bool) -> Entry | None:
    layout = "rows" if as_given else "columns"
    problem = PROBLEMS[name]().stored_by(layout)
    solve = SOLVERS[solver](problem)
    if solve is None:
        return None
    # A corner of the data takes the imports and any just-in-time compilation out of the timing.
    corner = Problem.relative(problem.loss, problem.A[:, :40][::5], problem.b[::5].copy(), 0.5)
    SOLVERS[solver](corner.stored_by(layout))(0.1)
    return Entry(solve, problem.kkt)


def first_rungs(name: str, solver: str, shortlist: dict | None) -> dict[float, int]:
    """Where the solver's ladder starts for each target that it enters."""
    if solver == "tmap":  # its tolerance is the target itself
        return {target: round(-math.log10(target)) for target in TARGETS}
    if shortlist is None:
        return dict.fromkeys(TARGETS, 1)
    return {float(target): rung for target, rung in shortlist[name].get(solver, {}).items()}


def run(
    names: list[str], solvers: list[str], shortlist: dict | None, as_given: bool, cap: float
) -> Results:
    results: Results = {name: {} for name in names}
    for solver in solvers:
        with Worker() as worker:
            for name in names:
                rungs = first_rungs(name, solver, shortlist)
                limit, entry = time_limit(results[name], cap), (name, solver, as_given)
                if rungs and (times := climb(worker, prepare, entry, rungs, limit)):
                    results[name][solver] = times
                    cells = (f"{t:.0e}: {a.text(limit)}" for t, a in times.items())
                    print(f"{solver:13} {name:21}", *cells, sep="  ", flush=True)
    return results


def peer_times(entrants: dict[str, dict[float, Arrival]], target: float) -> dict[str, float]:
    return {s: t[target].seconds for s, t in entrants.items() if s != "tmap" and target in t}


def time_limit(entrants: dict[str, dict[float, Arrival]], cap: float) -> float:
    """A run that lasts longer cannot be close to the fastest peer at any target."""
    leads = [min(peer_times(entrants, target).values(), default=math.inf) for target in TARGETS]
    return min(cap, CLOSE_BEHIND * max(leads) + SPARE_SECONDS)


def speed_up(
    entrants: dict[str, dict[float, Arrival]], target: float, cap: float
) -> report.SpeedUp:
    return report.SpeedUp.of(
        peer_times(entrants, target).values(), entrants["tmap"][target].seconds, cap
    )


def shortlisted(entrants: dict[str, dict[float, Arrival]]) -> dict[str, dict[str, int]]:
    kept: dict[str, dict[str, int]] = {}
    for target in TARGETS:
        times = peer_times(entrants, target)
        for solver, seconds in times.items():
            if seconds <= CLOSE_BEHIND * min(times.values()):
                kept.setdefault(solver, {})[f"{target:.0e}"] = entrants[solver][target].rung or 1
    return kept


def summary(results: Results, cap: float) -> str:
    header, rows, totals = ["Problem"], [[name] for name in results], {}
    for target in TARGETS:
        header += [f"Fastest peer to {target:.0e}", "Its s", "tmap s", "Speed-up"]
        ratios = [speed_up(entrants, target, cap) for entrants in results.values()]
        for row, entrants, ratio in zip(rows, results.values(), ratios, strict=True):
            times = peer_times(entrants, target)
            best = min(times, key=times.get)
            row += [
                "none" if ratio.is_bound else best,
                report.seconds(times[best], cap),
                report.seconds(entrants["tmap"][target].seconds, cap),
                ratio.text(),
            ]
        for label, text in report.overall(ratios):
            totals.setdefault(label, [label]).extend(["", "", "", text])
    return report.table(header, [*rows, *totals.values()])


def totals_only(results: Results, cap: float) -> str:
    columns = [
        dict(report.overall(speed_up(entrants, target, cap) for entrants in results.values()))
        for target in TARGETS
    ]
    rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
    return report.table(["Speed-up", *(f"To {target:.0e}" for target in TARGETS)], rows)


def plot(results: Results, cap: float) -> Any:
    figure, axes = report.panels(1, 2, (10, 1.5 + 0.28 * len(results)), sharex=True, sharey=True)
    for axis, target in zip(axes[0], TARGETS, strict=True):
        found = [speed_up(entrants, target, cap) for entrants in results.values()]
        ratios = [max(each.ratio, 0.01) for each in found]
        colours = ["tab:blue" if ratio >= 1 else "tab:red" for ratio in ratios]
        bars = axis.barh(list(results), [ratio - 1 for ratio in ratios], left=1, color=colours)
        axis.bar_label(bars, [each.text(0) for each in found], padding=3, fontsize=8)
        axis.axvline(1, color="black", linewidth=0.8)
        axis.set(xscale="log", title=f"kkt {target:.0e}", xlabel="fastest peer's time over tmap's")
        axis.xaxis.set_major_formatter("{x:g}x")
        axis.xaxis.set_minor_formatter("")
        axis.use_sticky_edges = False
        axis.margins(x=0.15, y=0.02)
    axes[0, 0].invert_yaxis()
    return figure


def main() -> None:
    parser = report.command_line("compare", __doc__)
    parser.add_argument("problems", nargs="*", help="default: all of them")
    parser.add_argument("--solvers", help=f"comma-separated, from {', '.join(SOLVERS)}")
    parser.add_argument("--all", action="store_true", help="run every solver on every problem")
    parser.add_argument("--as-given", action="store_true", help="leave the data stored by rows")
    parser.add_argument("--cap", type=float, default=120, help="seconds allowed for one run")
    parser.add_argument("--save-shortlist", action="store_true")
    options = parser.parse_args()
    names = options.problems or list(PROBLEMS)
    solvers = options.solvers.split(",") if options.solvers else list(SOLVERS)
    report.check_names(parser, names, PROBLEMS)
    report.check_names(parser, solvers, SOLVERS)
    survey = options.all or options.solvers
    if options.save_shortlist and not survey:
        parser.error("--save-shortlist needs --all or --solvers")

    if options.update_docs and (options.problems or options.solvers):
        parser.error("--update-docs needs every problem, and no choice of solvers")
    page = report.Report("benchmarks.md", parser, options.update_docs)
    shortlist = None if survey else json.loads(SHORTLIST.read_text())
    results = run(names, solvers, shortlist, options.as_given, options.cap)
    contested = {n: entrants for n, entrants in results.items() if set(entrants) - {"tmap"}}
    if options.save_shortlist:
        saved = json.loads(SHORTLIST.read_text())
        saved.update({name: shortlisted(entrants) for name, entrants in contested.items()})
        lines = ",\n".join(f'  "{n}": {json.dumps(saved[n])}' for n in PROBLEMS if n in saved)
        SHORTLIST.write_text(f"{{\n{lines}\n}}\n")
    if "tmap" in solvers and contested:
        section = "compare-as-given" if options.as_given else "compare"
        figure = page.figure(section, plot(contested, options.cap), "Speed-up on each problem")
        table = totals_only if options.as_given else summary
        page.section(section, table(contested, options.cap), figure)


if __name__ == "__main__":
    main()
