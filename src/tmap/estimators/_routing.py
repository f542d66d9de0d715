"""Metadata routing from the CV classes to their splitter and their scorer."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any

from sklearn import get_config
from sklearn.utils.metadata_routing import (
    MetadataRequest,
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
)

from tmap._input.splits import Split, make_splits
from tmap.estimators._data import Data


def router(estimator: Any) -> MetadataRouter:
    """The estimator's own requests, its splitter's and, if it has `scoring`, its scorer's."""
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
    return routes


class Metadata:
    """What one call of `fit` or `score` was given, sorted by who is to get it.

    `params` are the keywords that the method does not name, and need routing to be on.
    """

    def __init__(
        self,
        estimator: Any,
        method: str,
        params: Mapping[str, Any],
        sample_weight: Any,
        groups: Any = None,
    ) -> None:
        self._estimator, self._weights, self._groups = estimator, sample_weight, groups
        self._routed: Any = None
        if get_config()["enable_metadata_routing"]:
            routes = estimator.get_metadata_routing()
            routes.validate_metadata(method=method, params=params)
            given = {**params, "sample_weight": sample_weight, "groups": groups}
            self._routed = routes.route_params(caller=method, params=given)
        elif params:
            raise ValueError(
                f"{type(estimator).__name__}.{method} got {sorted(params)}: extra keyword "
                "arguments are only supported if enable_metadata_routing=True in sklearn.set_config"
            )

    def splits(self, splitter: Any, data: Data) -> list[Split]:
        """`groups` needs no request: the splitter gets it unless it declined, or named another."""
        groups = self._groups
        if self._routed is not None:
            if _groups_request(get_routing_for_object(splitter)) is False:
                groups = None
            others = dict(self._routed.splitter.split)
            groups = others.pop("groups", groups)
            splitter = SimpleNamespace(split=partial(splitter.split, **others))
        return make_splits(splitter, data.X, data.y, groups, stratify=False)

    def for_scorer(self, scorer: Any) -> dict[str, Any]:
        """A name or a plain function can make no request, so it shares the estimator's weights."""
        if self._routed is not None:
            if hasattr(self._estimator.scoring, "get_metadata_routing"):
                return dict(self._routed.scorer.score)
            if not _takes_weights(scorer):
                return {}
        return {} if self._weights is None else {"sample_weight": self._weights}


def _groups_request(routing: Any) -> bool | str | None:
    return routing.split.requests.get("groups") if isinstance(routing, MetadataRequest) else None


def _takes_weights(scorer: Any) -> bool:
    parameters = inspect.signature(scorer).parameters.values()
    return any(p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in parameters)
