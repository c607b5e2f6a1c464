"""Who gets the weights and other metadata of a search, with scikit-learn's routing on or off."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)
from sklearn.utils.validation import has_fit_parameter

from .._input.validation import check_weights
from .._util.typing import Array

# Keyword arguments of one call, each with an entry for each row.
Options = dict[str, Array]


def options_of_rows(options: Options, rows: Array) -> Options:
    return {name: values[rows] for name, values in options.items()}


def _is_routing() -> bool:
    return bool(get_config()["enable_metadata_routing"])


def declines(consumer: Any, method: str, name: str) -> bool:
    """Whether a method's request refuses some metadata, or wants it under another name."""
    if not _is_routing():
        return False
    routing = get_routing_for_object(consumer)
    if isinstance(routing, MetadataRouter):
        # A router keeps its own requests beside those of the objects that it routes to.
        routing = next((pair.router for key, pair in routing if key == "$self_request"), None)
    requests = getattr(getattr(routing, method, None), "requests", {})
    return requests.get(name) not in (None, True, name)


def accepted(consumer: Any, method: str, **metadata: Any) -> dict[str, Any]:
    """The metadata that is given, and that the method does not decline."""
    given = {name: value for name, value in metadata.items() if value is not None}
    return {name: value for name, value in given.items() if not declines(consumer, method, name)}


class Metadata:
    """The weights and the groups of one call to a search.

    Whoever can take `sample_weight` gets it, unless routing is on and its request says otherwise.
    """

    def __init__(self, y: Any, sample_weight: Any = None, groups: Any = None) -> None:
        self.groups = None if groups is None else np.asarray(groups)
        self._values: Options = {} if self.groups is None else {"groups": self.groups}
        if sample_weight is not None and (shape := np.asarray(y).shape):
            self._values["sample_weight"] = check_weights(sample_weight, shape[0])

    def for_fit(self, step: Any, method: str = "fit") -> Options:
        """For fitting an estimator, or a step of a pipeline."""
        return self.for_call(step, method, partial(has_fit_parameter, step, "sample_weight"))

    def for_call(self, consumer: Any, method: str, takes_weights: Callable[[], bool]) -> Options:
        """For one method of an estimator or a scorer."""
        options = self._requested(consumer, method) if _is_routing() else {}
        pending = "sample_weight" in self._values and "sample_weight" not in options
        if pending and not declines(consumer, method, "sample_weight") and takes_weights():
            options["sample_weight"] = self._values["sample_weight"]
        return options

    def _requested(self, consumer: Any, method: str) -> Options:
        asked = get_routing_for_object(consumer).consumes(method, set(self._values))
        mapping = MethodMapping().add(caller="fit", callee=method)
        router = MetadataRouter(owner="PathCV").add(consumer=consumer, method_mapping=mapping)
        routed = process_routing(router, "fit", **{name: self._values[name] for name in asked})
        return dict(routed.consumer[method])
