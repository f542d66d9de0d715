"""scikit-learn's names for its solvers. Only "liblinear" changes what tmap fits."""

from __future__ import annotations

from tmap.estimators._version import SKLEARN

SINCE_1_10 = ("auto", "newton-cd", "newton-cd-gram")
GLM_SOLVERS = (*SINCE_1_10, "lbfgs", "newton-cg", "newton-cholesky")
LOGISTIC_SOLVERS = (*GLM_SOLVERS, "liblinear", "sag", "saga")


def chosen_solver(solver: str, has_l1: bool, shape: tuple[int, int]) -> str:
    """`solver_` as scikit-learn sets it. "lbfgs", the default here, stands for its "auto"."""
    if solver not in ("auto", "lbfgs"):
        return solver
    return "lbfgs" if not has_l1 else "newton-cd-gram" if shape[0] >= shape[1] else "newton-cd"


def twin_solver(solver: str, has_l1: bool) -> str:
    """A solver that the installed scikit-learn has for this penalty, and has not deprecated."""
    known = solver != "liblinear" if SKLEARN >= (1, 10) else solver not in SINCE_1_10
    if known and (not has_l1 or solver in (*SINCE_1_10, "liblinear", "saga")):
        return solver
    return "auto" if SKLEARN >= (1, 10) else "saga" if has_l1 else "lbfgs"
