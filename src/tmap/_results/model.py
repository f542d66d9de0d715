"""What gives a result's coefficients their meaning: names, classes, link and what the fit had."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from tmap._input import checks
from tmap._input.alignment import warn_if_reordered
from tmap._input.containers import is_dask, is_frame
from tmap._input.layout import Layout
from tmap._matrix.moments import NotFiniteError
from tmap._records.stored import Stored
from tmap._records.warn import InputWarning, warn
from tmap._results.left_out import warn_if_left_out
from tmap._results.links import INVERSE_LINKS, likeliest_class
from tmap._results.predictors import Coefficients
from tmap._runtime.types import Indices, Vector

Kind = Literal["response", "link", "class", "risk"]
PRINTED = 8  # coefficients
LARGEST_LOG = 708.0  # beyond it, exp overflows or loses its digits


class NotStoredError(AttributeError, ValueError):
    """An AttributeError so that `hasattr` can ask, and a ValueError as for a bad argument."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Model(Stored):
    loss: str | None = None
    link: str | None = None
    classes: NDArray[Any] | None = None
    layout: Layout | None = None
    targets: tuple[str, ...] | None = None  # the names of b's columns
    from_format_1: bool = False
    # The keywords that a later call should be given too.
    had: tuple[str, ...] = field(default=(), repr=False)
    # All the features that the fit uses; their spreads, if it was standardised; and their centres,
    # if only the differences between rows' predictors have a meaning.
    features: Indices | None = field(default=None, repr=False)
    spreads: Vector | None = field(default=None, repr=False)
    centres: Vector | None = field(default=None, repr=False)

    def feature_names(self) -> NDArray[np.object_] | None:
        return None if self.layout is None else self.layout.feature_names()

    def column_names(self, shape: tuple[int, ...]) -> list[str]:
        """The names of the classes or targets, for a two-dimensional x of this shape."""
        labels = self.targets if self.classes is None else self.classes.tolist()
        return [str(label) for label in labels or range(shape[1])]

    def _by_feature(self, values: Vector, n: int) -> Vector:
        dense = np.zeros(n)
        dense[self.features] = values
        return dense

    def ranked(self, places: Indices, values: NDArray[Any], shape: tuple[int, ...]) -> Indices:
        """The order of these entries of a flattened x, largest first, on the penalty's scale."""
        sizes = np.abs(values)
        if self.spreads is not None:
            sizes = sizes * self._by_feature(self.spreads, shape[0])[places // math.prod(shape[1:])]
        return np.argsort(-sizes, kind="stable")

    def largest(self, x: NDArray[Any], title: str = "largest") -> list[str]:
        """The lines that print x's largest entries, if they have names."""
        if (names := self.feature_names()) is None or not x.any():
            return []
        nonzero = np.flatnonzero(x)
        places = nonzero[self.ranked(nonzero, x.flat[nonzero], x.shape)[:PRINTED]]
        labels = self.labels(places, x.shape, names)
        width = max(map(len, labels))
        rows = [
            f"{label:{width}}  {x.flat[j]: .4g}" for label, j in zip(labels, places, strict=True)
        ]
        rows += [f"and {len(nonzero) - PRINTED} more"] * (len(nonzero) > PRINTED)
        return [f"  {'' if i else title:12} {row}" for i, row in enumerate(rows)]

    def labels(self, places: Indices, shape: tuple[int, ...], names: Any) -> list[str]:
        """The names to print for these entries of a flattened x."""
        if len(shape) == 1:
            return [str(names[place]) for place in places]
        columns = self.column_names(shape)
        word = "class " if self.targets is None else ""
        return [f"{names[j // shape[1]]}, {word}{columns[j % shape[1]]}" for j in places]

    def lacks(self, what: str, instead: str = "") -> NotStoredError:
        """The error for something that this result cannot give. `instead` is a way round it."""
        if self.from_format_1:
            origin = "was stored in format 1"
            instead = f"{instead}, or fit it again" if instead else "fit it again"
        else:
            origin = "did not come from a linear model"
        return NotStoredError(f"this result {origin}, so it has no {what}: {instead}".rstrip(": "))

    def predict(self, fits: Coefficients, A: Any, kind: str, offset: Any) -> Any:
        """Predictions for each row of A. If there are several fits, they are the second axis."""
        if checks.choice("kind", kind, get_args(Kind)) != "link" and self.link is None:
            raise self.lacks("record of its loss", "use kind='link' for A x")
        if kind == "class" and self.classes is None:
            raise ValueError(f"kind='class' needs a model of classes, which {self.loss} is not")
        if kind == "risk":
            fits = fits._replace(intercepts=-self._at_centre(fits))
        predictions = self._predictions(fits, A, kind, offset)
        if kind == "response" and self.centres is not None:
            self._warn_of_range(fits, predictions)
        self.warn_of_mismatch(A, offset=offset)
        if self.layout is not None and _order_matters(self.layout):
            warn_if_left_out(["names"], names=A if is_frame(A) else None)
        return predictions

    def warn_of_mismatch(self, A: Any, **given: Any) -> None:
        """Warn if a later call on A lacks the fit's `offset` or `strata`, or has them reordered."""
        warn_if_reordered(A, given)
        warn_if_left_out(self.had, **given)

    def _at_centre(self, fits: Coefficients) -> Any:
        if self.centres is None:
            raise ValueError(
                "kind='risk' needs a Cox model that knows the means of its columns: "
                f"this {self.loss} model does not, so use kind='link'; or, for a Cox model "
                "stored by an earlier release, fit it again"
            )
        return np.asarray(self._by_feature(self.centres, fits.n_features)[fits.used] @ fits.x)

    def _warn_of_range(self, fits: Coefficients, risks: Any) -> None:
        if is_dask(risks):  # which stay lazy
            lost = np.abs(self._at_centre(fits)) > LARGEST_LOG
        else:
            lost = np.isinf(risks) | (risks < math.exp(-LARGEST_LOG))
        if lost.any():
            warn(
                "exp(A x) overflows or underflows, since A's columns lie far from zero: "
                "use kind='risk', which centres them, or kind='link'",
                InputWarning,
            )

    def _predictions(self, fits: Coefficients, A: Any, kind: str, offset: Any) -> Any:
        finished = partial(self._finished, kind, fits.per_class)
        if is_dask(A):
            z = fits.on_dask(A, offset)
            meta = finished(np.zeros((0, *z.shape[1:]), z.dtype))
            dropped = range(meta.ndim, z.ndim)
            return z.map_blocks(finished, drop_axis=list(dropped), meta=meta)
        layout = self.layout
        if layout is None or not is_frame(A):
            return finished(fits.predictors(A, offset))
        A = layout.read(A)
        try:
            return finished(fits.predictors(A, offset))
        except NotFiniteError:
            layout.refuse_gaps(A)
            raise

    def _finished(self, kind: str, per_class: bool, z: Any) -> Any:
        if kind == "link":
            return z
        assert self.link is not None
        if kind != "class":
            with np.errstate(over="ignore"):
                return INVERSE_LINKS[self.link](z)
        assert self.classes is not None
        return self.classes[likeliest_class(z, per_class)]


def _order_matters(layout: Layout) -> bool:
    """Whether columns could be mixed up: not a single feature, nor columns named by position."""
    names = layout.columns
    return bool(layout.levels) or (len(names) > 1 and names != tuple(map(str, range(len(names)))))


class Described(Stored):
    """A result that knows its `Model`."""

    _model: Model

    @property
    def feature_names(self) -> NDArray[np.object_] | None:
        """A name for each row of x, if A was a table. A factor's are ``column=level``."""
        return self._model.feature_names()

    @property
    def classes(self) -> NDArray[Any] | None:
        """The labels of b, in order, if it holds classes."""
        return self._model.classes

    def _since_format_1(self) -> dict[str, Any]:
        return {"_model": Model(from_format_1=True)}


UNKNOWN = Model()
