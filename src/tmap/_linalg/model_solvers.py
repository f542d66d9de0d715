"""Picks the solvers of a proximal Newton subproblem that suit its penalty."""

from __future__ import annotations

from tmap._core import Hessian
from tmap._linalg.face_cg import FaceCG
from tmap._linalg.gram_solver import GramSolver
from tmap._linalg.group_cg import GroupCG
from tmap._linalg.group_gram import GroupGramSolver
from tmap._linalg.preconditioner import Preconditioner
from tmap._penalties.penalty import Penalty
from tmap._runtime.types import Vector


def gram_solver_type(penalty: Penalty) -> type[GramSolver]:
    return GramSolver if penalty.separable else GroupGramSolver


def cg_solver(
    hessian: Hessian,
    approximation: tuple[Vector, Vector] | None,
    penalty: Penalty,
    x: Vector,
    g: Vector,
    diagonal: Vector,
    shift: Vector,
) -> FaceCG:
    """Only a separable penalty needs the `approximation`, which is that of a `Curvature`."""
    if not penalty.separable:
        return GroupCG(hessian, None, penalty, x, g, diagonal, shift)
    assert approximation is not None
    rest, vectors = approximation
    preconditioner = Preconditioner(rest + shift + penalty.ridge[: len(x)], vectors)
    return FaceCG(hessian, preconditioner, penalty, x, g, diagonal, shift)
