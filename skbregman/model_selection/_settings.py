"""The settings of a search's other parameters, each posed as a problem on all the rows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid
from sklearn.pipeline import Pipeline

from .._input.alignment import RowOrderWarning, warn_if_reordered
from .._input.data import Data
from .._input.features import to_fit
from .._util.typing import Matrix
from .._util.warnings import muted
from ..design import read_in_step
from ..estimators._shared.fitted import fitted_copy
from ..estimators._shared.problem import Prepared, Problem
from ..families import Calibration
from ._path import at_alpha, pose
from ._routing import Metadata
from ._steps import Steps, final_step

Parameters = dict[str, Any]

# MCP with these gammas is between its usual shape and the lasso.
GAMMAS = (30.0, 10.0)
# At its first alpha, an elastic net's ridge is so many times the loss's curvature. The first shares
# effects among correlated features. The second is nearly a pure ridge.
RIDGES = (3.0, 100.0)
# Nothing that comes before the penalty, such as the scaling or a robust start, depends on these.
PENALTY_PARAMETERS = ("penalty", "gamma", "l1_ratio", "ridge", "cap", "rest_weight")


class Given(NamedTuple):
    """The arguments of a search's `fit`. Of Dask's collections, only X is left lazy."""

    X: Matrix
    y: Any
    metadata: Metadata

    @classmethod
    def of(cls, X: Matrix, y: Any, *by_row: Any) -> Given:
        """`by_row` is the weights, the groups, the offset and the strata."""
        X, y, weights, groups, offset, strata = read_in_step(X, y, *by_row)
        X = to_fit(X)
        warn_if_reordered(
            X, y=y, sample_weight=weights, groups=groups, offset=offset, strata=strata
        )
        return cls(X, y, Metadata(y, weights, groups, offset=offset, strata=strata))


class Origin(NamedTuple):
    """What settings share if they differ only in `PENALTY_PARAMETERS`.

    Attributes
    ----------
    others : dict
        The identities of their other parameters.
    fitted, data
        The estimator with its transformers fitted to all the rows, and the rows after them.
    """

    others: Parameters
    fitted: Any
    data: Data


class Setting(NamedTuple):
    """One combination of parameters.

    Attributes
    ----------
    steps : Steps
        The unfitted estimator or pipeline.
    final : estimator
        An unfitted copy of its last step, with what the library chose, whose `problem` this is.
    calibration : Calibration or None
        If given, other rows take this, and do not estimate their own.
    """

    parameters: Parameters
    steps: Steps
    origin: Origin
    final: Any
    problem: Problem
    calibration: Calibration | None = None

    def validated(self, given: Data) -> Data:
        return self.final._validate(given)

    def posed_on(self, rows: Data | Prepared) -> Problem:
        """The same problem on other rows, which have been validated."""
        problem = self.final._pose_on(rows, self.problem.choice, self.calibration)
        return problem.sparing_free(self.problem.estimates.get("_ridge_spares_free"))


def _prefixed(estimator: Any, parameters: Parameters) -> Parameters:
    """Parameters of the last step, by their names in the whole estimator."""
    prefix = f"{estimator.steps[-1][0]}__" if isinstance(estimator, Pipeline) else ""
    return {prefix + name: value for name, value in parameters.items()}


def _setting(
    estimator: Any, parameters: Parameters, given: Given, automatic: bool, last: Setting | None
) -> Setting:
    """It takes over what the `last` setting has prepared, if it can."""
    estimator = clone(estimator)
    if parameters:
        estimator.set_params(**clone(parameters, safe=False))
    steps, final = (
        Steps.of(estimator, given.metadata),
        at_alpha(final_step(estimator), "auto" if automatic else 1.0),
    )
    shapes = _prefixed(estimator, dict.fromkeys(PENALTY_PARAMETERS))
    others = {name: id(value) for name, value in parameters.items() if name not in shapes}
    if last is not None and last.origin.others == others:
        origin, problem = last.origin, pose(final, last.problem.prepared)
    else:
        fitted, X = steps.fit_transform(given.X, given.y)
        known = given.metadata.for_model(final)
        origin = Origin(others, fitted, Data(X, given.y, steps.sample_weight, **known))
        with muted(RowOrderWarning):
            problem = pose(final, origin.data)
    with np.errstate(all="ignore"):
        if automatic and (ridged := problem.kind.rule(problem).ridged) is not problem:
            # The folds and the final fit are then given the same number.
            final, problem = fitted_copy(final, {"ridge": ridged.estimates["ridge_"]}), ridged
    return Setting(parameters, steps, origin, final, problem)


def lasso_parameters(estimator: Any) -> Parameters:
    """Those that give an estimator the l1 penalty."""
    capped = "cap" in estimator.get_params(deep=False)
    return {"cap": np.inf} if capped else {"penalty": "l1", "gamma": None}


def _automatic_grid(own: Setting) -> list[Parameters]:
    """From the lasso through shapes between to the estimator's own, and on to a ridge."""
    current = own.final.get_params(deep=False)
    if "cap" in current:
        caps = dict.fromkeys([np.inf, 4 * current["cap"], current["cap"]])
        return [{"cap": cap} for cap in caps]
    lasso = {"penalty": "l1", "gamma": None, "l1_ratio": 1.0}
    shape = {name: current[name] for name in lasso}
    grid = [lasso, *({**lasso, "penalty": "mcp", "gamma": gamma} for gamma in GAMMAS)]
    grid.append({**lasso, "penalty": "mcp"} if own.problem.penalty.shape.linear else shape)
    # A ridge has other units than a threshold, so the share that it needs depends on those of y.
    problem = pose(clone(own.final).set_params(**lasso), own.problem.prepared)
    model, variance = problem.model, problem.kind.rule(problem).column_variance
    curvature = model.loss.null.curvature * variance * model.alpha_unit**2
    with np.errstate(all="ignore"):
        top = problem.new_solver().alpha_max or curvature
    grid += [{**lasso, "l1_ratio": 1 / (1 + float(f"{r * curvature / top:.2g}"))} for r in RIDGES]
    return [setting for k, setting in enumerate([*grid, shape]) if setting not in grid[:k]]


def make_settings(estimator: Any, param_grid: Any, given: Given, automatic: bool) -> list[Setting]:
    """The settings of a `param_grid`. With an `automatic` grid, the library may add some."""
    last, settings = None, []
    if isinstance(param_grid, str) and param_grid == "auto":
        last = _setting(estimator, {}, given, automatic, None)
        grid = [_prefixed(estimator, parameters) for parameters in _automatic_grid(last)]
    else:
        grid = [{}] if param_grid is None else _check_grid(estimator, param_grid)
    for parameters in grid:
        last = _setting(estimator, parameters, given, automatic, last)
        settings.append(last)
    return settings


def _check_grid(estimator: Any, param_grid: Any) -> list[Parameters]:
    form = "param_grid must be None, 'auto', a dict of lists or a list of such dicts"
    if not isinstance(param_grid, Mapping | list | tuple):
        raise ValueError(f"{form}; got {param_grid!r}.")
    try:
        grid = list(ParameterGrid(param_grid))
    except TypeError as error:
        raise ValueError(f"{form}. {error}") from error
    if not grid:
        raise ValueError(f"{form}; got {param_grid!r}.")
    (name,) = _prefixed(estimator, {"alpha": None})
    if any(name in parameters for parameters in grid):
        raise ValueError(f"param_grid has {name!r}, which the path covers. Pass alphas= instead.")
    return grid


def require_one_loss(settings: list[Setting]) -> None:
    """Refuse to compare settings by their own losses, if those are different functions."""
    first = settings[0].problem
    for setting in settings[1:]:
        other = setting.problem
        if repr(other.family) != repr(first.family) or not np.array_equal(
            other.data.weights, first.data.weights
        ):
            raise ValueError(
                f"The settings {settings[0].parameters} and {setting.parameters} have different "
                "losses, so their own scores cannot be compared. Pass scoring=, with "
                "criterion='cv'."
            )
