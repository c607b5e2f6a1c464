"""The divergences of nonnegative data x from a nonnegative fit η, entry by entry.

Each derivative in η is split as ``push − pull`` with both parts nonnegative, which is what
multiplicative steps need. `curvature` is the second derivative, except under Itakura-Saito, where
that can be negative: there it is the expected one, moved towards the true one by the share `exact`.
"""

from __future__ import annotations

import numpy as np

from .._util.typing import Array

_TINY = 1e-150
# As `exact`, this asks for the larger of the two curvatures in each entry.
LARGER = np.empty(0)


class Frobenius:
    """``(x − η)² / 2``."""

    degree = 2

    @staticmethod
    def value(x: Array, eta: Array) -> Array:
        return (x - eta) ** 2 / 2

    @staticmethod
    def push(eta: Array) -> Array:
        return eta

    @staticmethod
    def pull(x: Array, eta: Array) -> Array:
        return x

    @staticmethod
    def curvature(x: Array, eta: Array, exact: Array | None = None) -> Array:
        return np.ones(eta.shape)


class KullbackLeibler:
    """``x log(x/η) − x + η``."""

    degree = 1

    @staticmethod
    def value(x: Array, eta: Array) -> Array:
        # Zeros of x give 0 or NaN here, and either way must add nothing.
        terms = x / eta
        np.log(np.fmax(terms, _TINY, out=terms), out=terms)
        terms -= 1
        terms *= x
        terms += eta
        return terms

    @staticmethod
    def push(eta: Array) -> Array:
        return np.ones(eta.shape)

    @staticmethod
    def pull(x: Array, eta: Array) -> Array:
        terms = eta + _TINY
        return np.divide(x, terms, out=terms)

    @staticmethod
    def curvature(x: Array, eta: Array, exact: Array | None = None) -> Array:
        terms = eta + _TINY
        terms *= terms
        return np.divide(x, terms, out=terms)


class ItakuraSaito:
    """``x/η − log(x/η) − 1``. It is NaN unless η > 0."""

    degree = 0

    @staticmethod
    def value(x: Array, eta: Array) -> Array:
        terms = x / eta
        logs = np.log(terms)
        terms -= 1
        terms -= logs
        return terms

    @staticmethod
    def push(eta: Array) -> Array:
        return 1 / eta

    @staticmethod
    def pull(x: Array, eta: Array) -> Array:
        terms = x / eta
        return np.divide(terms, eta, out=terms)

    @staticmethod
    def curvature(x: Array, eta: Array, exact: Array | None = None) -> Array:
        terms = eta * eta
        if exact is None:
            return np.divide(1, terms, out=terms)
        excess = x / eta
        excess -= 1
        excess *= 2.0 * (excess > 0 if exact is LARGER else exact)
        excess += 1
        return np.divide(excess, terms, out=terms)


Divergence = type[Frobenius] | type[KullbackLeibler] | type[ItakuraSaito]
