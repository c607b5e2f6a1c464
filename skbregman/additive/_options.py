"""The arguments of an AdditiveModel and of its estimator, in terms of the columns of X."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import clone

from .._input.inputs import Inputs
from .._util.checks import listed
from .._util.typing import Array
from .._util.warnings import warn
from ..estimators.is_nonneg_regressor import ISNonnegRegressor
from ..model_selection._settings import lasso_parameters
from ..penalties import check_penalty_weights, resolve_shape
from ._screening import Pairing
from ._variables import Factor, Number, Variable

# These parameters of the estimator have no meaning for curves, and are given their defaults.
UNUSED = ("penalty", "gamma", "cap", "feature_groups", "standardize")
# A larger value would overflow in a difference or a square.
LARGEST_VALUE = 1e145


def lasso_of(estimator: Any) -> Any:
    """A copy of the estimator that fits a lasso to any columns."""
    if isinstance(estimator, ISNonnegRegressor):
        raise ValueError(
            "ISNonnegRegressor finds amounts of known spectra, and has no curves. For the same "
            "divergence with a log link, use SparseRegressor(loss='gamma')."
        )
    resolve_shape(estimator.penalty, estimator.gamma)
    own, defaults = estimator.get_params(deep=False), type(estimator)().get_params(deep=False)
    bounds = own.get("bounds")
    if own.get("positive") or not (bounds is None or all(side is None for side in bounds)):
        raise ValueError(
            "A curve has no one coefficient for the estimator's positive or bounds to limit. Pass "
            "monotonic_cst to AdditiveModel instead."
        )
    if not own.get("fit_intercept", True):
        raise ValueError("AdditiveModel centres its terms, so it needs fit_intercept=True.")
    lasso = lasso_parameters(estimator)
    changes = {name: defaults[name] for name in (*UNUSED, "penalty_weights") if name in own} | lasso
    harmless = {name: [repr(defaults[name]), repr(changes[name])] for name in changes}
    harmless.get("feature_groups", []).append(repr("columns"))
    if unused := [n for n in UNUSED if n in own and repr(own[n]) not in harmless[n]]:
        warn(
            "AdditiveModel fits a lasso to functions of its own, and tests each column whole. "
            f"It does not use the estimator's {', '.join(unused)}."
        )
    return clone(estimator).set_params(**changes)


def _place(option: str, column: Any, inputs: Inputs) -> int:
    if isinstance(column, str) and column in inputs.labels:
        return inputs.labels.index(column)
    if (
        isinstance(column, Integral)
        and not isinstance(column, bool)
        and 0 <= int(column) < inputs.count
    ):
        return int(column)
    raise ValueError(
        f"{option} names {column!r}, but the columns of X are {listed(inputs.labels)}."
    )


def _is_list(values: Any) -> bool:
    return np.iterable(values) and not isinstance(values, str | bytes | Mapping)


def check_interactions(interactions: Any, inputs: Inputs) -> Pairing:
    if isinstance(interactions, str) and interactions == "auto":
        return Pairing(np.inf)
    if (
        isinstance(interactions, Integral)
        and not isinstance(interactions, bool)
        and int(interactions) >= 0
    ):
        return Pairing(int(interactions))
    if not (_is_list(interactions) and all(_is_list(p) and len(p) == 2 for p in interactions)):
        raise ValueError(
            "interactions must be 'auto', the most pairs to keep (0 for none), or a list of pairs "
            f"of columns; got {interactions!r}."
        )
    places = [[_place("interactions", column, inputs) for column in pair] for pair in interactions]
    if twice := [inputs.labels[first] for first, second in places if first == second]:
        raise ValueError(f"interactions pairs the column {twice[0]!r} with itself.")
    chosen = tuple(dict.fromkeys((min(pair), max(pair)) for pair in places))
    return Pairing(len(chosen), chosen)


def check_directions(monotonic_cst: Any, inputs: Inputs) -> list[int]:
    """For each column, 1 or −1 if its effect must rise or fall, and otherwise 0."""
    directions = [0] * inputs.count
    if (mapping := inputs.as_mapping(monotonic_cst)) is not None:
        for column, direction in mapping.items():
            directions[_place("monotonic_cst", column, inputs)] = direction
    elif monotonic_cst is not None:
        directions = list(monotonic_cst) if _is_list(monotonic_cst) else []
    if len(directions) != inputs.count or not all(
        np.ndim(d) == 0 and d in (-1, 0, 1) for d in directions
    ):
        raise ValueError(
            f"monotonic_cst must have 1, -1 or 0 for each of the {inputs.count} columns of X, or "
            f"be a dict of those by column; got {monotonic_cst!r}."
        )
    return [*map(int, directions)]


def check_prices(estimator: Any, inputs: Inputs) -> Array:
    """The estimator's penalty weight for each column."""
    plain = Inputs(inputs.count, inputs.names)
    given = plain.by_column("penalty_weights", estimator.penalty_weights, 1.0)
    return check_penalty_weights("penalty_weights", given, inputs.count)


def make_variables(
    columns: Sequence[Array],
    inputs: Inputs,
    weights: Array,
    directions: Sequence[int],
    ordered: Sequence[bool],
) -> list[Variable]:
    """A factor is read as a number if it has two categories, or is ordered and monotone."""
    variables: list[Variable] = []
    for j, (values, direction, name) in enumerate(zip(columns, directions, inputs.labels)):
        categories = inputs.categories(j)
        if categories is not None and direction and not ordered[j]:
            raise ValueError(
                f"monotonic_cst names {name!r}, whose categories have no order. Convert it to "
                "numbers, or to ordered categories."
            )
        if np.fmax.reduce(np.abs(values), initial=0.0) > LARGEST_VALUE:
            raise ValueError(f"Column {name!r} of X is too large to square in float64; rescale it.")
        is_factor = categories is not None and len(categories) > 2 and not direction
        variables.append((Factor if is_factor else Number)(j, values, weights, direction))
    return variables
