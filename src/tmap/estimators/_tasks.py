"""scikit-learn's callbacks, to which a fit is a tree of tasks. With none set, the task is None."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from tmap.estimators._routing import Metadata
from tmap.estimators._version import HAS_CALLBACKS

if HAS_CALLBACKS:
    from sklearn.callback import CallbackSupportMixin as CallbackSupport
    from sklearn.callback import with_callbacks
else:

    class CallbackSupport:  # type: ignore[no-redef]
        """This version has no callbacks, so there is no `set_callbacks`."""


# Where scikit-learn keeps the callbacks, and their state during a fit.
HELD = ("_skl_callbacks", "_skl_callbacks_to_teardown", "_callback_fit_ctx", "_parent_callback_ctx")
NO_TASK = nullcontext()

SoFar = Callable[[Any], object]
"""Gives a copy of the estimator the attributes that it would have if its fit stopped here."""


class Task:
    """A callback task, begun when made. `training` holds X, y and metadata for each hook."""

    def __init__(
        self, estimator: Any, context: Any, training: dict[str, Any], so_far: SoFar | None = None
    ) -> None:
        self._estimator, self._context, self._training = estimator, context, training
        context.call_on_fit_task_begin(**self._arguments("on_fit_task_begin", so_far))

    def subtask(self, name: str, max_subtasks: int | None, so_far: SoFar | None = None) -> Task:
        context = self._context.subcontext(task_name=name, max_subtasks=max_subtasks)
        return Task(self._estimator, context, self._training, so_far)

    def end(self, so_far: SoFar | None) -> bool:
        """End the task, and return whether a callback wants no more of its siblings."""
        return self._context.call_on_fit_task_end(**self._arguments("on_fit_task_end", so_far))

    def end_fitted(self) -> None:
        """End the task, once the estimator itself has its attributes."""
        self.end(lambda model: None)

    def _arguments(self, hook: str, so_far: SoFar | None) -> dict[str, Any]:
        arguments = {"estimator": self._estimator, **self._training[hook]}
        if so_far is None:
            return arguments

        def attributes() -> dict[str, Any]:  # called only if a hook asks for the fitted estimator
            so_far(model := copy.copy(self._estimator))
            return vars(model)

        return {**arguments, "reconstruction_attributes": attributes}


def fit_task(
    estimator: Any, X: Any, y: Any, metadata: Metadata, max_subtasks: int | None = None
) -> AbstractContextManager[Task | None]:
    """The task that surrounds a fit. X is as the user gave it, so that it has its names."""
    if not (HAS_CALLBACKS and hasattr(estimator, "_skl_callbacks")):
        return NO_TASK
    hooks = metadata.for_callbacks().items()
    training = {hook: {"X": X, "y": y, "metadata": own or None} for hook, own in hooks}
    return _root(estimator, training, max_subtasks)


@contextmanager
def _root(estimator: Any, training: dict[str, Any], max_subtasks: int | None) -> Iterator[Task]:
    try:
        context = estimator._init_callback_context(max_subtasks=max_subtasks)
        yield (task := Task(estimator, context, training))
        task.end_fitted()
    finally:
        # It tears the callbacks down. Around `fit`, it would take the blame for every warning.
        with_callbacks(lambda _: None)(estimator)


def without_callbacks(estimator: Any) -> Any:
    """A deep copy that can be sent elsewhere, whatever the callbacks hold."""
    bare = copy.copy(estimator)
    for name in HELD:
        vars(bare).pop(name, None)
    return copy.deepcopy(bare)
