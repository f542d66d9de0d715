"""Time 100-point paths against the peers: to equal accuracy, and with everyone's defaults.

For the first, a path counts once all its points have kkt <= 1e-3 by an independent check.
"""

from __future__ import annotations

from benchmarks.paths.cases import CASES
from benchmarks.paths.solvers import SOLVERS, prepare
from benchmarks.race import Race

if __name__ == "__main__":
    race = Race("paths", __doc__, CASES, SOLVERS, cap=20)
    race.to_target("paths", prepare)
    race.at_defaults("paths-defaults", prepare)
