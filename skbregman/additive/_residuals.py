"""Score tests: how hard a fit's residuals pull on a column, beside how hard chance would."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .._numerics.linalg import CHUNK, dot, matmul, solve_semidefinite
from .._numerics.runtime import stop_if_cancelled
from .._util.cached import cached
from .._util.typing import Array
from ..design import Block, Expansion, evaluate
from ..estimators._shared.problem import Problem
from ._elimination import Refit
from ._variables import Variable

# A column that has less than this share of a unit variance left is rounding error.
LEAST_VARIANCE = 1e-10
# A fit is taken to leave at least this share of the rows' degrees of freedom.
LEAST_FREEDOM = 0.2


class Residuals:
    """Those of one fit, on its own rows. A *score* is a squared pull over its variance by chance.

    With several outputs, their scores are added. The variance is the larger of two estimates: that
    of the squared residuals, and that which the loss's curvature implies. The first is too low
    where a few rows happen to fit well, and the second where the noise is uneven.

    Attributes
    ----------
    rows : ndarray
        The places of the rows among all.
    """

    def __init__(self, problem: Problem, coef: Array, intercept: Array) -> None:
        model, evidence, X = problem.model, problem.data.evidence, problem.data.X
        assert isinstance(X, Expansion)
        self._model, self.outputs, self.rows = model, len(coef), X.places
        x, shape = model.from_user(coef, intercept), (len(self.rows), -1)
        self._support, eta = model.in_use(x)[0], model.predictor_of(x)
        self._x = x.reshape(model.shape)
        slopes, weights = model.loss.slope(eta).reshape(shape), model.weights[:, None]
        self._bends = model.loss.newton_hessian(eta).diagonal.reshape(shape)
        self._shares = (self._bends + 1e-9 * model.loss.null.curvature * weights).sum(axis=1)
        self._shares /= self._shares.sum()
        self._slopes = slopes - np.outer(self._shares, slopes.sum(axis=0))
        freedom = max(1 - np.count_nonzero(coef) / len(coef) / evidence.size, LEAST_FREEDOM)
        observed = slopes**2 * evidence.units[:, None] / weights / freedom
        implied = (self._bends + 1e-9 * self._shares[:, None]) * evidence.units[:, None]
        self._totals = observed.sum(axis=0) + 1e-300
        self._variances = observed, implied * self._totals / implied.sum(axis=0)

    def _scores(self, pulls: Array, variances: Sequence[Array]) -> Array:
        """From a column of each for each output."""
        return (pulls**2 / (np.maximum(*variances) + LEAST_VARIANCE * self._totals)).sum(axis=-1)

    def mean(self, values: Array) -> float:
        """The mean by which a column is centred. Rows count by the loss's curvature."""
        return dot(self._shares, values)

    def of_columns(self, X: Expansion, coef: Array | None = None) -> Array:
        """The score of each column of some terms, once any `coef` that it has is taken away."""
        X = X.take(self.rows)
        raw = X.columns(None)
        means = raw.rmatvec(self._shares)[:, None]

        def spread(weights: Array) -> Array:
            squares = np.column_stack([X.squares(own) for own in weights.T])
            return np.abs(
                squares - means * (2 * raw.rmatvec(weights) - means * weights.sum(axis=0))
            )

        pulls = raw.rmatvec(self._slopes) - (0 if coef is None else coef.T * spread(self._bends))
        return self._scores(pulls, [*map(spread, self._variances)])

    def of_effect(self, values: Array) -> float:
        """The score that a fitted term would have if left out. Its values are on all the rows."""
        values = values[self.rows]
        values = values - matmul(values.T, self._shares)
        pulls = (values * (self._bends * values - self._slopes)).sum(axis=0).clip(min=0)
        return float(
            self._scores(pulls, [(values**2 * own).sum(axis=0) for own in self._variances])
        )

    def of_products(self, variables: Sequence[Variable]) -> Array:
        """A rough score for the product of each two of the variables' probes, both centred."""
        width = sum(len(variable.probes) for variable in variables)

        def panels() -> Iterator[tuple[slice, Array]]:
            for start in range(0, len(self.rows), height := max(4 * CHUNK // width, 512)):
                stop_if_cancelled()
                rows = self.rows[own := slice(start, start + height)]
                yield own, np.vstack([evaluate(v.values[rows], v.probes) for v in variables])

        means = np.sum([matmul(panel, self._shares[own]) for own, panel in panels()], axis=0)
        noise = ((self._variances[0] + self._variances[1]) / self._totals).mean(axis=1) / 2
        pulls, variances = np.zeros((self.outputs, width, width)), np.zeros((width, width))
        for own, panel in panels():
            panel -= means[:, None]
            for pull, slope in zip(pulls, (self._slopes[own] / np.sqrt(self._totals)).T):
                pull += matmul(panel * slope, panel.T)
            panel *= panel
            variances += matmul(panel * noise[own], panel.T)
        return (pulls**2).sum(axis=0) / (variances + LEAST_VARIANCE)

    @cached
    def _in_use(self) -> tuple[Block, Array]:
        block = self._model.design.block(self._support)
        return block, block.gram(self._shares)

    def refits(self, starts: Array) -> list[Refit]:
        """One for each output that has coefficients. The columns of the terms begin at `starts`."""
        block, refits = self._in_use[0], []
        for x, slopes, bends, total in zip(self._x, self._slopes.T, self._bends.T, self._totals):
            kept = np.flatnonzero((x[self._support] != 0) | (self._support == starts[-1]))
            bends = bends + 1e-9 * self._shares * self._model.loss.null.curvature
            hessian, gradient = block.gram(bends)[np.ix_(kept, kept)], block.rmatvec(slopes)[kept]
            owners = starts.searchsorted(self._support[kept], side="right") - 1
            if len(kept):
                own = x[self._support[kept]]
                refits.append(Refit(hessian, gradient, own, owners, total / bends.sum()))
        return refits

    def beyond_the_fit(self, columns: Array) -> Array:
        """The score of each of some columns, for the part of it that the fit's own do not span."""
        (block, gram), shares = self._in_use, self._shares[:, None]
        columns = columns - (shares * columns).sum(axis=0)
        if len(gram):
            columns -= block.matvec(solve_semidefinite(gram, block.rmatvec(shares * columns))[0])
            columns -= (shares * columns).sum(axis=0)
        pulls, squares = matmul(columns.T, self._slopes), (columns * columns).T
        return self._scores(pulls, [matmul(squares, own) for own in self._variances])
