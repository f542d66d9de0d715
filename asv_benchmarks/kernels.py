"""The hot kernels, one at a time and on one thread.

Each class's `setup` makes the call, and `_Kernel` measures it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from benchmarks import generated
from benchmarks.problem import shrink
from tmap import _core
from tmap._families.family import Targets
from tmap._families.registry import family_named
from tmap._input.matrices import as_matrix
from tmap._linalg.face_cg import FaceCG
from tmap._linalg.gram_solver import GramSolver
from tmap._linalg.preconditioner import Preconditioner
from tmap._matrix.design import Design
from tmap._penalties.l1 import L1Penalty
from tmap._runtime.native import Clock

LAYOUTS = ["dense-rows", "dense-columns", "sparse-rows", "sparse-columns"]
WORKING_SET = np.arange(0, 4000, 8)
CG_STEPS = 20
LENGTH = 300_000


def _penalty(gamma: float) -> L1Penalty:
    return L1Penalty(gamma, np.array([[1.0, 0.0, -np.inf, np.inf]]), gamma)


@cache
def _matrix(layout: str) -> Any:
    kind, major = layout.split("-")
    if kind == "dense":
        return as_matrix(generated.sensing(4096, 0.1).stored_by(major).A, 1)
    return as_matrix(generated.word_like(20_000, 4096, 1_000_000).stored_by(major).A, 1)


class _Kernel:
    call: Callable[[], Any]

    def time_call(self, *_: str) -> None:
        self.call()

    def peakmem_call(self, *_: str) -> None:
        self.call()


class Coordinates(_Kernel):
    params = (["partition", "trial", "certificate"],)
    param_names = ("kernel",)

    def setup(self, kernel: str) -> None:
        v, g = np.random.default_rng(0).standard_normal((2, LENGTH))
        x, metric, penalty = shrink(v, 1.5), np.ones(v.size), _penalty(1.5)
        sides = _core.partition(penalty, x, g, metric, 1e-3)[0]
        self.call = {
            "partition": partial(_core.partition, penalty, x, g, metric, 1e-3),
            "trial": partial(_core.trial, penalty, x, g, sides, metric, 0.2),
            "certificate": partial(penalty.measure, x, g),
        }[kernel]


class Losses(_Kernel):
    params = (["lasso", "logistic", "poisson"], ["derivatives", "change"])
    param_names = ("loss", "kernel")

    def setup(self, name: str, kernel: str) -> None:
        z, dz, b = np.random.default_rng(0).standard_normal((3, LENGTH))
        b = {"lasso": b, "logistic": b > 0, "poisson": np.rint(b * b)}[name]
        loss = family_named(name).loss(Targets(b), np.ones(b.size), 1)
        self.call = partial(getattr(loss, kernel), z, dz if kernel == "change" else False)


class Products(_Kernel):
    params = (LAYOUTS, ["dot", "tdot", "masked_dot", "masked_tdot", "select"])
    param_names = ("layout", "kernel")

    def setup(self, layout: str, kernel: str) -> None:
        whole = _matrix(layout)
        matrix = whole.take(WORKING_SET) if kernel.startswith("masked") else whole
        self.call = {
            "dot": partial(matrix.dot, np.ones(matrix.n)),
            "tdot": partial(matrix.tdot, np.ones(matrix.m)),
            "select": lambda: Design(whole).select(WORKING_SET),
        }[kernel.removeprefix("masked_")]


class Directions(_Kernel):
    """What goes into a Newton direction, on a working set of a logistic problem."""

    params = (["dense", "sparse"], ["hessian_product", "gram", "cg", "face_cg", "factor_and_solve"])
    param_names = ("data", "kernel")

    def setup(self, data: str, kernel: str) -> None:
        columns = Design(_matrix(f"{data}-columns")).select(WORKING_SET)
        labels = np.random.default_rng(0).choice([-1.0, 1.0], columns.m)
        loss = family_named("logistic").loss(Targets(labels > 0), np.ones(columns.m), 1)
        _, slopes, weights = loss.derivatives(np.zeros(columns.m), False)
        curvature = columns.curvature(weights, False)
        g, diagonal, hessian = columns.tdot(slopes), curvature.diagonal(), curvature.hessian()
        zeros, shift, penalty = np.zeros(g.size), 1e-4 * diagonal, _penalty(0.1 * abs(g).max())
        gram = curvature.gram(0, Clock())[0]

        def face_cg() -> tuple:
            preconditioner = Preconditioner(diagonal, np.empty((0, g.size)))
            solver = FaceCG(hessian, preconditioner, penalty, zeros, g, diagonal, shift)
            return solver.solve(0.0, 0.0, CG_STEPS, Clock())

        def factor_and_solve() -> tuple:
            solver = GramSolver(1)
            solver.append(gram, g.size)
            return solver.solve(penalty, zeros, g, shift, 1e-9, Clock())

        self.call = {
            "hessian_product": partial(hessian.dot, g),
            "gram": partial(curvature.gram, 0, Clock()),
            "cg": partial(
                _core.conjugate_gradient, hessian, g, zeros, diagonal, 1e-4, 0.0, CG_STEPS, Clock()
            ),
            "face_cg": face_cg,
            "factor_and_solve": factor_and_solve,
        }[kernel]
