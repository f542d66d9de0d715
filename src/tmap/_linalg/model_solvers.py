"""Picks the solvers of a quadratic model that suit its penalty."""

from __future__ import annotations

from collections.abc import Callable

from tmap._core import Hessian, Penalty
from tmap._linalg.face_cg import FaceCG
from tmap._linalg.gram_solver import GramSolver
from tmap._linalg.group_solvers import GroupCG, GroupGramSolver
from tmap._linalg.preconditioner import Preconditioner
from tmap._runtime.types import Vector


def gram_solver_type(penalty: Penalty) -> type[GramSolver]:
    return GramSolver if penalty.is_plain else GroupGramSolver


def cg_solver(
    hessian: Hessian,
    approximation: Callable[[], tuple[Vector, Vector]],
    penalty: Penalty,
    x: Vector,
    g: Vector,
    diagonal: Vector,
    shift: Vector,
) -> FaceCG:
    """`approximation` gives that of a `Curvature`, if the solver can use one."""
    if not penalty.is_plain:
        return GroupCG(hessian, None, penalty, x, g, diagonal, shift)
    rest, vectors = approximation()
    preconditioner = Preconditioner(rest + shift + penalty.table[: len(x), 1], vectors)
    return FaceCG(hessian, preconditioner, penalty, x, g, diagonal, shift)
