"""How far the tuned method trusts its quadratic model, as a trust region would.

| After a step that was      | Then                                                        |
|----------------------------|-------------------------------------------------------------|
| shortened, or no descent   | blame float32 if nothing else can be at fault; else caution |
| whole, but held back       | widen the move; with no caution left, lower mu              |
| whole                      | relax the caution                                           |
| poor, on a sample of rows  | take curvature from all of them                             |
"""

from __future__ import annotations

from tmap._input.options import Constants
from tmap._solver.repair import ROUNDING_SHIFT

TRUSTED_MOVE = 4.0  # of a predictor: over it a logistic curvature changes about 50 times
GROWTH = 10.0  # of the caution and of the trusted move, at each step that calls for it
RELAXATION = 30.0  # faster than the growth, so that one whole step undoes a shortened one
MOST_CAUTION = 1e3  # by then the step is a gradient step
LEAST_CAUTION = 1e-7  # below which it is dropped, to let a kept factor serve again
BOLDER = 0.03  # the factor on mu after a step that it held back
BOLDEST = 1e-12  # keeps CG's system definite
POOR_RATE = 0.6  # of kkt in one step


class Trust:
    def __init__(self, constants: Constants) -> None:
        self._constants = constants
        self.caution = 0.0  # the share of its diagonal that is added to the Hessian
        self.move = TRUSTED_MOVE  # the most that one coordinate may shift a row's predictor
        self.precise = False  # whether float32 or sampled curvature has proved too coarse
        self._boldness = 1.0

    def mu(self, kkt: float) -> float:
        """The paper's shift, which CG needs on top of the caution."""
        return self._boldness * self._constants.c * min(1.0, kkt) ** self._constants.delta

    def after_short_step(self, rounding_is_to_blame: bool) -> None:
        self.move = max(TRUSTED_MOVE, self.move / GROWTH)
        if rounding_is_to_blame:
            self.precise = True
        else:
            self.caution = min(max(GROWTH * self.caution, self._constants.c), MOST_CAUTION)

    def after_whole_step(self, held_back: bool, rounding_shift_leads: bool) -> None:
        if held_back:
            self.move *= GROWTH  # the outlier that set it may be in a row that is moot
        if held_back and self.caution < ROUNDING_SHIFT:
            self.precise |= rounding_shift_leads
            self._boldness = max(BOLDER * self._boldness, BOLDEST)
        self.caution = self.caution / RELAXATION if self.caution > LEAST_CAUTION else 0.0

    def after_sample(self, rate: float, length: float) -> None:
        self.precise |= length < 1 or rate > POOR_RATE

    def after_stall(self) -> None:
        self.precise, self.caution = True, 0.0
