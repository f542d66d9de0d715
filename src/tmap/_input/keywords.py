"""A call's keywords, parsed once into frozen objects.

Scalars are checked here. Arrays stay as the user gave them until the shape of A is known.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from tmap._input import checks
from tmap._input.options import MAX_ITER, Options, parse_options

# For each concave penalty: the default concavity, and the least, which is where its knee lies.
CONCAVITIES = {"mcp": (3.0, 0.0), "scad": (3.7, 1.0)}
PENALTIES = ("l1", *CONCAVITIES)


class DataKeywords(NamedTuple):
    """The keywords that say how the rows and columns of A enter the loss."""

    fit_intercept: bool
    standardize: bool
    sample_weight: Any
    offset: Any
    strata: Any
    variances: Any = None  # to standardise by, in place of those of A's columns


class PenaltyKeywords(NamedTuple):
    """The keywords that shape the penalty. `kind` is the keyword `penalty`."""

    penalty_weight: Any
    bounds: Any
    feature_groups: Any
    group_weight: Any
    group_ratio: float
    joint: bool
    kind: str
    concavity: float  # zero for "l1"
    fold_share: float = 1.0  # by which a fold multiplies gamma, if the loss is a sum over rows

    @property
    def is_grouped(self) -> bool:
        return self.joint or self.feature_groups is not None

    @property
    def is_concave(self) -> bool:
        return self.kind != "l1"

    @property
    def culprit(self) -> str:
        """For an error message: the keyword that makes this more than a plain l1 penalty."""
        if self.is_concave:
            return f"penalty={self.kind!r}"
        return "joint=True" if self.joint else "feature_groups"


class Keywords(NamedTuple):
    """All that a problem needs besides A, b, the loss, gamma and l2."""

    data: DataKeywords
    penalty: PenaltyKeywords
    options: Options
    x0: Any

    def with_data(self, **changes: Any) -> Keywords:
        return self._replace(data=self.data._replace(**changes))

    def with_penalty(self, **changes: Any) -> Keywords:
        return self._replace(penalty=self.penalty._replace(**changes))

    def with_options(self, **changes: Any) -> Keywords:
        return self._replace(options=self.options._replace(**changes))


def parse_keywords(arguments: Mapping[str, Any], default_max_iter: int = MAX_ITER) -> Keywords:
    """From a public function's arguments, by name. One that it lacks takes its default."""
    get = arguments.get
    options, penalty = parse_options(arguments, default_max_iter), _parse_penalty(arguments)
    if options.method == "published" and (penalty.is_grouped or penalty.is_concave):
        raise ValueError(f"method='published' does not support {penalty.culprit}")
    fit_intercept = checks.flag("fit_intercept", get("fit_intercept", False))
    standardize = checks.flag("standardize", get("standardize", False))
    data = DataKeywords(
        fit_intercept, standardize, get("sample_weight"), get("offset"), get("strata")
    )
    return Keywords(data, penalty, options, get("x0"))


def _parse_penalty(arguments: Mapping[str, Any]) -> PenaltyKeywords:
    get = arguments.get
    if (ratio := checks.number("group_ratio", get("group_ratio", 1.0))) > 1:
        raise ValueError(f"group_ratio must be between 0 and 1, not {ratio}")
    joint = checks.flag("joint", get("joint", False))
    kind = checks.choice("penalty", get("penalty", "l1"), PENALTIES)
    groups, weights, concavity = get("feature_groups"), get("group_weight"), get("concavity")
    if (ratio < 1 or weights is not None) and groups is None and not joint:
        raise ValueError("group_weight and group_ratio need feature_groups or joint=True")
    if kind != "l1":
        if ratio < 1:
            raise ValueError(f"penalty={kind!r} does not support a group_ratio below 1")
        default, least = CONCAVITIES[kind]
        concavity = default if concavity is None else checks.number("concavity", concavity)
        if concavity <= least:
            raise ValueError(f"concavity must be over {least:g} for {kind}, not {concavity}")
    elif concavity is not None:
        raise ValueError("concavity needs penalty='mcp' or penalty='scad'")
    return PenaltyKeywords(
        get("penalty_weight"), get("bounds"), groups, weights, ratio, joint, kind, concavity or 0.0
    )
