"""Problems, and formulas written independently of the package, for expected values."""

import numpy as np
from hypothesis import strategies as st

SEEDS = st.integers(0, 2**31)
PENALTIES = ["l1", "mcp", "scad", "hard", "l0", "capped_l1", "bridge"]
GAMMAS = {"mcp": 3.0, "scad": 3.7, "capped_l1": 0.5, "bridge": 0.5}


def regression(n=60, p=12, k=3, correlation=0.3, noise=0.5, seed=0):
    """X, y and the coefficients, of which the first k are clearly not zero."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    for j in range(1, p):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    coef = np.zeros(p)
    coef[:k] = rng.choice([-1, 1], k) * rng.uniform(1, 3, k)
    return X, X @ coef + noise * rng.standard_normal(n), coef


def penalty_value(name, t, a, gamma=None):
    t, g = np.abs(t), gamma or GAMMAS.get(name, 1.0)
    if name in ("l1", "soft"):
        return a * t
    if name in ("mcp", "hard"):
        return np.where(t <= g * a, a * t - t**2 / (2 * g), g * a**2 / 2)
    if name == "scad":
        middle = (2 * g * a * t - t**2 - a**2) / (2 * (g - 1))
        return np.where(t <= a, a * t, np.where(t <= g * a, middle, (g + 1) * a**2 / 2))
    if name == "l0":
        return a**2 / 2 * (t != 0)
    if name == "capped_l1":
        return a * np.minimum(t, g * a)
    return (2 * (1 - g) * a / (2 - g)) ** (2 - g) / (2 * (1 - g)) * t**g


def brute_prox(value, z, step):
    """The minimiser of (u − z)² / (2 step) + value(u), on ever finer grids."""
    low, high = sorted([0.0, z])
    for _ in range(4):
        grid = np.concatenate([[0.0, z], np.linspace(low, high, 2001)])
        best = grid[np.argmin((grid - z) ** 2 / (2 * step) + value(grid))]
        width = (high - low) / 1000
        low, high = best - width, best + width
    return best


def soft(t, level):
    return np.sign(t) * np.maximum(np.abs(t) - level, 0)


def hard(t, level):
    return np.where(np.abs(t) > level, t, 0.0)


def firm(t, level):
    """The rule of MCP with gamma 3."""
    return np.where(np.abs(t) > 3 * level, t, 1.5 * soft(t, level))


def garrote(t, level):
    return np.where(np.abs(t) > level, t - level**2 / t, 0.0)


def group_lasso(X, gradient, labels, levels, outputs=1, steps=4000):
    """Coefficients, with a row for each column, and intercepts, by accelerated proximal steps.

    `gradient(eta)` is that of each row's loss, whose curvature is at most two.
    """
    X = np.c_[X, np.ones(len(X))]
    labels, levels = np.append(labels, len(levels)), np.append(levels, 0.0)
    step = len(X) / np.linalg.norm(X, 2) ** 2 / 2
    coef = ahead = np.zeros((X.shape[1], outputs))
    age = 0
    for _ in range(steps):
        moved = ahead - step * X.T @ gradient(X @ ahead) / len(X)
        norms = np.sqrt(np.bincount(labels, (moved**2).sum(axis=1))) + 1e-300
        new = moved * (np.maximum(norms - step * levels, 0) / norms)[labels, None]
        age = 0 if np.sum((ahead - new) * (new - coef)) > 0 else age + 1
        coef, ahead = new, new + age / (age + 3) * (new - coef)
    return coef[:-1], coef[-1]


def assert_passes_checks(estimator):
    """Run scikit-learn's whole suite, with no expected failures."""
    import warnings

    from sklearn.utils.estimator_checks import check_estimator

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = check_estimator(estimator, on_fail=None)
    failed = {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}
    assert not failed, {name: str(error)[:300] for name, error in failed.items()}
    assert sum(r["status"] == "passed" for r in results) > 35
