"""Losses as a user or a contributor would write them."""

import numpy as np

from skbregman.families import Family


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
