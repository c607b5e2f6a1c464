"""An estimator's solver options, and how they drive the loop."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .line_search import LineSearch
from .loop import Callback, iterate
from .result import Result
from .surrogate import Method, P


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
        self, surrogate: Method[P], start: P, lipschitz: float, best: str = "first"
    ) -> tuple[Result, P]:
        """Run the loop, given the safe inverse step and the acceleration that "auto" stands for."""
        rule: LineSearch | float = LineSearch(lipschitz)
        if self.step_size is not None:
            rule = float(np.clip(lipschitz / self.step_size, 1e-300, 1e300))
        return iterate(
            surrogate,
            start,
            rule,
            tol=self.tol,
            max_iter=self.max_iter,
            acceleration=best if self.acceleration == "auto" else self.acceleration,
            callback=self.callback,
        )
