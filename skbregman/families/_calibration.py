"""What a loss takes from the data before it is minimised: a scale, a dispersion or a bandwidth.

Each comes from a first fit that does not depend on alpha, so one objective serves a whole path.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from .._util.typing import Array

if TYPE_CHECKING:
    from ._base import FullFamily

# A first fit and its spread take turns at most so many times.
MOST_ROUNDS = 30
# The scale of an exact fit is held to this share of the spread of y, so that the loss stays smooth.
SMALLEST_SCALE = 1e-4


class Calibration(NamedTuple):
    """What was estimated.

    Attributes
    ----------
    estimates : dict
        Fitted attributes, such as a scale or the classes.
    first : tuple or None
        The coefficients and intercepts of the first fit, a row for each output.
    dummies : ndarray
        The indices of its features that are mostly one value, if it is a robust fit.
    verdicts : ndarray or None
        What it made of each row of the whole data, if folds can use that.
    """

    estimates: dict[str, Any]
    first: tuple[Array, Array] | None = None
    dummies: Array = np.empty(0, dtype=np.intp)
    verdicts: Array | None = None

    def plus(self, **estimates: Any) -> Calibration:
        return self._replace(estimates=self.estimates | estimates)


class FirstFit(NamedTuple):
    """A fit in the units of the data. `eta` has the offset in it.

    Its residuals are smaller than the errors by about the factor `growth`, for the `used` columns.
    """

    coef: Array
    intercept: Array
    eta: Array
    used: float
    growth: float
    n_usable: int
    sparse: bool


class Trials(Protocol):
    """The rows on which a family calibrates itself, and fits to them.

    It is `automatic` if the library also chooses alpha.
    """

    y: Array
    weights: Array
    offset: Array | None
    intercept: bool
    automatic: bool

    @property
    def size(self) -> float:
        """The effective number of rows."""

    def fit(self, family: FullFamily, last: FirstFit | None) -> FirstFit:
        """A fit under any family, which may start from the last."""

    def refit(self, family: FullFamily, last: FirstFit, most: float) -> FirstFit:
        """The unpenalised fit of the last one's largest features, up to about `most` of them."""

    def robust_fit(self) -> Any:
        """A `RobustStart`, which resists outliers."""
