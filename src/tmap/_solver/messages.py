"""What a result says of how its solve ended."""

from __future__ import annotations

import math

from tmap._input.options import Options
from tmap._results.result import REASONS, Status
from tmap._solver.iterate import STALLS
from tmap._terms.term import Term


def explain(status: Status, kkt: float, residual: float, term: Term, options: Options) -> str:
    if status is Status.UNBOUNDED and term.no_minimum is not None:
        return f"{term.no_minimum} by unpenalised columns, so no minimum exists; add a penalty"
    keyword, name, reached, wanted = "tol", "kkt", kkt, options.tol
    if options.residual_tol is not None:
        keyword, name, reached, wanted = "residual_tol", "residual", residual, options.residual_tol
    relation = "<=" if status is Status.CONVERGED else ">"
    message = f"{REASONS[status]} ({name} {reached:.2g} {relation} {wanted:.2g})"
    if status in STALLS and (source := term.coarse_source()) and 0 < reached < math.inf:
        # Rounding error varies from solve to solve, so the advice leaves a margin.
        reachable = 10.0 ** math.ceil(math.log10(3 * reached))
        message += f"; {source}, so use float64 or ask for {keyword}={reachable:.0e}"
    return message
