"""The tuned solver, which works on a few columns at a time."""

from __future__ import annotations

from .._linear.linear_model import LinearModel
from .base import Workspace
from .least_squares import LeastSquaresWorkspace
from .newton_batches import NewtonWorkspace
from .tasks import TasksWorkspace


def make_workspace(model: LinearModel, tol: float, accelerate: bool = True) -> Workspace:
    """The workspace that suits the model's loss."""
    if not model.loss.quadratic:
        return NewtonWorkspace(model, tol, accelerate)
    kind = TasksWorkspace if model.shared else LeastSquaresWorkspace
    return kind(model, tol, accelerate)
