"""The alphas of a path: an automatic grid, how it is made longer, and how it is paced.

Two estimators do not start at the null model. Tukey's grid starts where its robust start loses its
last feature. Itakura-Saito regression without an intercept always needs some feature, so its grid,
like its automatic alpha, starts where the coefficients are about halved.

A path is saturated once its coefficients are as many as the distinct rows, or once it explains
99.9% of the loss, if it is a classifier's or has over half that many coefficients.
"""

from __future__ import annotations

import math
from numbers import Integral
from typing import Any

import numpy as np

from .._util.checks import as_numbers, check_count
from .._util.typing import Array
from ..engine._path.solver import Start
from ..estimators._shared.alpha_rule import AlphaRule
from ..estimators._shared.problem import Problem
from ._walk import Walk, row_count

# No search gains from a finer automatic grid, and the time and memory grow with its size.
MOST_ALPHAS = 100_000
# An automatic grid ends at this share of its first alpha. With more features than rows, lower
# alphas mostly interpolate.
WIDE_EPS, TALL_EPS = 1e-2, 1e-3
# A grid that is extended for missing effects ends at this share of the alpha that lets them in,
# since the best alpha for prediction is lower than that.
PAST_SIGNAL = 0.1
# A grid is looked at after each of so many parts, of at least the second many alphas. Such a part
# is called a stride.
STRIDES, SHORTEST_STRIDE = 10, 4


def check_alphas(alphas: Any) -> int | Array:
    """A number of alphas, or given ones in falling order."""
    if isinstance(alphas, Integral) or np.ndim(alphas) == 0:
        check_count("alphas, unless it is a list,", alphas)
        if int(alphas) > MOST_ALPHAS:
            raise ValueError(f"alphas must be a count of at most {MOST_ALPHAS:,}; got {alphas:,}.")
        return int(alphas)
    values = as_numbers("alphas", alphas)
    if values.ndim != 1 or len(values) == 0 or values.min() < 0:
        raise ValueError(
            f"alphas must be a count, or a list of nonnegative numbers; got {alphas!r}."
        )
    return np.sort(values)[::-1].copy()


def automatic_grid(walk: Walk, count: int, eps: float | None) -> Array:
    """Alphas evenly spaced in the logarithm, from the lowest that gives the null model."""
    if eps is None:
        wide = walk.problem.model.design.n_features > row_count(walk.problem)
        eps = WIDE_EPS if wide else TALL_EPS
    steps = np.arange(count, dtype=np.intp) / max(count - 1, 1)
    return (walk.solver.alpha_max * (1 + 1e-9) or 1.0) * eps**steps


def extended(alphas: Array, end: float, count: int) -> Array:
    """An automatic grid, continued to `end` as if it had only `count` alphas in all."""
    span = math.log(end / alphas[-1])
    added = math.ceil((count - 1) * span / math.log(end / alphas[0]))
    return np.append(alphas, alphas[-1] * np.exp(span * np.linspace(0, 1, added + 1)[1:]))


def end_for_signal(rule: AlphaRule, last: Start) -> float | None:
    """The end of a longer grid, if real effects are still missing from its last fit."""
    lower = rule.signal_below(last)
    return None if lower is None else PAST_SIGNAL * lower


def end_above_noise(rule: AlphaRule, last: Start) -> float | None:
    """`end_for_signal`, for a grid that has ended before the noise could enter."""
    return end_for_signal(rule, last) if not rule.separable and rule.is_above_noise(last) else None


def stride_of(count: int) -> int:
    return max(count // STRIDES, SHORTEST_STRIDE)


def work_of(problem: Problem) -> int:
    """A measure of what one alpha costs: the entries of X, for each output."""
    model = problem.model
    return model.design.X.entries * model.shape[0] * (1 if model.loss.quadratic else 3)


def leap_of(problem: Problem, stride: int) -> int:
    """How many alphas to solve between two returns to Python, in whole strides.

    On a small table a return costs more than the alphas that an early end could save.
    """
    compiled = problem.choice.run.has_compiled_path
    return stride * min(max(compiled * 100_000 // max(work_of(problem), 1), 1), STRIDES)


def passes_of_path(alphas: int | Array, eps: float | None = None) -> float:
    """Roughly what a least-squares path on tall data costs, in passes over X.

    It grows with the square of the factors of ten that it spans, as ever more columns are used.
    """
    if isinstance(alphas, int):
        count, span = alphas, eps or TALL_EPS
    else:
        count, span = len(alphas), max(alphas[-1] / (alphas[0] or 1.0), TALL_EPS)
    return min(10 * math.log10(span) ** 2, 4 * count)
