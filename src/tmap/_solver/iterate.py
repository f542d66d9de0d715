"""The current point of a solve, and the engine that moves it.

A term on arrays has a compiled form, which is the quicker. The term itself, through the engine's
adapter, is the more careful: it minimises out the intercept, sums a step's change row by row, and
can centre or smooth. It takes over if the first stalls, and it answers all questions in between.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from tmap._engine.adapter import Adapter
from tmap._engine.newton import IS_CROWDED, IS_SLOW, Newton
from tmap._engine.path import Path
from tmap._engine.smooth import SmoothTerm
from tmap._engine.stopping import Stopping
from tmap._input.options import Constants, Options
from tmap._linalg.curvature import Curvature
from tmap._penalties.penalty import Penalty
from tmap._results.result import Status
from tmap._runtime.native import Clock
from tmap._runtime.remembered import remembered
from tmap._runtime.types import Indices, Vector
from tmap._solver.two_metric import published_step, scaled_step
from tmap._terms.term import Term

TUNED = Constants(beta=0.4, sigma=0.01)
PUBLISHED, PUBLISHED_LASSO = Constants(), Constants(c=0.1, delta=0.7, zeta=0.2)
STATUSES = tuple(Status)
STALLS = (Status.PRECISION_LIMIT, Status.BAD_GRADIENT)
SHARP = 10.0  # the least sharpness of f at which its corners can be why a run is long


class Crowded(Exception):
    """The working set has run out of room."""


class Crawling(Exception):
    """The steps go from one corner of f to the next."""


class Iterate:
    """`x` and `gradient` cover all coordinates, and `value` is f's.

    `begin` takes up a penalty and sets `objective`, `kkt` and `residual`; `run` then iterates.
    """

    stopping: Stopping
    penalty: Penalty

    def __init__(self, term: Term, x0: Vector, options: Options, clock: Clock) -> None:
        self._term, self._options, self._clock = term, options, clock
        self.is_published = self.is_careful = options.method == "published"
        self.constants = TUNED
        if self.is_published:
            self.constants = PUBLISHED_LASSO if term.quadratic else PUBLISHED
        self.constants = self.constants.updated(options.params)
        self.patience = math.inf  # the iterations of one run after which something is amiss
        self.least_shift: Vector | None = None  # of the Hessian's diagonal
        self._newton: Newton | None = None
        self._kind = Penalty  # that the engine was made for
        self._earlier_step: Vector | None = None
        self._columns: Indices = x0.nonzero()[0]
        term.restrict(self._columns)
        self.x, self._has_started = x0, False
        # Whether the engine is at x; and whether the term is, and has given the gradient.
        self._engine_is_here, self._term_is_here, self._is_exact = False, True, True
        # On small data the compiled form may as well find the first gradient.
        self._known_intercepts = None if len(self._columns) else term.intercepts_at_zero()
        if self._known_intercepts is None:
            self._evaluate(x0)

    @remembered
    def value(self) -> float:
        self._evaluate(self.x)
        return self.value

    @remembered
    def gradient(self) -> Vector:
        self._evaluate(self.x)
        return self.gradient

    def _evaluate(self, x: Vector) -> None:
        self.x, (self.value, self.gradient) = x, self._term.evaluate(x[self._columns])
        self._engine_is_here, self._term_is_here, self._is_exact = False, True, True
        if not self._has_started and not math.isfinite(self.value + self.gradient.sum()):
            self._term.refuse_start()
        self._has_started = True

    @property
    def term(self) -> Term:
        """At x, on the coordinates that `columns` lists."""
        self._bring_term()
        return self._term

    @property
    def columns(self) -> Indices:
        self._bring_term()
        return self._columns

    def _bring_term(self) -> None:
        if not self._has_started:
            self._evaluate(self.x)
        if not self._term_is_here:
            self._columns, self._term_is_here = self.newton.working.columns(), True
            self._term.restrict(self._columns)
            self._term.move_to(self.x[self._columns])

    def _positions(self, columns: Indices) -> Indices:
        """Where these are among the term's, which take in any that they lack."""
        places, present = np.full(self._term.size, -1), self.columns
        places[present] = np.arange(len(present))
        if len(missing := columns[places[columns] < 0]):
            places[missing] = len(self._columns) + np.arange(len(missing))
            self._columns = np.concatenate([self._columns, missing])
            self._term.restrict(self._columns)
            self._engine_is_here &= not self.is_careful
        return places[columns]

    def jump(self, x: Vector) -> None:
        """Evaluate any x afresh. `begin` must come before the next `run`."""
        self._positions(np.flatnonzero(x))
        self._evaluate(x)

    def changes(self, points: Sequence[Vector]) -> Iterator[float]:
        """Of the objective, from x to each of these."""
        self._positions(np.flatnonzero(np.any(points, axis=0)))
        changes = self._term.changes(self.x[self._columns], (y[self._columns] for y in points))
        for y, change in zip(points, changes, strict=True):
            yield change + self.penalty.change(self.x, y)

    def curvature(self, columns: Indices, precise: bool) -> Curvature:
        positions = self._positions(columns)
        curvature = self._term.curvature(precise)
        is_all = np.array_equal(positions, np.arange(curvature.size))
        return curvature if is_all else curvature.take(positions)

    def start_point(self) -> tuple[Any, ...]:
        """As `Newton.move_to` takes it."""
        value = self.value  # which sets the intercept
        if not self._is_exact:
            return self.x, self.newton.intercepts(), value, None
        return self.x, np.zeros(self._term.classes) + self._term.intercept, value, self.gradient

    def engine(self, smooth: SmoothTerm | None, form: Penalty) -> Newton:
        """A new one, on this compiled form of the term or else on the term itself."""
        step, published = None, self.is_published
        if smooth is None:
            smooth = Adapter(self._term, published)
            step = published_step if published else scaled_step
            step = partial(step, self._term, self.constants, self._clock)
        threads = self._options.threads
        return Newton(smooth, form, self.constants, threads, self._clock, step, published)

    @property
    def newton(self) -> Newton:
        assert self._newton is not None
        return self._newton

    def take_care(self) -> None:
        """From now on, iterate on the term itself."""
        if not self.is_careful and self._newton is not None:
            if not self._is_exact:
                self._earlier_step = self._newton.steady_step()
                self.jump(self.x)
            self._newton, self._engine_is_here = None, False
        self.is_careful = True

    def begin(self, penalty: Penalty, reported_gamma: float | None = None) -> None:
        """If the penalty is only a stage on the way, the history is for `reported_gamma`."""
        self.penalty, self._reported_gamma = penalty, reported_gamma
        if self._newton is None or type(penalty) is not self._kind:
            smooth = None if self.is_careful or self._clock.expired() else self._term.compiled()
            if smooth is None:
                self.take_care()
            elif not self._is_exact:
                self.jump(self.x)
            self._newton, self._kind = self.engine(smooth, penalty), type(penalty)
            self._engine_is_here = False
        newton = self._newton
        if not (self._has_started or self.is_careful) and penalty.separable:
            self._engine_is_here = newton.move_to(self.x, self._known_intercepts)
        if not (self._engine_is_here or newton.move_to(*self.start_point())):
            self.take_care()
            return self.begin(penalty, reported_gamma)
        if not self._engine_is_here and self.is_careful:
            self._columns = newton.working.columns()
        newton.stopping, self._engine_is_here = self.stopping, True
        newton.damp(self.least_shift)
        newton.begin(penalty, reported_gamma)
        self.objective, self.kkt, self.residual = newton.objective, newton.kkt, newton.residual
        if not (self._has_started or math.isfinite(self.objective + self.kkt)):
            self.move(self.x)  # which names the cause

    def run(self, tol: float | None = None, room: float = math.inf) -> Status:
        """Until kkt is `tol`, or by default the user's tolerance.

        Raises `Crowded` rather than take on more than `room` nonzeros and violators.
        """
        too_long = self.stopping.iterations + self.patience
        while True:
            outcome = self.newton.run(tol, room, too_long)
            self._read()
            if outcome == IS_CROWDED:
                raise Crowded
            if outcome == IS_SLOW:
                too_long = math.inf
                if self._term.sharpness(self.objective) > SHARP:
                    raise Crawling
                if not (self._centre() or self.is_careful):
                    self._recover()
            elif outcome != Status.PRECISION_LIMIT:
                return STATUSES[outcome]
            elif not self._recover():
                status = self._give_up()
                return Status.CONVERGED if self.newton.is_met(tol) else status

    def follow_path(self, start: Vector, top: float, gamma: float, final: Penalty) -> None:
        """Go back to `start`, the answer at `top`, and predict and correct from there to `gamma`.

        It does nothing unless the term has a compiled form.
        """
        if self.is_careful or (smooth := self._term.compiled()) is None:
            return
        if not (self._is_exact and np.array_equal(start, self.x)):
            self.jump(start)
        self._newton, self._engine_is_here = None, False  # its vectors and columns make way
        point, newton = self.start_point(), self.engine(smooth, final)
        newton.stopping = self.stopping
        path = Path(newton, self._term.classes, True)
        if path.start(final.at(1.0), top, top, *point):
            self._newton, self._engine_is_here = newton, True
            path.lead_to(gamma, final.l2, final.gamma)
            newton.begin(final)
            self._read()

    def _read(self) -> None:
        newton = self.newton
        self.gradient = newton.gradient()  # alone, so that the old one goes before x comes
        self.x, self.value = newton.x(), newton.value()
        self.objective, self.kkt, self.residual = newton.objective, newton.kkt, newton.residual
        self._has_started = True
        if self.is_careful:
            self._columns = newton.working.columns()
        else:
            self._term_is_here = self._is_exact = False

    def move(self, x: Vector) -> None:
        """Jump, and measure the same penalty there."""
        self.jump(x)
        self.begin(self.penalty, self._reported_gamma)

    def _centre(self) -> bool:
        if centred := self.term.centre_columns():
            self.take_care()
            self.move(self.x)
        return centred

    def _recover(self) -> bool:
        """After a stall, turn to a more exact strategy. Returns whether one was left."""
        if not self.is_careful:
            self.take_care()
            self.begin(self.penalty, self._reported_gamma)
            return True
        return math.isfinite(self.kkt) and (self._centre() or self.newton.try_harder())

    def _give_up(self) -> Status:
        """Among points that only rounding error tells apart, go back to the best."""
        if not math.isfinite(self.kkt):
            return Status.PRECISION_LIMIT
        descent = -self.penalty.min_norm_subgradient(self.x, self.gradient)
        status = self._term.explain_stall(descent[self._columns])
        if (better := self.newton.better_x()) is not None:
            x, kkt = self.x, self.kkt
            self.move(better)
            if self.kkt > kkt:
                self.move(x)
        return status

    def steady_step(self) -> Vector:
        step = self.newton.steady_step()
        return step if step.any() or self._earlier_step is None else self._earlier_step

    def latest(self) -> Vector:
        """The engine's x, even during a callback. The term gets its intercept and predictor."""
        if not self.is_careful:
            self._term.adopt(self.newton.term, self.newton.intercepts())
            self._term_is_here = False
        return self.newton.x()
