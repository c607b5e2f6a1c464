"""Fitted attributes, which are gathered first and set all at once.

So a fit that fails or is interrupted leaves the estimator as it was.
"""

from __future__ import annotations

import copy
from typing import Any, TypeVar

from ..._input.data import Data
from ..._util.typing import Array

Estimator = TypeVar("Estimator")
# None stands for an attribute that this fit does not have, though an earlier one may.
Attributes = dict[str, Any]


def store(estimator: Estimator, attributes: Attributes) -> Estimator:
    """Set the attributes on the estimator, and return it."""
    vars(estimator).update(attributes)
    for name in [name for name, value in attributes.items() if value is None]:
        delattr(estimator, name)
    return estimator


def fitted_copy(estimator: Estimator, attributes: Attributes) -> Estimator:
    """A copy of an unfitted estimator that has the attributes."""
    return store(copy.copy(estimator), attributes)


def data_attributes(data: Data) -> Attributes:
    """What a linear model records of its data."""
    had_offset = None if data.offset is None else True
    return data.inputs.attributes | {"_had_offset": had_offset, "_time_kind": data.time_kind}


def group_attributes(data: Data, features: Array, coef: Array) -> Attributes:
    """`groups_`, and `group_norms_` in the form of `coef`, from a row of coordinates an output."""
    if data.groups is None:
        return {"groups_": None, "group_norms_": None}
    norms = data.groups.norms(features).reshape(*coef.shape[:-1], -1)
    return {"groups_": data.groups.labels, "group_norms_": norms}
