"""Wide X in a basis of its rows. A ridge has the same fit there, on no more columns than rows."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from .._input.data import Data
from .._numerics.linalg import CHUNK, dot, matmul
from .._util.typing import Array
from ..design import Scaling, make_design
from ..model_selection._walk import Fits

# Beyond so many rows, the basis costs more than a ridge on the columns themselves.
MOST_ROWS = 2500
# A direction with less than this share of the largest variance is rounding error.
LEAST_SHARE = 1e-13


def rotation_pays(data: Data) -> bool:
    """Whether X is wide, and has few enough rows for a `RowSpace`."""
    n, p = data.X.shape
    return data.X.in_memory and n < p and n <= MOST_ROWS


class RowSpace:
    """The principal components of the penalised columns, each over the root of its `weights`.

    Attributes
    ----------
    matrix : ndarray
        The components, and then the unpenalised columns.
    weights : ndarray
        One for each component, and zero for each of the others.
    """

    def __init__(self, data: Data, scaling: Scaling, weights: Array) -> None:
        self._design = design = make_design(data.X, data.weights, scaling)
        self._shares = np.divide(1.0, weights, out=np.zeros(len(weights)), where=weights > 0)
        self._free, n = np.flatnonzero(weights == 0), design.n_rows
        columns, kernel = np.flatnonzero(self._shares), np.zeros((n, n))
        for part in np.array_split(columns, data.X.entries // (8 * CHUNK) + 1):
            (stored, center), shares = design.block(part).stored(), self._shares[part]
            if sparse.issparse(stored):
                overlap = stored @ (shares * center) - dot(shares * center, center) / 2
                kernel += (
                    (stored.multiply(shares) @ stored.T).toarray() - overlap - overlap[:, None]
                )
            else:
                kernel += matmul(stored * shares, stored.T)
        values, vectors = eigh(kernel, driver="evd", overwrite_a=True, check_finite=False)
        kept = np.flatnonzero(values > LEAST_SHARE * max(values[-1], 0.0))[::-1]
        roots, free = np.sqrt(values[kept]), design.block(self._free)
        self._duals = vectors[:, kept] / roots
        self.matrix = np.hstack([vectors[:, kept] * roots, free.matvec(np.eye(len(self._free)))])
        self.weights = np.repeat([1.0, 0.0], [len(kept), len(self._free)])

    def restored(self, fits: Fits) -> Fits:
        """Fits on `matrix`, as fits on X."""
        (count, outputs, _), design, rank = fits.coefs.shape, self._design, self._duals.shape[1]
        own = np.zeros((count * outputs, len(self.weights)))
        own[:, fits.features] = fits.coefs.reshape(count * outputs, len(fits.features))
        x = design.rmatvec(matmul(self._duals, own[:, :rank].T)).T[:, : design.n_features]
        x = x * self._shares
        x[:, self._free] = own[:, rank:]
        features, coefs, shifts = design.unscaled(np.arange(x.shape[1], dtype=np.intp), x)
        intercepts = fits.intercepts + shifts.reshape(count, outputs)
        return Fits(features, coefs.reshape(count, outputs, -1), intercepts)
