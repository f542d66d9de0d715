"""A public call's data as real numbers, and the way back to an answer with names."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tmap._api.problem import Problem
from tmap._api.real_form import RealForm, real_form
from tmap._api.separable import Separable
from tmap._families.family import Family
from tmap._input.alignment import warn_if_reordered
from tmap._input.centres import centres_of
from tmap._input.columns import names_of, native_frame
from tmap._input.containers import is_frame
from tmap._input.layout import Layout, read_table
from tmap._results.left_out import needed_later
from tmap._results.model import Model
from tmap._results.result import Result
from tmap._runtime.types import Indices


class Arguments(NamedTuple):
    family: Family
    form: RealForm
    layout: Layout | None
    targets: tuple[str, ...] | None
    given: Mapping[str, Any]  # the keywords, before the form changed them

    def model(self, problem: Problem | Separable | None, nonzeros: Indices) -> Model:
        """`nonzeros` are the places in a flattened x that any of its fits uses."""
        learnt = {} if problem is None else self._learnt(problem, nonzeros)
        return Model(
            loss=self.family.name, link=self.family.link, layout=self.layout, targets=self.targets,
            had=needed_later(self.given), **learnt,
        )  # fmt: skip

    def _learnt(self, problem: Problem | Separable, nonzeros: Indices) -> dict[str, Any]:
        form, known = self.form, dict[str, Any](classes=problem.classes)
        if problem.variances is None and self.family.has_intercept:
            return known
        known["features"] = features = np.unique(nonzeros // math.prod(problem.shape[1:]))
        if problem.variances is not None:
            known["spreads"] = np.sqrt(problem.variances[form.rows_per_feature * features])
        if not self.family.has_intercept:
            known["centres"] = centres_of(form.A, features, form.given.get("sample_weight"))
        return known

    def result(self, result: Result, problem: Problem | Separable | None = None) -> Result:
        result = self.form.result(result)
        return replace(result, _model=self.model(problem, np.flatnonzero(result.x)))


@contextmanager
def prepared(
    family: Family, A: Any, b: Any, given: Mapping[str, Any], groups: Any = None
) -> Iterator[Arguments]:
    """Surrounds the work on them."""
    warn_if_reordered(A, {"b": b, "groups": groups, **given})
    A, layout = read_table(A)
    given = given if layout is None else layout.by_feature(given)
    targets = names_of(native_frame(b)) if family.takes_several and is_frame(b) else None
    # Overflow in a trial step is expected, and is caught by the values that it leaves.
    with np.errstate(all="ignore"), nullcontext() if layout is None else layout.naming_gaps(A):
        yield Arguments(family, real_form(family, A, b, given), layout, targets, given)
