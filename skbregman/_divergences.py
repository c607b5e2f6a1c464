"""The divergences of nonnegative data x from a nonnegative fit η, entry by entry.

Each derivative in η is split as ``push − pull`` with both parts nonnegative, which is what
multiplicative steps need. `curvature` is a nonnegative model of the second derivative.
"""

from __future__ import annotations

import numpy as np

from ._typing import Array

_TINY = 1e-150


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
    def curvature(x: Array, eta: Array) -> Array:
        return np.ones(eta.shape)


class KullbackLeibler:
    """``x log(x/η) − x + η``."""

    degree = 1

    @staticmethod
    def value(x: Array, eta: Array) -> Array:
        empty = x == 0
        return x * np.log((x + empty) / (eta + empty)) - x + eta

    @staticmethod
    def push(eta: Array) -> Array:
        return np.ones(eta.shape)

    @staticmethod
    def pull(x: Array, eta: Array) -> Array:
        return x / (eta + _TINY)

    @staticmethod
    def curvature(x: Array, eta: Array) -> Array:
        return x / (eta + _TINY) ** 2


class ItakuraSaito:
    """``x/η − log(x/η) − 1``."""

    degree = 0

    @staticmethod
    def value(x: Array, eta: Array) -> Array:
        ratio = x / eta
        return np.where(eta > 0, ratio - 1 - np.log(ratio), np.inf)

    @staticmethod
    def push(eta: Array) -> Array:
        return 1 / eta

    @staticmethod
    def pull(x: Array, eta: Array) -> Array:
        return x / eta / eta

    @staticmethod
    def curvature(x: Array, eta: Array) -> Array:
        return np.maximum(2 * x / eta - 1, 0.05) / eta / eta


Divergence = type[Frobenius] | type[KullbackLeibler] | type[ItakuraSaito]
