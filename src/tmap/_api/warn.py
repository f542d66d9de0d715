"""Warnings that point at the user's own line."""

from __future__ import annotations

import inspect
import warnings
from pathlib import Path

from tmap._results.result import ConvergenceWarning, Result, Status


def warn_if_short(result: Result, context: str = "") -> None:
    if result.status not in (Status.CONVERGED, Status.CALLBACK):
        warn(f"tmap did not converge{context}: {result.message}")


def warn(message: str, category: type[Warning] = ConvergenceWarning) -> None:
    """Warn at the first caller outside this package."""
    package, level, frame = str(Path(__file__).parents[1]), 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
