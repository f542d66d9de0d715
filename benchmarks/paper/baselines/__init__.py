"""The paper's baselines. Each yields its iterates, and ends only if it can make no more progress.

docs/paper.md lists their settings and where they come from.
"""

from collections.abc import Callable, Iterator

from benchmarks.paper.objective import Objective, Point

Baseline = Callable[[Objective, Point, float], Iterator[Point]]
BACKTRACKS = 60
