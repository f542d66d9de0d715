"""Type aliases for the public signatures."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike

from tmap._records.iteration import Iteration

ByFeature = ArrayLike | Mapping[Any, Any] | None  # in the order of the features, or by name
Bounds = tuple[ByFeature, ByFeature] | Mapping[Any, Any] | None
Callback = Callable[[Iteration], object] | None
MethodName = Literal["tuned", "published"]
PenaltyName = Literal["l1", "mcp", "scad"]
Ties = Literal["efron", "breslow"]
