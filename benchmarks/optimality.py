"""Objectives and stationarity in plain numpy, so that every library is judged by one rule."""

from __future__ import annotations

import numpy as np

GAMMA = 3.0


def alpha_max(X, y):
    """The level at which the lasso on centred data becomes null."""
    return np.abs(X.T @ y).max() / len(y)


def stationarity(gradient, coef, alpha, penalty="l1"):
    """The largest distance from the negative gradient to the penalty's subdifferential."""
    slope = alpha if penalty == "l1" else np.maximum(alpha - np.abs(coef) / GAMMA, 0)
    return np.where(coef, np.abs(gradient + np.sign(coef) * slope), np.abs(gradient) - alpha).max()


def least_squares_violation(X, y, coef, alpha, penalty):
    return stationarity(X.T @ (X @ coef - y) / len(y), coef, alpha, penalty)


def least_squares_objective(X, y, coef, alpha, penalty):
    size = np.abs(coef)
    if penalty == "mcp":
        size = np.minimum(size, GAMMA * alpha)
        size = size - size**2 / (2 * GAMMA * alpha)
    return float(np.mean((y - X @ coef) ** 2) / 2 + alpha * size.sum())
