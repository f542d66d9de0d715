"""The one warning for whatever a fit had and a later call leaves out."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from tmap._input import checks
from tmap._input.containers import is_dask
from tmap._records.warn import MismatchWarning, warn

MESSAGES = {
    "offset": "the model was fitted with an offset, but this call has none: pass offset= with a "
    "value for each row, or offset=0 to leave it out",
    "strata": "the model was fitted with strata, but this call has none: pass strata= with a "
    "label for each row, or give all rows the same label to pool them",
    "names": "the model was fitted to a table, but A has no column names, so its columns are "
    "taken to be in the order of feature_names: pass a table, to match them by name",
}


def needed_later(offset: Any, strata: Any) -> tuple[str, ...]:
    """Those of a fit's keywords without which a later call would give a different answer."""
    has_offset = offset is not None and (is_dask(offset) or checks.array("offset", offset).any())
    return ("offset",) * bool(has_offset) + ("strata",) * (strata is not None)


def warn_if_left_out(had: Collection[str], advice: str = "", **given: Any) -> None:
    """Warn of each keyword that the fit `had`, and that is None in this call's `given`."""
    for name, value in given.items():
        if value is None and name in had:
            warn(MESSAGES[name] + advice, MismatchWarning)
