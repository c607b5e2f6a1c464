"""The one loop: iteration, momentum restarts, stopping, history and callbacks."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..._numerics.runtime import stop_if_cancelled
from ..._util.checks import as_numbers, check_choice, check_count, check_flag, check_number
from ...bregman import Euclidean
from .accelerations import ROUNDING, SCHEMES, Plain, Trial
from .line_search import LineSearch, StepControl
from .result import Iterate, Result, as_history
from .surrogate import Method, P, Point, Surrogate, as_method

Callback = Callable[[Iterate], Any]

# A run has stalled after so many iterations without progress. Momentum can hide progress for a
# long time, but an exact step that gains nothing will gain nothing again.
PATIENCE = 200
EXACT_PATIENCE = 3


class _Safeguard:
    """Restarts the momentum whenever it hurts."""

    def __init__(self, scheme: Plain) -> None:
        # The last iterate that came from a plain step, with its objective and residual.
        self.point, self.objective, self.residual = scheme.point, scheme.objective, math.inf
        self.began = 0

    def find(self, scheme: Plain, control: StepControl) -> tuple[Plain, Trial]:
        trial = control.find(scheme)
        noise = ROUNDING * abs(scheme.objective)
        if trial.momentum < 1 and not (
            trial.finite and trial.objective <= scheme.objective + noise
        ):
            scheme.restart()
            trial = control.find(scheme)
        if (
            scheme.averages
            and trial.momentum == 1
            and trial.objective > self.objective + 100 * noise
        ):
            # The averages only looked better because they broke a constraint. Go on without them.
            scheme = Plain(scheme.surrogate, self.point, self.objective, scheme.mu)
            trial = control.find(scheme)
        return scheme, trial

    def review(self, scheme: Plain, trial: Trial, residual: float, tol: float, age: int) -> None:
        if trial.momentum == 1:
            self.point, self.objective, self.residual = trial.point, trial.objective, residual
            self.began = age
        elif scheme.averages and (
            residual <= max(tol, 0.1 * self.residual) or age >= 2 * self.began + 20
        ):
            # An average forgets its early terms only like 1/t², unless it is begun afresh.
            scheme.restart()


def iterate(
    surrogate: Method[P],
    start: P,
    inverse_step: LineSearch | float,
    *,
    tol: float,
    max_iter: int,
    acceleration: str | None = None,
    strong_convexity: float = 0.0,
    initial_momentum: float = 1.0,
    safeguard: bool = True,
    callback: Callback | None = None,
) -> tuple[Result, P]:
    """`minimize` without its checks, from and to points that keep what is known about them."""
    rows: list[tuple[float, ...]] = []
    with np.errstate(all="ignore"):
        point, objective = start, surrogate.objective(start)
        scheme = SCHEMES[acceleration](
            surrogate, point, objective, strong_convexity, initial_momentum
        )
        control = StepControl(inverse_step, safeguard)
        guard = _Safeguard(scheme) if safeguard and acceleration else None
        status, rho, residual, lowest, idle = "max_iter", control.rho, math.inf, math.inf, 0
        patience = EXACT_PATIENCE if surrogate.majorizes and not acceleration else PATIENCE
        for count in range(1, max_iter + 1):
            stop_if_cancelled()
            if guard is None:
                trial = control.find(scheme)
            else:
                if count == max_iter and scheme.averages:
                    scheme.restart()
                scheme, trial = guard.find(scheme, control)
            total = trial.inverse_step + strong_convexity
            new = cast(P, trial.point)
            reached = surrogate.residual(new, total) if trial.finite else math.inf
            if not math.isfinite(reached):
                status = "diverged"
                break
            decrease = objective - trial.objective
            error = surrogate.step_error(point, new, total, decrease)
            scheme.accept(trial)
            point, objective, rho, residual = new, trial.objective, trial.inverse_step, reached
            row = objective, residual, rho, trial.momentum, trial.margin, error, decrease
            rows.append(row)
            stop = callback is not None and callback(
                Iterate(count, point.x, trial.lookahead.x, trial.anchor.x, *row)
            )
            averaged = guard is not None and scheme.averages and trial.momentum < 1
            active = residual < 0.999 * lowest or abs(decrease) > ROUNDING * abs(objective)
            idle, lowest = (0, min(residual, lowest)) if active else (idle + 1, lowest)
            if residual <= tol and not averaged:
                status = "converged"
                break
            if stop or (idle >= patience and not averaged):
                status = "stopped" if stop else "stalled"
                break
            if guard is not None:
                guard.review(scheme, trial, residual, tol, count)
    surrogate.end_run()
    return Result(point.x, status, objective, residual, rho, as_history(rows)), point


def _check_contract(surrogate: Method, start: Point, rho: float) -> None:
    """Refuse a surrogate whose first step shows that its three methods do not agree."""
    name = surrogate.label
    value = surrogate.objective(start)
    if np.ndim(value) or value is None:
        raise ValueError(f"{name}.objective must return a number; got {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"The objective is {value} at x0. Start inside its domain.")
    if not math.isfinite(surrogate.geometry(start.x)):
        raise ValueError(f"x0 is outside the domain of {type(surrogate.geometry).__name__}.")
    if surrogate.exact_gap:
        return
    slack = 1e-7 * abs(value)
    gap = surrogate.gap(start, start)
    if np.ndim(gap) or gap is None or not abs(gap) <= slack:
        raise ValueError(f"{name}.gap(point, point) must be zero; got {gap!r}.")
    before = start.x.copy()
    image = surrogate.image(start, start, rho)
    if not np.array_equal(before, start.x):
        raise ValueError(f"{name}.step changed its argument in place. It must return a new array.")
    terms = (
        surrogate.objective(image),
        -surrogate.gap(image, start),
        rho * surrogate.geometry.divergence(image.x, start.x),
    )
    if sum(terms) > value + slack + 1e-7 * sum(map(abs, terms)):
        raise ValueError(
            f"{name}.step does not minimise its surrogate: the first step raised it from "
            f"{value:.6g} to {sum(terms):.6g}. Check step against objective, gap and geometry."
        )


def minimize(
    surrogate: Surrogate,
    x0: ArrayLike,
    *,
    inverse_step: LineSearch | float | None = None,
    acceleration: str | None = None,
    strong_convexity: float = 0.0,
    initial_momentum: float = 1.0,
    safeguard: bool | None = None,
    tol: float = 1e-6,
    max_iter: int = 10_000,
    callback: Callback | None = None,
) -> Result:
    """Minimise an objective by repeatedly minimising its Bregman surrogate.

    Parameters
    ----------
    surrogate : Surrogate
    x0 : array-like
        The start, at which the objective must be finite.
    inverse_step : float or LineSearch, optional
        The paper's ρ. A number is absolute and fixed. The default is ``LineSearch()``, or zero for
        the plain iteration of a surrogate that majorises the objective, as DC and LLA do.
    acceleration : {None, "first", "second"}, default=None
        The first needs Euclidean geometry. The second works in any.
    strong_convexity : float, default=0.0
        The paper's μ₀. If ψ₀ is known to be this convex, the accelerations converge linearly.
    initial_momentum : float, default=1.0
        The paper's θ₀, in (0, 1].
    safeguard : bool, optional
        Whether to restart the momentum when it hurts, end the second acceleration on a plain
        step, and cut a fixed step that fails to descend. By default it is on with a line search
        that carries ρ over, and off otherwise, which gives the algorithms as printed.
    tol : float, default=1e-6
        Stop when the fixed-point residual, in the units of the gradient, is at most this.
    max_iter : int, default=10_000
    callback : callable, optional
        Called with an :class:`Iterate` after each iteration. A true value stops the loop.

    Returns
    -------
    Result
        Check its `status`: the loop does not warn.

    Raises
    ------
    ValueError
        For a bad argument, or a surrogate that breaks its contract.

    Examples
    --------
    >>> import numpy as np
    >>> from skbregman.engine import GradientDescent, Smooth, minimize
    >>> f = Smooth(lambda x: np.cosh(x - 2).sum(), lambda x: np.sinh(x - 2))
    >>> result = minimize(GradientDescent(f), [0.0, 5.0], acceleration="first")
    >>> result.status, result.x.round(4)
    ('converged', array([2., 2.]))
    """
    if not isinstance(surrogate, Surrogate):
        raise ValueError(f"surrogate must be an instance of Surrogate; got {surrogate!r}.")
    check_choice("acceleration", acceleration, tuple(SCHEMES))
    check_number("strong_convexity", strong_convexity)
    check_number("initial_momentum", initial_momentum, 0.0, 1.0, "(]")
    check_number("tol", tol)
    check_count("max_iter", max_iter)
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function; got {callback!r}.")
    if acceleration is None and (strong_convexity or initial_momentum != 1):
        raise ValueError("strong_convexity and initial_momentum need an acceleration.")
    if acceleration == "first" and not isinstance(surrogate.geometry, Euclidean):
        raise ValueError("The first acceleration needs Euclidean geometry; use 'second'.")
    needs_no_step = surrogate.majorizes and acceleration is None
    if inverse_step is None:
        inverse_step = 0.0 if needs_no_step else LineSearch()
    if not isinstance(inverse_step, LineSearch):
        check_number("inverse_step", inverse_step, ends="[)" if needs_no_step else "()")
    if safeguard is None:
        safeguard = isinstance(inverse_step, LineSearch) and inverse_step.carry
    check_flag("safeguard", safeguard)
    x = as_numbers("x0", x0).copy()
    if x.size == 0:
        raise ValueError("x0 is empty.")
    method = as_method(surrogate)
    start = method.make_point(x)
    with np.errstate(all="ignore"):
        _check_contract(method, start, StepControl(inverse_step, safeguard).rho)
    return iterate(
        method,
        start,
        inverse_step,
        tol=tol,
        max_iter=max_iter,
        acceleration=acceleration,
        strong_convexity=strong_convexity,
        initial_momentum=initial_momentum,
        safeguard=safeguard,
        callback=callback,
    )[0]
