"""Builds a table in the library that the data came in."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmap._input.layout import Layout

CONSTRUCTORS = {"pandas": "DataFrame", "polars": "DataFrame", "pyarrow": "table"}


def table(columns: Mapping[str, NDArray[Any]], layout: Layout | None) -> Any:
    """A table in the library that A came in, or else in the first that is installed."""
    plain: dict[str, Any] = {}
    for name, values in columns.items():
        if np.iscomplexobj(values):  # which only pandas could hold
            plain |= {f"{name}.real": values.real.copy(), f"{name}.imag": values.imag.copy()}
        else:
            plain[name] = values.tolist() if values.dtype == object else values.copy()
    for library in [*([layout.library] if layout else []), *CONSTRUCTORS]:
        with suppress(ImportError):
            return getattr(import_module(library), CONSTRUCTORS[library])(plain)
    raise ImportError("to_frame needs pandas, polars or pyarrow")
