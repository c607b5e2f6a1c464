"""Drive a level solver: one fit, or a path on which each level starts from the last."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from ..._util.typing import Array
from .._working_set.batch_bounds import exact_point
from .levels import LevelSolver, Position, Solution


def fit_level(solver: LevelSolver, alpha: float, start: Array | None = None) -> Solution:
    """Solve one level, from given coordinates or else from where the solver likes."""
    if start is None:
        return solver.solve(alpha, Position())
    point = solver.model.point(solver.penalty.project(start))
    return solver.solve(alpha, Position(point, 0.0, given=True))


def follow(
    solver: LevelSolver, alphas: Iterable[float], stride: int | None = None
) -> Iterator[Solution]:
    """Solve falling levels in turn. After each `stride` of them, no work has been done ahead."""
    levels, position, done = tuple(map(float, alphas)), solver.path_start(), 0
    stride = stride or len(levels)
    while done < len(levels):
        for solution in solver.solve_leading(
            levels[done : done + stride - done % stride], position
        ):
            done += 1
            yield solution
        position = Position(exact_point(solver.model, solution.point), solution.penalty.alpha)
