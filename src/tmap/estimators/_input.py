"""The one place where the estimators check X, y and sample_weight."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import check_array, check_consistent_length, column_or_1d, get_tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from tmap._input import checks
from tmap._input.alignment import warn_if_reordered
from tmap._input.columns import columns_of, native_frame
from tmap._input.containers import Kind, in_memory, is_dask, is_sparse, kind_of
from tmap._input.frames import assembled, frame_numbers
from tmap._input.label_types import sorted_labels
from tmap._input.matrices import check_shape, converted, plain_matrix
from tmap._input.reals import refuse_times
from tmap._input.shifted_sparse import stored_part
from tmap.estimators._data import Data, threads_of


@contextmanager
def estimator_names() -> Iterator[None]:
    """Makes the solver's errors speak of X and y."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if error.args and isinstance(error.args[0], str):
            message = re.sub(r"^b ", "y ", re.sub(r"^A (?=is|has|must|cont)", "X ", error.args[0]))
            error.args = (message, *error.args[1:])
        raise


def training_data(estimator: Any, X: Any, y: Any, sample_weight: Any, groups: Any = None) -> Data:
    """Check X and y for a fit, and record the number and names of the features on the estimator."""
    _require(estimator, y)
    compare_indexes(X, y=y, sample_weight=sample_weight, groups=groups)
    if not (is_dask(X) and is_dask(y)):
        y = _targets(estimator, readable_targets(estimator, y))
    if is_dask(X):
        from tmap.estimators._dask import dask_data

        with estimator_names():
            return dask_data(estimator, X, y, sample_weight)
    return training_features(estimator, X, y, sample_weight)


def training_features(estimator: Any, X: Any, y: Any, sample_weight: Any) -> Data:
    """As `training_data`, in memory only, for a y that is checked elsewhere."""
    _require(estimator, y)
    X = _features(estimator, X, fitting=True)
    check_consistent_length(X, y)
    weights = None if sample_weight is None else checks.row_weights(sample_weight, len(y))
    return Data(X, y, weights, np.float32 if X.dtype == np.float32 else np.float64)


def compare_indexes(X: Any, **by_row: Any) -> None:
    warn_if_reordered(X, by_row, "X")


def _require(estimator: Any, y: Any) -> None:
    if y is None:
        name = type(estimator).__name__
        raise ValueError(f"{name} requires y to be passed, but the target y is None")


def prediction_data(estimator: Any, X: Any) -> Any:
    return _features(estimator, X, fitting=False)


def readable_targets(estimator: Any, y: Any) -> Any:
    """y in a form that scikit-learn reads rightly. A classifier's labels keep their type."""
    y = in_memory(y)
    kind = kind_of(y)
    if kind in (Kind.FRAME, Kind.COLUMN) and not is_classifier(estimator):
        return checks.array("y", frame_numbers("y", y, parse_text=True))
    if kind is Kind.PYDATA_SPARSE or (kind is Kind.FRAME and native_frame(y).shape[1] == 1):
        return checks.array("y", y)
    y = _unmasked("y", y)
    if not isinstance(y, np.ndarray):
        return y
    if y.dtype.kind not in "biuf" and not is_classifier(estimator):
        refuse_times("y", y)
    return checks.numbers_or_text("y", y) if y.dtype.kind == "T" else y


def plain(estimator: Any, X: Any) -> Any:
    """X converted once and safe to index, for a fit that makes several solves or a copy."""
    with estimator_names():
        return X if is_dask(X) else plain_matrix(X, threads_of(estimator))


def _features(estimator: Any, given: Any, fitting: bool) -> Any:
    """Records the number and names of the features, or compares them with the record."""
    is_frame = kind_of(given) is Kind.FRAME
    with estimator_names():
        X = _from_frame(estimator, given, fitting) if is_frame else given
        X = _unmasked("X", converted("X", X, parse_text=True))
        if sparse := is_sparse(stored_part(X)):
            check_shape(X.shape)
    if isinstance(X, np.ndarray):
        refuse_times("X", X)
    if not (is_frame or sparse):
        return validate_data(estimator, X, reset=fitting, ensure_all_finite=not fitting)

    if not is_frame:
        validate_data(estimator, X, reset=fitting, skip_check_array=True)
    # scikit-learn's conversions trust the indices, and some of them sort X in place.
    if sparse and fitting:
        return X
    X = plain(estimator, X) if sparse else X
    check_array(
        stored_part(X),
        accept_sparse=True,
        ensure_all_finite=not fitting,
        estimator=estimator,
        input_name="X",
    )
    return X


def _from_frame(estimator: Any, given: Any, fitting: bool) -> Any:
    frame, width = native_frame(given), getattr(estimator, "n_features_in_", None)
    if not fitting and frame.shape[1] < given.shape[1] == width:
        # Earlier releases took Arrow's copy of a pandas index for a feature.
        frame = native_frame(given, keep=getattr(estimator, "feature_names_in_", ()))
        validate_data(estimator, frame, reset=False, skip_check_array=True)
        return assembled("X", columns_of(frame), frame.shape[0])
    validate_data(estimator, frame, reset=fitting, skip_check_array=True)
    return frame


def _targets(estimator: Any, y: Any) -> Any:
    try:
        return _checked_targets(estimator, y)
    except (TypeError, ValueError):
        if is_classifier(estimator) and np.ndim(y) == 1 and np.asarray(y).dtype.kind in "OU":
            sorted_labels("y", checks.label_column("y", y))  # whose error shows a gap's row
        raise


def _checked_targets(estimator: Any, y: Any) -> Any:
    dtype = None if is_classifier(estimator) else "numeric"
    y = check_array(y, ensure_2d=False, dtype=dtype, input_name="y", estimator=estimator)
    if not get_tags(estimator).target_tags.multi_output:
        y = column_or_1d(y, warn=True)
    if dtype is None:
        check_classification_targets(y)
    return y


def _unmasked(name: str, values: Any) -> Any:
    """The values as a plain array. scikit-learn would drop a mask unseen, and refuse np.matrix."""
    return checks.array(name, values) if isinstance(values, (np.ndarray, list, tuple)) else values
