"""Fail if HEAD does more work than an earlier commit, or is confirmed to be much slower.

Usage: python .ci/regressions.py [BASE]      BASE is HEAD's parent by default.
docs/tracking.md explains the rules, and how to let a deliberate trade-off through.
"""

from __future__ import annotations

import itertools
import json
import math
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
MACHINE = "regression-gate"
COUNTS, TIMES = r"^(solves|paths)\.Counts\.", r"^(solves|paths)\.OneThread\.time_"
COUNT_FACTOR = 1.02  # a change in the order of a sum can move a long count by a step
TIME_FACTOR = 2.0
MEASURED = ("src", "meson*", "pyproject.toml", "asv*", "benchmarks")
TRAILER = "Accept-regression"

Values = dict[str, float | None]  # None marks a benchmark that failed


def git(*arguments: str) -> str | None:
    done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, text=True)
    return None if done.returncode else done.stdout.strip()


def asv(*arguments: str) -> None:
    """Its exit status knows only one factor, so the verdict comes from the files it writes."""
    subprocess.run([sys.executable, "-m", "asv", *arguments], cwd=ROOT, stdin=subprocess.DEVNULL)


def read_values(file: Path) -> Values:
    stored, values = json.loads(file.read_text()), {}
    for name, row in stored["results"].items():
        columns = dict(zip(stored["result_columns"], row, strict=False))
        cases = list(itertools.product(*columns["params"]))
        for case, value in zip(cases, columns["result"] or [None] * len(cases), strict=True):
            label = f"{name}({','.join(case)})".replace("'", "")
            values[label] = None if value is None or math.isnan(value) else value
    return values


def measure(base: str, head: str, *selection: str) -> tuple[Values, Values]:
    folder = ROOT / ".asv" / "results" / MACHINE
    shutil.rmtree(folder, ignore_errors=True)
    benches = [f"--bench={pattern}" for pattern in selection]
    options = [f"--machine={MACHINE}", f"--factor={TIME_FACTOR}", "--show-stderr"]
    options.append("--launch-method=forkserver")  # a fresh interpreter a case is mostly imports
    asv("continuous", *options, *benches, base, head)
    files = (next(folder.glob(f"{commit[:8]}-*.json"), None) for commit in (base, head))
    before, after = (read_values(file) if file else {} for file in files)
    return before, after


def worsened(before: Values, after: Values) -> dict[str, str]:
    found = {}
    for name, new in after.items():
        old, factor = before.get(name), COUNT_FACTOR if re.search(COUNTS, name) else TIME_FACTOR
        if old is not None and new is not None and new > factor * old:
            found[name] = f"{old:.4g} -> {new:.4g}"
    return found


def accepted(name: str, messages: str) -> bool:
    """Whether a trailer gives part of the benchmark's name, followed by a reason."""
    parts = re.findall(rf"^{TRAILER}:[ \t]*(\S+)[ \t]+\S", messages, re.MULTILINE | re.IGNORECASE)
    return any(part in name for part in parts)


def say(message: str) -> None:
    print(f"regressions: {message}", flush=True)


def main(base_name: str = "HEAD^") -> int:
    head, base = git("rev-parse", "HEAD"), git("rev-parse", "--verify", f"{base_name}^{{commit}}")
    if base is None and base_name != "HEAD^":
        say(f"FAILED: there is no commit {base_name} in this clone")
        return 1
    if base is None:
        say("nothing to compare with: this is a first commit, a shallow clone or no clone at all")
        return 0
    if not git("ls-tree", base, "asv_benchmarks"):
        say(f"nothing to compare with: {base[:8]} has no benchmarks")
        return 0

    if git("diff", "--name-only", base, "HEAD", "--", *MEASURED) == "":
        say(f"nothing to compare: the package and its benchmarks are those of {base[:8]}")
        return 0

    asv("machine", "--yes", f"--machine={MACHINE}")
    before, after = measure(base, head, COUNTS, TIMES)
    broken = [name for name, value in after.items() if value is None]
    if broken or not after:
        say(f"FAILED: HEAD could not build or run {', '.join(broken) or 'the benchmarks'}")
        return 1
    compared = [name for name in after if before.get(name) is not None]
    if not compared:
        say(f"nothing to compare with: {base[:8]} cannot be built, or cannot run the benchmarks")
        return 0

    found = worsened(before, after)
    if any(re.search(TIMES, name) for name in found):
        say("timing again, to tell a slow-down from noise")
        again = measure(base, head, TIMES)
        cleared = {name for name, value in again[1].items() if value} - set(worsened(*again))
        found = {name: change for name, change in found.items() if name not in cleared}
    messages = git("log", "--format=%B", f"{base}..{head}") or ""
    refused = [name for name in found if not accepted(name, messages)]
    for name, change in found.items():
        say(f"{'FAILED' if name in refused else 'accepted'}: {name} {change}")
    if refused:
        say(f"if this is deliberate, add '{TRAILER}: NAME reason' to the commit message")
        return 1
    say(f"passed: {len(compared)} of {len(after)} measurements compared with {base[:8]}")
    return 0


if __name__ == "__main__":
    sys.exit(main(*filter(None, sys.argv[1:2])))
