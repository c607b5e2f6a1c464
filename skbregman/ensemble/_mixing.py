"""The weights of a stack: a fixed number of equal shares, dealt out among the candidates."""

from __future__ import annotations

import numpy as np

from .._util.typing import Array
from ..design import Source
from ..estimators._shared.held_out import HeldOut
from ..model_selection._walk import Fits

# Each path begins with so many shares, all on its best fit.
SHARES_A_PATH = 4


class FoldPredictors:
    """The linear predictors of all the candidates in one fold, each computed once."""

    def __init__(self, held_out: HeldOut, fits: list[Fits]) -> None:
        self._held_out, self._fits = held_out, fits
        self._known: dict[Source, Array] = {}

    def _of(self, X: Source) -> Array:
        if X not in self._known:
            self._known[X] = np.concatenate([fits.predictors(X) for fits in self._fits])
        return self._known[X]

    def losses(self, weights: Array, added: float) -> Array:
        """The loss of a mix, once each candidate in turn has been added to it with some weight."""

        def predictors(X: Source) -> Array:
            each = self._of(X)
            return np.einsum("m,mkn->kn", weights, each) + added * each

        return self._held_out.losses(predictors)


def mix(
    folds: list[FoldPredictors], bests: list[int], count: int, gain: float
) -> tuple[Array, float]:
    """Weights for so many candidates, and their mean held-out loss.

    A share moves to another candidate only if that lowers the loss by more than `gain`.
    """
    shares = bests * SHARES_A_PATH
    size, loss, idle, turn = 1 / len(shares), np.inf, 0, 0
    settled: set[int] = set()
    while idle < len(shares):
        place = turn % len(shares)
        turn, idle = turn + 1, idle + 1
        if shares[place] in settled:
            continue
        others = size * np.bincount(shares[:place] + shares[place + 1 :], minlength=count)
        losses = np.mean([fold.losses(others, size) for fold in folds], axis=0)
        losses = np.nan_to_num(losses, nan=np.inf)
        if losses.min() < losses[shares[place]] - gain:
            shares[place], idle, settled = int(losses.argmin()), 0, set()
        settled.add(shares[place])
        loss = float(losses[shares[place]])
    return size * np.bincount(shares, minlength=count), loss
