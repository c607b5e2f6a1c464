"""Few features that predict nearly as a given linear model does."""

from __future__ import annotations

from .._util.typing import Array
from ..engine._core.settings import Settings
from ..engine._linear.linear_model import LinearModel
from ..engine._path.coordinate import CoordinateSolver
from ..engine._path.solver import Start
from ..estimators._shared.problem import Problem
from ..families import SquaredError

# Each alpha is the first of these times the last, down to the second times the highest.
STEP, LOWEST = 0.85, 1e-9
# However weak the model is, no more than this share of its gain over a constant is given up.
MOST_LOST = 0.1


def sparse_form(
    lasso: Problem, coef: Array, intercept: Array, allowed: float
) -> tuple[Array, Array, bool]:
    """The first fit on a lasso path of the model's own predictions that is near enough to them.

    That is within the `allowed` rise of the mean loss, if the model were true. Also return whether
    the fit converged. If none is near enough, the model is returned as it is.
    """
    model, design = lasso.model, lasso.model.design
    target = model.point(model.from_user(coef, intercept))
    loss = SquaredError().bind(target.predictor, design.weights, design.scaling.intercept)
    mimic = LinearModel(design, loss, shared=model.shared)
    solver = CoordinateSolver(
        mimic, lasso.penalty.replace(fixed_ridge=None, l1_ratio=1.0), Settings()
    )

    alpha, start = solver.alpha_max, Start()
    allowed = min(allowed, MOST_LOST * model.gap_between(model.null, target))
    while alpha >= LOWEST * solver.alpha_max and alpha:
        result, found, *_ = solver.solve(alpha, start)
        x = design.from_user(*mimic.to_user(found.x)).ravel()
        if model.gap_between(model.point(x, found.predictor + loss.center), target) <= allowed:
            return *model.to_user(x), result.converged
        start, alpha = Start(found, alpha), STEP * alpha
    return coef, intercept, True
