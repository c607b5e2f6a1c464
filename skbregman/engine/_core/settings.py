"""An estimator's solver options, and how they drive the loop."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from .line_search import LineSearch
from .loop import Callback, iterate
from .result import Result, as_history
from .surrogate import Method, P

# In so many accelerated steps, a fit has usually found the basin that it will end in.
FIRST_RUN = 40


class Settings(NamedTuple):
    """An estimator's solver options, resolved. A `step_size` of None is a line search.

    The tuned solver may leave a residual of `slack` times the penalty's threshold, if that is more
    than `tol`. Such a fit is exact for a penalty whose weights are off by no more than that share.
    """

    step_size: float | None = None
    acceleration: str | None = "auto"
    tol: float = 1e-6
    max_iter: int = 1000
    callback: Callback | None = None
    slack: float = 0.0

    @property
    def is_automatic(self) -> bool:
        """Whether the user left both the step size and the acceleration to the solver."""
        return self.step_size is None and self.acceleration == "auto"

    def run_exact(self, surrogate: Method[P], start: P) -> tuple[Result, P]:
        """Run the loop with a surrogate that needs no step size."""
        return iterate(
            surrogate, start, 0.0, tol=self.tol, max_iter=self.max_iter, callback=self.callback
        )

    def run_first_order(
        self,
        surrogate: Method[P],
        start: P,
        lipschitz: float,
        best: str = "first",
        polish: Callable[[P], P] | None = None,
    ) -> tuple[Result, P]:
        """Run the loop, given the safe inverse step and the acceleration that "auto" stands for.

        Under "auto", a run that is slow to converge also jumps ahead now and then, by `polish`.
        """
        searches, automatic = self.step_size is None, self.acceleration == "auto"
        rho = (
            lipschitz
            if self.step_size is None
            else float(np.clip(lipschitz / self.step_size, 1e-300, 1e300))
        )
        length = FIRST_RUN if polish and automatic else self.max_iter
        rows: list[tuple[float, ...]] = []
        for jumps in count():
            result, point = iterate(
                surrogate,
                start,
                LineSearch(rho) if searches else rho,
                tol=self.tol,
                max_iter=min(length, self.max_iter - len(rows)),
                acceleration=best if automatic else self.acceleration,
                callback=self.callback,
            )
            if polish is None or result.status != "max_iter" or len(rows) + length >= self.max_iter:
                break
            rows += result.history.tolist()
            # The runs get longer, in case the jumps do not help.
            start, rho, length = polish(point), result.inverse_step, 2 ** (jumps + 2)
        if rows:
            result = replace(result, history=as_history(rows + result.history.tolist()))
        return result, point
