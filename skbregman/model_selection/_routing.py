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
from .._util.checks import refuse_mask
from .._util.typing import Array

# Keyword arguments of one call, each with an entry for each row.
Options = dict[str, Array]


def options_of_rows(options: Options, rows: Array) -> Options:
    return {name: values[rows] for name, values in options.items()}


def _is_routing() -> bool:
    return bool(get_config()["enable_metadata_routing"])


def _request(consumer: Any, method: str, name: str) -> Any:
    """True, False, another name, or None if a method has said nothing of some metadata."""
    if not _is_routing():
        return None
    routing = get_routing_for_object(consumer)
    if isinstance(routing, MetadataRouter):
        # A router keeps its own requests beside those of the objects that it routes to.
        routing = next((pair.router for key, pair in routing if key == "$self_request"), None)
    return getattr(getattr(routing, method, None), "requests", {}).get(name)


def declines(consumer: Any, method: str, name: str) -> bool:
    """Whether a method's request refuses some metadata, or wants it under another name."""
    return _request(consumer, method, name) not in (None, True, name)


def accepted(consumer: Any, method: str, **metadata: Any) -> dict[str, Any]:
    """The metadata that is given, and that the method does not decline."""
    given = {name: value for name, value in metadata.items() if value is not None}
    return {name: value for name, value in given.items() if not declines(consumer, method, name)}


class Metadata:
    """All that one call to a search has for each row, beside X and y.

    Whoever can take `sample_weight` gets it, and the last step gets the offset and the strata,
    unless routing is on and its request says otherwise.
    """

    def __init__(self, y: Any, sample_weight: Any = None, groups: Any = None, **known: Any) -> None:
        refuse_mask("groups", groups)
        self.groups = None if groups is None else np.asarray(groups)
        self._values: Options = {} if self.groups is None else {"groups": self.groups}
        self._known = {name: values for name, values in known.items() if values is not None}
        self._untaken = set(self._known)
        if (sample_weight is not None or self._known) and (shape := np.asarray(y).shape):
            if sample_weight is not None:
                self._values["sample_weight"] = check_weights(sample_weight, shape[0])
            for name, values in zip(self._known, map(np.asarray, self._known.values())):
                self._values[name] = values if values.ndim else np.full(shape[0], values)

    def for_model(self, final: Any) -> dict[str, Any]:
        """The offset and the strata of the last step, which may want them under other names."""
        options, available = {}, self._values | self._known
        for name in ("offset", "strata"):
            request = _request(final, "fit", name)
            if (source := name if request in (None, True) else request) in available:
                options[name] = available[source]
                self._untaken.discard(source)
        return options

    def require_taken(self) -> None:
        """Refuse an offset or strata that every step and scorer has declined."""
        if self._untaken:
            raise TypeError(
                f"fit got {sorted(self._untaken)}, which no step or scorer requests. An "
                "alias must be one of sample_weight, groups, offset and strata."
            )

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
        self._untaken -= asked
        mapping = MethodMapping().add(caller="fit", callee=method)
        router = MetadataRouter(owner="PathCV").add(consumer=consumer, method_mapping=mapping)
        routed = process_routing(router, "fit", **{name: self._values[name] for name in asked})
        return dict(routed.consumer[method])
