"""Losses as a user or a contributor would write them."""

from dataclasses import dataclass

import numpy as np

from skbregman.families import Family
from skbregman.losses import Hessian, Loss, NullModel


class Gamma(Family):
    def value(self, y, eta):
        return y * np.exp(-eta) + eta

    def gradient(self, y, eta):
        return 1 - y * np.exp(-eta)

    def curvature(self, y, eta):
        return y * np.exp(-eta)

    def mean(self, eta):
        return np.exp(eta)


class Counts(Family):
    """Poisson's loss without its constant, so that it is often negative."""

    def value(self, y, eta):
        return np.exp(eta) - y * eta

    def gradient(self, y, eta):
        return np.exp(eta) - y

    def curvature(self, y, eta):
        return np.exp(eta)

    def mean(self, eta):
        return np.exp(eta)


class Squares(Family):
    def __init__(self, constant=0.0):
        self.constant = constant

    def value(self, y, eta):
        return (y - eta) ** 2 / 2 + self.constant

    def gradient(self, y, eta):
        return eta - y

    def curvature(self, y, eta):
        return 1.0


class Cauchy(Family):
    def __init__(self, width=1.0):
        self.width = width

    def value(self, y, eta):
        return self.width**2 / 2 * np.log1p(((eta - y) / self.width) ** 2)

    def gradient(self, y, eta):
        return (eta - y) / (1 + ((eta - y) / self.width) ** 2)

    def curvature(self, y, eta):
        square = ((eta - y) / self.width) ** 2
        return (1 - square) / (1 + square) ** 2


@dataclass(frozen=True)
class FullHessian(Hessian):
    matrix: np.ndarray
    coupled = True

    def off_diagonal(self, change):
        return self.matrix @ change - self.matrix.diagonal() * change


class Breslow(Loss):
    """Cox's partial likelihood, with a dense matrix of risk sets. Its rows are coupled."""

    def __init__(self, times, events, weights):
        self.weights, self.null = weights, NullModel(np.zeros(1))
        self.deaths, self.at_risk = weights * events, (times >= times[:, None]) * weights

    def shares(self, eta):
        odds = self.at_risk * np.exp(eta)
        return odds / odds.sum(axis=1, keepdims=True)

    def total(self, eta):
        return self.deaths @ (np.log(self.at_risk @ np.exp(eta) / self.weights) - eta)

    def noise(self, eta):
        return (self.deaths @ self.shares(eta) - self.deaths) / self.weights

    def hessian(self, eta):
        shares = self.shares(eta)
        matrix = np.diag(self.deaths @ shares) - shares.T * self.deaths @ shares
        return FullHessian(matrix.diagonal(), matrix)
