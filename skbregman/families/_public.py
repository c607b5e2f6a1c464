"""The built-in losses that have parameters, in the form in which users pass them."""

from __future__ import annotations

from .._util.checks import check_number
from .._util.typing import Array
from ._base import FullFamily
from ._family import Family
from ._log_link import CompoundPoisson, Gamma, GammaPoisson, Poisson
from ._pinball import SmoothedPinball


class BuiltIn(Family):
    """Holds a user's parameters. All that the solvers need to know is in `full_family`."""

    def value(self, y: Array, eta: Array) -> Array:
        """The loss of each row."""
        return full_family(self).value(y, eta)

    def gradient(self, y: Array, eta: Array) -> Array:
        """The derivative of :meth:`value` in `eta`."""
        return full_family(self).gradient(y, eta)

    def curvature(self, y: Array, eta: Array) -> Array:
        """The second derivative of :meth:`value` in `eta`."""
        return full_family(self).curvature(y, eta)

    def mean(self, eta: Array) -> Array:
        """What ``predict`` returns."""
        return full_family(self).mean(eta)


class Tweedie(BuiltIn):
    """Half of the Tweedie deviance with a log link, for costs that are zero or positive.

    Parameters
    ----------
    power : float, default=1.5
        The variance of y is in proportion to this power of its mean. It is from 1, which gives
        Poisson's loss, to 2, which gives the Gamma loss and allows no zeros.

    Examples
    --------
    >>> from skbregman import SparseRegressor
    >>> from skbregman.families import Tweedie
    >>> X, y = [[0], [0], [1], [1]], [0, 20, 0, 60]
    >>> SparseRegressor(0.0, loss=Tweedie(1.3)).fit(X, y).predict([[0], [1]]).round(2)
    array([10., 30.])
    """

    def __init__(self, power: float = 1.5) -> None:
        self.power = power


class NegativeBinomial(BuiltIn):
    """Half of the negative binomial deviance with a log link, for counts that vary widely.

    Parameters
    ----------
    dispersion : "auto" or float, default="auto"
        The θ in the variance ``μ + θμ²``. Zero gives Poisson's loss. "auto" is the maximum
        likelihood estimate at a first fit, which is unpenalised if the features are few, and
        otherwise sparse. The estimator reports it as `dispersion_`.
    """

    def __init__(self, dispersion: float | str = "auto") -> None:
        self.dispersion = dispersion


class Quantile(BuiltIn):
    """The pinball loss, smoothed by a Gaussian. The fit predicts a quantile of y, not its mean.

    Parameters
    ----------
    quantile : float, default=0.5
        The share of y that should be below the prediction.
    bandwidth : "auto" or float, default="auto"
        The standard deviation of the Gaussian, in the units of y. "auto" is
        ``max(0.05, 0.5·(log(p)/n)^¼)`` times a robust scale of the residuals, for n rows and p
        features. The estimator reports them as `bandwidth_` and `scale_`.
    """

    def __init__(self, quantile: float = 0.5, bandwidth: float | str = "auto") -> None:
        self.quantile, self.bandwidth = quantile, bandwidth


def _unless_auto(value: float | str) -> float | None:
    return None if isinstance(value, str) else float(value)


def full_family(family: BuiltIn) -> FullFamily:
    """The solvers' form of a family, whose parameters are checked."""
    if isinstance(family, Tweedie):
        check_number("power", family.power, 1.0, 2.0, "[]")
        ends: dict[float, FullFamily] = {1.0: Poisson(), 2.0: Gamma()}
        return ends.get(family.power) or CompoundPoisson(float(family.power))
    if isinstance(family, NegativeBinomial):
        check_number("dispersion", family.dispersion, options=["auto"])
        return GammaPoisson(_unless_auto(family.dispersion))
    assert isinstance(family, Quantile)
    check_number("quantile", family.quantile, 0.0, 1.0, "()")
    check_number("bandwidth", family.bandwidth, ends="()", options=["auto"])
    return SmoothedPinball(float(family.quantile), _unless_auto(family.bandwidth))
