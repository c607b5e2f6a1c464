"""Generators for the paper's three simulations. The defaults are the paper's settings."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ._util.checks import as_numbers, check_count, check_number
from ._util.typing import Array

__all__ = ["make_nonnegative_regression", "make_sparse_classification", "make_sparse_regression"]

_Seed = int | np.random.Generator | np.random.RandomState | None


def _generator(
    n_samples: int, n_features: int, noise_variance: float, seed: _Seed
) -> np.random.Generator:
    check_count("n_samples", n_samples)
    check_count("n_features", n_features)
    check_number("noise_variance", noise_variance)
    return np.random.default_rng(
        seed.randint(2**31) if isinstance(seed, np.random.RandomState) else seed
    )


def make_sparse_regression(
    n_samples: int = 800,
    n_features: int = 1000,
    *,
    coef: ArrayLike = (12.0, 8.0),
    correlation: float = 0.15,
    noise_variance: float = 10.0,
    random_state: _Seed = None,
) -> tuple[Array, Array, Array]:
    """A linear model with Gaussian features, of which only the first few matter.

    Parameters
    ----------
    n_samples, n_features : int
    coef : array-like
        The leading coefficients. The others are zero.
    correlation : float
        Features i and j have correlation ``correlation**abs(i - j)``, and unit variance.
    noise_variance : float
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
    y : ndarray of shape (n_samples,)
    coef : ndarray of shape (n_features,)
    """
    rng = _generator(n_samples, n_features, noise_variance, random_state)
    check_number("correlation", correlation, -1.0, 1.0, "[]")
    leading = np.atleast_1d(as_numbers("coef", coef))
    if leading.ndim != 1 or len(leading) > n_features:
        raise ValueError(f"coef must be a vector of at most n_features={n_features} numbers.")
    columns = rng.standard_normal((n_features, n_samples))
    for j in range(1, n_features):
        columns[j] = correlation * columns[j - 1] + np.sqrt(1 - correlation**2) * columns[j]
    X, truth = columns.T, np.pad(leading, (0, n_features - len(leading)))
    return X, X @ truth + np.sqrt(noise_variance) * rng.standard_normal(n_samples), truth


def make_sparse_classification(
    n_samples: int = 400,
    n_features: int = 800,
    *,
    coef: ArrayLike = (15.0, 10.0),
    correlation: float = 0.5,
    noise_variance: float = 10.0,
    random_state: _Seed = None,
) -> tuple[Array, Array, Array]:
    """The support vector machine's problem: the signs of a sparse regression's responses.

    Parameters
    ----------
    n_samples, n_features, coef, correlation, noise_variance, random_state
        As for :func:`make_sparse_regression`.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
    y : ndarray of shape (n_samples,)
        −1 or 1.
    coef : ndarray of shape (n_features,)
    """
    X, y, truth = make_sparse_regression(
        n_samples,
        n_features,
        coef=coef,
        correlation=correlation,
        noise_variance=noise_variance,
        random_state=random_state,
    )
    return X, np.where(y > 0, 1, -1), truth


def make_nonnegative_regression(
    n_samples: int = 1000,
    n_features: int = 1000,
    *,
    noise_variance: float = 10.0,
    random_state: _Seed = None,
) -> tuple[Array, Array, Array]:
    """The Itakura-Saito problem: features uniform on (0, 1), and coefficients on (0, 5).

    Parameters
    ----------
    n_samples, n_features : int
    noise_variance : float
        Of the Gaussian noise. With few features it can take a response below zero, whose
        absolute value is then used.
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
    y : ndarray of shape (n_samples,)
    coef : ndarray of shape (n_features,)
    """
    rng = _generator(n_samples, n_features, noise_variance, random_state)
    X, truth = rng.uniform(size=(n_samples, n_features)), rng.uniform(0, 5, n_features)
    return X, np.abs(X @ truth + np.sqrt(noise_variance) * rng.standard_normal(n_samples)), truth
