"""A public call's data as real numbers, and the way back to an answer with names."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tmap._api.per_target import PerTargetProblem
from tmap._api.problem import Problem
from tmap._api.real_form import real_form
from tmap._families.family import Family
from tmap._families.registry import family_named
from tmap._input.alignment import warn_if_reordered
from tmap._input.centres import centres_of
from tmap._input.columns import names_of, native_frame
from tmap._input.containers import is_frame
from tmap._input.keywords import Keywords
from tmap._input.layout import read_table
from tmap._input.spelling import unexpected_keyword
from tmap._matrix.moments import NotFiniteError
from tmap._results.left_out import needed_later
from tmap._results.model import Model
from tmap._results.result import Result
from tmap._runtime.types import Indices

LOSS_KEYWORDS = ("power", "dispersion", "delta", "ties", "strata")


def chosen_family(function: str, arguments: Mapping[str, Any]) -> Family:
    """The family that `loss` names, for a function that has the keywords of every loss."""
    own = {name: arguments[name] for name in LOSS_KEYWORDS if arguments[name] is not None}
    family = family_named(arguments["loss"], own)
    for name in own:
        if name not in family.keywords:
            raise unexpected_keyword(function, name, f" for loss={family.name!r}")
    return family


class Arguments:
    """A, b and the keywords, as a real problem in `form`. Solve it within a ``with`` block."""

    def __init__(
        self, family: Family, A: Any, b: Any, keywords: Keywords, groups: Any = None
    ) -> None:
        self._family, self._data = family, (data := keywords.data)
        by_row = {
            "b": b, "sample_weight": data.sample_weight, "offset": data.offset,
            "strata": data.strata, "groups": groups,
        }  # fmt: skip
        warn_if_reordered(A, by_row)
        self._A, self._layout = read_table(A)
        self._b = b
        self._keywords = keywords if self._layout is None else self._layout.by_feature(keywords)
        self._targets = names_of(native_frame(b)) if family.takes_several and is_frame(b) else None

    def __enter__(self) -> Arguments:
        # Overflow in a trial step is expected, and is caught by the values that it leaves.
        self._errstate = np.errstate(all="ignore")
        self._errstate.__enter__()
        try:
            self.form = real_form(self._family, self._A, self._b, self._keywords)
        except BaseException as error:
            self.__exit__(type(error), error, None)
            raise
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        self._errstate.__exit__(kind, error, traceback)
        if self._layout is not None and isinstance(error, NotFiniteError):
            self._layout.refuse_gaps(self._A)

    def model(self, problem: Problem | PerTargetProblem | None, nonzeros: Indices) -> Model:
        """What a result remembers. `nonzeros` are the places in a flattened x that its fits use."""
        learnt = {} if problem is None else self._learnt(problem, nonzeros)
        return Model(
            loss=self._family.name, link=self._family.link, layout=self._layout,
            targets=self._targets, had=needed_later(self._data.offset, self._data.strata), **learnt,
        )  # fmt: skip

    def _learnt(self, problem: Problem | PerTargetProblem, nonzeros: Indices) -> dict[str, Any]:
        form = self.form
        known: dict[str, Any] = {"classes": problem.classes}
        if problem.variances is None and self._family.has_intercept:
            return known
        known["features"] = features = np.unique(nonzeros // math.prod(problem.shape[1:]))
        if problem.variances is not None:
            known["spreads"] = np.sqrt(problem.variances[form.rows_per_feature * features])
        if not self._family.has_intercept:
            known["centres"] = centres_of(form.A, features, form.keywords.data.sample_weight)
        return known

    def result(self, result: Result, problem: Problem | PerTargetProblem | None = None) -> Result:
        """The real problem's result, in the user's terms."""
        result = self.form.result(result)
        return result._with(_model=self.model(problem, result.x.ravel().nonzero()[0]))
