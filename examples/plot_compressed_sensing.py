"""
Compressed sensing: X as a fast transform
=========================================

A signal of 65,536 entries has 300 spikes, and we see a noisy eighth of its cosine transform. The
matrix would take 4 GB, so X is an operator. The default fit finds the spikes at their full height,
which the lasso shrinks.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator

from skbregman import SparseRegressor

rng, n, p = np.random.default_rng(0), 2**13, 2**16
rows, signal = rng.choice(p, n, replace=False), np.zeros(p)
signal[rng.choice(p, 300, replace=False)] = rng.choice([-1, 1], 300) * rng.uniform(0.5, 2, 300)
X = LinearOperator(
    (n, p),
    matvec=lambda coef: dct(coef, norm="ortho")[rows],
    rmatvec=lambda values: idct(np.bincount(rows, values, p), norm="ortho"),
)
y = X @ signal + 0.02 * rng.standard_normal(n)

figure, axes = plt.subplots(1, 2, figsize=(8, 3.8), sharey=True, layout="tight")
for ax, (name, penalty) in zip(axes, {"MCP, the default": "mcp", "Lasso": "l1"}.items()):
    coef = SparseRegressor(penalty=penalty, standardize=False, fit_intercept=False).fit(X, y).coef_
    shown, error = (signal != 0) | (coef != 0), np.linalg.norm(coef - signal)
    ax.axline((0, 0), slope=1, color="0.7", linewidth=1)
    ax.plot(signal[shown], coef[shown], ".", markersize=3)
    ax.set(xlabel="true height", title=f"{name}: {error / np.linalg.norm(signal):.0%} error")
axes[0].set_ylabel("fitted height")
plt.show()
