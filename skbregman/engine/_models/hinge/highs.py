"""Calls to the linear programming solver HiGHS, which have a limit and can be interrupted."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...._numerics.linalg import dot
from ...._util.apart import call_apart
from ...._util.typing import Array, Matrix

_HIGHS = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "presolve": False,
}
# HiGHS does not notice Ctrl-C. A program that needs more seconds than the first of these is solved
# in a process that can be ended, and is given up after the second.
PATIENCE, TIME_LIMIT = 3.0, 900.0
# The simplex method is given up, for an interior point, after so many iterations for each variable.
ITERATIONS_A_VARIABLE = 50
# Where the classes can be separated, a guess may lie far out among many solutions, and one found
# from zero predicts better. So a guess is not used for so few equations, which cost little, nor if
# it shifts the objective by so much.
FEW_EQUATIONS, LARGEST_SHIFT = 100, 1e3


class Highs:
    """Solves a series of growing programs, whose optima are of about the given `size`."""

    def __init__(self, linprog: Callable[..., Any], size: float = 1.0) -> None:
        self._linprog, self._size, self._slow = linprog, size, False

    def _run(self, method: str, options: dict[str, Any], **program: Any) -> Any:
        solve = partial(self._linprog, method=method, **program)
        if not self._slow:
            result = solve(options=options | {"time_limit": PATIENCE})
            if "Time limit" not in result.message:
                return result
        self._slow = True
        return call_apart(partial(solve, options=options | {"time_limit": TIME_LIMIT}))

    def solve(self, objective: Array, matrix: Matrix, bounds: Array, guess: Array) -> Any:
        """The result of minimising over the null space of a matrix, within bounds.

        scipy gives HiGHS no start. But it begins with multipliers of zero, so a `guess` at them can
        be taken off the objective, which that does not change on the null space.
        """
        shift = matrix.T @ guess
        if len(guess) < FEW_EQUATIONS or not np.abs(shift).max() < LARGEST_SHIFT:
            guess, shift = np.zeros(len(guess)), 0.0
        program = {"c": objective - shift, "A_eq": matrix, "b_eq": np.zeros(matrix.shape[0])}
        limit = {"maxiter": 1000 + ITERATIONS_A_VARIABLE * len(objective)}
        for method, options in (("highs-ds", _HIGHS | limit), ("highs-ipm", limit)):
            result = self._run(method, options, bounds=bounds / self._size, **program)
            if result.status == 0:
                result.x, result.multipliers = result.x * self._size, result.eqlin.marginals + guess
                result.fun = dot(objective, result.x)
                return result
        raise RuntimeError(
            f"HiGHS could not solve the linear program of a DC step: {result.message} Columns of "
            "very different sizes can cause this, or a great many features in use. Try "
            "standardize=True, or a higher alpha."
        )
