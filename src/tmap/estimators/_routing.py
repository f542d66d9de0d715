"""Metadata routing from an estimator to its callbacks, and a CV class's splitter and scorer."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Iterator, Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any

from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import (
    MetadataRequest,
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
)

from tmap._input.listed_splits import checked_splits
from tmap._input.spelling import suggestion
from tmap._input.splits import Split, make_splits
from tmap.estimators._data import Data
from tmap.estimators._version import ROUTES_TO_CALLBACKS


class UnexpectedKeywordError(TypeError, ValueError):
    """For a keyword that nothing takes: Python raises TypeError, and scikit-learn ValueError."""


def router(estimator: Any) -> MetadataRouter:
    """The requests of a CV class, and of its splitter, its callbacks and any `scoring`."""
    requester = copy.copy(estimator)
    requester.cv = None  # scikit-learn 1.8 copies the requester deeply, and cv may be a generator
    routes = MetadataRouter(owner=type(estimator).__name__).add_self_request(requester)
    splitter = get_routing_for_object(estimator.cv)
    # fit hands its groups on. If it takes them by an alias or not at all, plain "groups" belong
    # to someone else, such as an outer splitter.
    own = estimator._get_metadata_request().fit.requests.get("groups")
    if own is not True and _groups_request(splitter) is True:
        splitter.split.add_request(param="groups", alias=False)
    routes.add(splitter=splitter, method_mapping=MethodMapping().add(caller="fit", callee="split"))
    if hasattr(estimator, "scoring"):
        calls = MethodMapping().add(caller="fit", callee="score")
        calls.add(caller="score", callee="score")
        routes.add(scorer=estimator.scoring, method_mapping=calls)
    return estimator._add_callback_routing(routes) if ROUTES_TO_CALLBACKS else routes


def renewed_requests(stored: Any) -> Any:
    """The same requests, if an older scikit-learn pickled them without fields that it now needs."""
    if not vars(stored):  # a deep copy came here through its owner, and has yet to fill it in
        return stored
    renewed = MetadataRequest(owner=stored.owner)
    if vars(renewed.fit).keys() <= vars(stored.fit).keys():
        return stored
    for method in vars(stored).keys() & vars(renewed).keys():
        for param, alias in getattr(getattr(stored, method), "requests", {}).items():
            getattr(renewed, method).add_request(param=param, alias=alias)
    return renewed


class Metadata:
    """What one call of `fit` or `score` was given, sorted by who is to get it.

    `params` are the keywords that the method does not name, and need routing to be on. `named` are
    the others.
    """

    def __init__(
        self, estimator: Any, method: str, params: Mapping[str, Any], **named: Any
    ) -> None:
        self._estimator, self._method, self._params = estimator, method, params
        self._named = {name: value for name, value in named.items() if value is not None}
        self._is_routed = get_config()["enable_metadata_routing"]
        if not params:
            return
        name = next(iter(params))
        got = f"{type(estimator).__name__}.{method} got an unexpected keyword argument {name!r}"
        hint = suggestion(name, named)
        routes = get_routing_for_object(estimator)
        if not isinstance(routes, MetadataRouter):
            raise UnexpectedKeywordError(got + hint)
        if not self._is_routed:
            raise UnexpectedKeywordError(
                f"{got} (extra ones are only supported if enable_metadata_routing=True in "
                f"sklearn.set_config){hint}"
            )
        routes.validate_metadata(method=method, params=params)

    def _routed(self) -> Any:
        routes, given = get_routing_for_object(self._estimator), {**self._params, **self._named}
        return routes.route_params(caller=self._method, params=given)

    def splits(self, cv: Any, data: Data) -> list[Split]:
        """The folds of `cv`. The splitter gets `groups` unless it declined, or named another."""
        if isinstance(cv, Iterator):  # check_cv would read an endless one for ever
            cv = checked_splits(cv, len(data.y))
        splitter = check_cv(cv, data.y, classifier=is_classifier(self._estimator))
        groups = self._named.get("groups")
        if self._is_routed:
            if _groups_request(get_routing_for_object(splitter)) is False:
                groups = None
            others = dict(self._routed().splitter.split)
            groups = others.pop("groups", groups)
            count = getattr(splitter, "get_n_splits", None)
            splitter = SimpleNamespace(split=partial(splitter.split, **others), get_n_splits=count)
        return make_splits(splitter, data.X, data.y, groups, stratify=False)

    def for_scorer(self, scorer: Any) -> dict[str, Any]:
        """The scorer's metadata. A name or a plain function shares the estimator's weights."""
        if self._is_routed:
            if hasattr(self._estimator.scoring, "get_metadata_routing"):
                return dict(self._routed().scorer.score)
            if not _takes_weights(scorer):
                return {}
        weights = self._named.get("sample_weight")
        return {} if weights is None else {"sample_weight": weights}

    def with_class_weights(self, scorer: Any, weights: Any) -> Metadata:
        """This metadata with `weights` in place of sample_weight, if the scorer can take any."""
        if not _takes_weights(scorer):
            return self
        named = {**self._named, "sample_weight": weights}
        return Metadata(self._estimator, self._method, self._params, **named)

    def for_callbacks(self) -> dict[str, Any]:
        """Each hook's metadata. Before scikit-learn 1.10 they get all of it but groups."""
        if not ROUTES_TO_CALLBACKS:
            rows = {name: value for name, value in self._named.items() if name != "groups"}
            return {"on_fit_task_begin": rows, "on_fit_task_end": rows}
        if self._is_routed:
            return self._routed().callback
        return self._estimator._get_manual_callback_params(self._named.get("sample_weight"))


def _groups_request(routing: Any) -> bool | str | None:
    return routing.split.requests.get("groups") if isinstance(routing, MetadataRequest) else None


def _takes_weights(scorer: Any) -> bool:
    parameters = inspect.signature(scorer).parameters.values()
    return any(p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in parameters)
