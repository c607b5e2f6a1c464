"""The fitted attributes of a problem's solution, and the check of a stored fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._numerics.linalg import EPS
from ..._util.typing import Array
from ...engine._core.certificate import Diagnostics
from ...engine._core.smooth import SmoothPoint
from ...engine._path.solver import LLASolver, PathSolver, Solution, ThresholdingSolver
from ...penalties import BlockPenalty
from .fitted import Attributes, data_attributes, group_attributes
from .problem import Problem
from .reviews import warn_of_collinearity, warn_of_units

# Beyond this ratio of column sizes, a step of thresholding moves the small ones by less than the
# default tol can see.
UNEVEN_COLUMNS = 1e3


def known_attributes(problem: Problem) -> Attributes:
    """Those that do not depend on alpha."""
    return data_attributes(problem.data) | problem.estimates


def predictive_attributes(
    problem: Problem, alpha: float, coef: Array, intercept: Array
) -> Attributes:
    """Those that predictions need. `coef` has a row for each output."""
    kind, attributes = problem.kind, {"alpha_": alpha, "coef_": coef, "intercept_": intercept}
    if kind.flat and len(coef) == 1:
        attributes |= {"coef_": coef[0], "intercept_": float(intercept[0])}
    further = kind.describe(problem, coef) if kind.describe else {}
    return known_attributes(problem) | attributes | further


def _is_near_rounding(problem: Problem, residual: float, features: Array, coef: Array) -> bool:
    """Whether storing a converged fit in the units of the data could change its certificate."""
    model, tol = problem.model, problem.choice.settings.tol
    # The tuned solver aims lower than this, and stops here only if rounding holds it back.
    held_back = problem.choice.run.has_compiled_path and residual > tol / 2
    offset = np.abs(coef * model.design.center[features]).sum()
    return bool(held_back or EPS * offset > tol * model.loss.null.unit)


def _stored_residual(
    problem: Problem,
    solver: PathSolver,
    penalty: BlockPenalty,
    point: SmoothPoint,
    rho: Array | float,
) -> float:
    """The residual for a stored `rho`, which has no entry for the intercept."""
    steps = rho
    if isinstance(rho, np.ndarray):
        problem.model.features(steps := problem.model.rho.copy())[:] = rho
    return float(solver.residual(penalty, point, steps))


def _diagnostics(
    solver: PathSolver,
    penalty: BlockPenalty,
    point: SmoothPoint,
    status: str,
    rho: Array | float,
    residual: float,
    objective: float,
    coef: Array,
) -> Diagnostics:
    return Diagnostics(
        status,
        rho,
        float(residual),
        solver.stationarity_gap(penalty, point, residual),
        int(np.count_nonzero(coef)),
        solver.locally_convex(penalty, point),
        objective=float(objective),
        convex=solver.convex(penalty),
    )


def report(problem: Problem, solver: PathSolver, solution: Solution) -> Attributes:
    """All the attributes of a solution, with its certificate."""
    (result, point, penalty, rho, step_size), model = solution, problem.model
    features, coefs, intercepts = problem.unscaled(
        np.array([penalty.alpha]), *model.in_use(point.x)
    )
    attributes = predictive_attributes(
        problem, penalty.alpha, model.spread(features, coefs[0]), intercepts[0]
    )
    attributes |= group_attributes(problem.data, model.features(point.x), attributes["coef_"])
    if isinstance(rho, np.ndarray):
        rho = model.features(rho).reshape(attributes["coef_"].shape).copy()
    tol = problem.choice.settings.tol
    if result.converged and _is_near_rounding(problem, result.residual, features, coefs[0]):
        stored = model.stored_point(attributes["coef_"], attributes["intercept_"])
        residual = _stored_residual(problem, problem.new_solver(), penalty, stored, rho)
        result = result if residual <= tol else replace(result, status="stalled", residual=residual)
    figures = result.residual, result.objective, coefs
    diagnostics = _diagnostics(solver, penalty, point, result.status, rho, *figures)
    attributes |= problem.choice.report(result, diagnostics, step_size)
    if issubclass(run := problem.choice.run, ThresholdingSolver):
        warn_of_units(model.design, problem.choice.name, UNEVEN_COLUMNS)
    if run.has_compiled_path or issubclass(run, ThresholdingSolver | LLASolver):
        warn_of_collinearity(model, penalty, point)
    return attributes | problem.kind.review(problem, penalty, point)


def fit_at(problem: Problem, alpha: float, start: Array | None = None) -> Attributes:
    """The `report` of a fit, from the given coordinates if there are any."""
    solver = problem.new_solver()
    return report(problem, solver, solver.fit(alpha, start))


def certificate(
    problem: Problem,
    alpha: float,
    coef: Array,
    intercept: Array | float,
    rho: Array | float,
    status_of: Callable[[float], str],
) -> Diagnostics:
    """That of stored coefficients, with the status that its residual earns."""
    model, solver, penalty = problem.model, problem.new_solver(), problem.penalty.at(alpha)
    if model.shape[0] != len(np.atleast_2d(coef)):
        raise ValueError("y must have as many columns as it had in the fit.")
    point = model.stored_point(coef, intercept)
    residual = _stored_residual(problem, solver, penalty, point, rho)
    figures = residual, solver.objective(penalty, point)
    return _diagnostics(solver, penalty, point, status_of(residual), rho, *figures, coef)
