"""The solver's keywords: its tolerances, limits, parameters and callback."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from tmap._input import checks
from tmap._records.iteration import Iteration
from tmap._records.stored import Stored
from tmap._runtime.cpu_quota import cpu_quota
from tmap._runtime.native import default_threads

MAX_ITER = 1000


@dataclass(frozen=True, kw_only=True)
class Params(Stored):
    """The paper's parameters. One left as None takes its default for the method and the loss.

    Attributes
    ----------
    c, delta
        The Hessian is shifted by ``mu = c * (distance from stationarity) ** delta``.
    beta, sigma
        The linesearch's backtracking factor and its share of sufficient decrease.
    tau
        The relative accuracy of CG.
    epsilon
        The widest band around zero in which a coordinate may take the proximal step.
    zeta
        The factor by which continuation lowers gamma; 0 turns continuation off.
    """

    c: float | None = None
    delta: float | None = None
    beta: float | None = None
    sigma: float | None = None
    tau: float | None = None
    epsilon: float | None = None
    zeta: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            name, given = field.name, getattr(self, field.name)
            if given is None:
                continue
            value = checks.number(name, given)
            if value == 0 and name != "zeta":
                raise ValueError(f"{name} must be positive, not {given!r}")
            if value >= 1 and name not in ("c", "epsilon"):
                raise ValueError(f"{name} must be less than 1, not {given!r}")


class Constants(NamedTuple):
    """Params with every gap filled. The defaults are the paper's for logistic regression."""

    c: float = 1e-4
    delta: float = 0.5
    beta: float = 0.2
    sigma: float = 0.1
    tau: float = 0.1
    epsilon: float = 1e-3
    zeta: float = 0.0

    def updated(self, params: Params | None) -> Constants:
        if params is None:
            return self
        return self._replace(**{k: float(v) for k, v in vars(params).items() if v is not None})


class Observer:
    """The part of `Options` that changes during a call. Solves that run at once need one each."""

    __slots__ = ("callback", "interrupted")

    def __init__(self, callback: Callable[[Iteration], object] | None = None) -> None:
        self.callback = callback
        self.interrupted = False  # whether it has asked for an end, even of a solve that converged


class Options(NamedTuple):
    """The solver keywords, checked."""

    observer: Observer
    threads: int
    tol: float
    residual_tol: float | None = None
    max_iter: int = MAX_ITER
    max_time: float | None = None
    method: str = "tuned"
    params: Params | None = None
    verbose: bool = False

    @property
    def callback(self) -> Callable[[Iteration], object] | None:
        return self.observer.callback

    @property
    def stops_by_kkt(self) -> bool:
        """Under the default method, as prediction and a full Gram matrix need."""
        return self.method == "tuned" and self.residual_tol is None


def parse_options(arguments: Mapping[str, Any], default_max_iter: int) -> Options:
    get = arguments.get
    tol = checks.number("tol", get("tol", 1e-6), infinite=True)
    if (residual_tol := get("residual_tol")) is not None:
        residual_tol = checks.number("residual_tol", residual_tol, infinite=True)
    if (max_time := get("max_time")) is not None:
        max_time = checks.number("max_time", max_time, infinite=True)
    method = checks.choice("method", get("method", "tuned"), ("tuned", "published"))
    max_iter = get("max_iter")
    max_iter = default_max_iter if max_iter is None else checks.integer("max_iter", max_iter, 0)
    if not ((params := get("params")) is None or isinstance(params, Params)):
        raise TypeError(f"params must be a tmap.Params, not {type(params).__name__}")
    if not ((callback := get("callback")) is None or callable(callback)):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    threads, verbose = thread_count(get("n_threads")), bool(get("verbose"))
    return Options(
        Observer(callback), threads, tol, residual_tol, max_iter, max_time, method, params, verbose
    )


def thread_count(n_threads: Any) -> int:
    """None and -1 mean OpenMP's limit. More threads than processors would only wait."""
    processors = _asked_once(os.cpu_count) or 1
    if n_threads is None or checks.integer("n_threads", n_threads, -1) == -1:
        return min(default_threads(), cpu_quota() or processors, processors)
    return min(checks.integer("n_threads", n_threads, 1), processors)


@functools.lru_cache(maxsize=1)
def _asked_once(cpu_count: Callable[[], int | None]) -> int | None:
    """Counting the processors reads a file, which takes longer than parsing all the keywords."""
    return cpu_count()
