"""The public base class of losses."""

from __future__ import annotations

from abc import ABC, abstractmethod

from sklearn.base import BaseEstimator

from .._util.stored import Restorable
from .._util.typing import Array


class Family(Restorable, BaseEstimator, ABC):
    """A loss of your own, to pass as ``SparseRegressor(loss=...)``.

    Define :meth:`value`, :meth:`gradient` and :meth:`curvature`. Each takes the response `y` and
    the linear predictor ``eta = X @ coef_ + intercept_`` as vectors of one length, leaves them
    unchanged, and returns one number for each row. The loss must be smooth in `eta`, and need not
    be convex. Define :meth:`mean` too if the prediction is not `eta` itself.

    Parameters follow scikit-learn's rule: ``__init__`` stores each under its own name. The family
    then clones, and a search can set them, as in ``loss__delta``. To pickle a fit, define the class
    at the top level of a module.

    Examples
    --------
    >>> import numpy as np
    >>> from skbregman import SparseRegressor
    >>> from skbregman.families import Family
    >>> class LogCosh(Family):
    ...     def value(self, y, eta):
    ...         return np.logaddexp(eta - y, y - eta)
    ...     def gradient(self, y, eta):
    ...         return np.tanh(eta - y)
    ...     def curvature(self, y, eta):
    ...         return 1 - np.tanh(eta - y) ** 2
    >>> x = np.arange(50.0)
    >>> y = np.where(x == 40, 1000, 2 * x)
    >>> SparseRegressor(0.0, loss=LogCosh()).fit(x[:, None], y).coef_.round(1)
    array([2.])
    """

    @abstractmethod
    def value(self, y: Array, eta: Array) -> Array:
        """The loss of each row. Terms that do not depend on `eta` may be left out."""

    @abstractmethod
    def gradient(self, y: Array, eta: Array) -> Array:
        """The derivative of :meth:`value` in `eta`."""

    @abstractmethod
    def curvature(self, y: Array, eta: Array) -> Array:
        """The second derivative of :meth:`value` in `eta`."""

    def mean(self, eta: Array) -> Array:
        """What ``predict`` returns. By default it is `eta`."""
        return eta
