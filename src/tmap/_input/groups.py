"""Checks the keywords that group the coefficients or bend their penalty."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tmap._input import checks
from tmap._penalties.grouping import Profile
from tmap._runtime.types import Indices, Vector

SHARE = "share of the weight"  # a fold's own keyword, for a loss that is a sum
# For each concave penalty: the default concavity, and the least, which is where its knee lies.
CONCAVITIES = {"mcp": (3.0, 0.0), "scad": (3.7, 1.0)}


def is_joint(given: Mapping[str, Any]) -> bool:
    return checks.flag("joint", given.get("joint", False))


def is_grouped(given: Mapping[str, Any]) -> bool:
    return is_joint(given) or given.get("feature_groups") is not None


def is_concave(given: Mapping[str, Any]) -> bool:
    return checks.choice("penalty", given.get("penalty", "l1"), ("l1", *CONCAVITIES)) != "l1"


def checked_profile(given: Mapping[str, Any]) -> Profile | None:
    """None for the plain l1 penalty."""
    ratio = checks.number("group_ratio", given.get("group_ratio", 1.0))
    if ratio > 1:
        raise ValueError(f"group_ratio must be between 0 and 1, not {ratio}")
    grouped, concave, concavity = is_grouped(given), is_concave(given), given.get("concavity")
    if not grouped and (ratio < 1 or given.get("group_weight") is not None):
        raise ValueError("group_weight and group_ratio need feature_groups or joint=True")
    if not concave and concavity is not None:
        raise ValueError("concavity needs penalty='mcp' or penalty='scad'")
    if not (grouped or concave):
        return None
    if given.get("method") == "published":
        raise ValueError(f"method='published' does not support {culprit(given)}")
    if not concave:
        return Profile(ratio)
    if ratio < 1:
        raise ValueError(f"penalty={given['penalty']!r} does not support a group_ratio below 1")
    default, least = CONCAVITIES[given["penalty"]]
    concavity = default if concavity is None else checks.number("concavity", concavity)
    if concavity <= least:
        raise ValueError(
            f"concavity must be over {least:g} for {given['penalty']}, not {concavity}"
        )
    # A fold lowers the whole penalty, and so must leave its knots where they were.
    share = given.get(SHARE, 1.0)
    return Profile(1.0, share / (concavity - least), least / share)


def culprit(given: Mapping[str, Any]) -> str:
    """The keyword that makes the penalty other than plain."""
    if is_concave(given):
        return f"penalty={given['penalty']!r}"
    return "joint=True" if is_joint(given) else "feature_groups"


def feature_labels(given: Mapping[str, Any], n: int) -> tuple[Indices, Vector]:
    """Each feature's group, numbered in the order of the sorted labels; and the groups' weights."""
    labels, value = np.arange(n), given.get("feature_groups")
    if isinstance(value, str):
        raise ValueError(
            f"feature_groups must hold a label for each column, not {value!r}; "
            "'columns' needs A to be a table"
        )
    if value is not None:
        names = checks.numbers_or_text("feature_groups", value)
        names = checks.shaped("feature_groups", names, (n,))
        if names.dtype.kind == "f":
            checks.finite("feature_groups", names)
        labels = np.unique(names, return_inverse=True)[1]
    sizes = np.bincount(labels)
    if (weights := given.get("group_weight")) is None:
        return labels, np.sqrt(sizes)
    flags = {"scalar": True, "infinite": True, "negative": False}
    return labels, checks.floats("group_weight", weights, sizes.shape, **flags)


def coefficient_labels(given: Mapping[str, Any], shape: tuple[int, ...]) -> tuple[Indices, Vector]:
    """The same for a flattened x. Unless they are joint, each class has groups of its own."""
    (labels, weights), classes = feature_labels(given, shape[0]), math.prod(shape[1:])
    if is_joint(given):
        return np.repeat(labels, classes), weights
    return (classes * labels[:, None] + np.arange(classes)).ravel(), np.repeat(weights, classes)
