"""BregmanNMF."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_array, check_random_state
from sklearn.utils.validation import check_is_fitted

from .._input.data import Data
from .._input.features import check_features
from .._input.inputs import Inputs
from .._input.validation import check_nonnegative
from .._numerics.divergences import Divergence, Frobenius, ItakuraSaito, KullbackLeibler
from .._util.checks import as_numbers, check_choice, check_count, check_number
from .._util.memory import require_memory
from .._util.typing import Array, Matrix
from .._util.warnings import warn
from ..engine._core.certificate import Diagnostics
from ..engine._models.nonnegative.factor_penalty import Net
from ..engine._models.nonnegative.factorization_start import initial_factors
from ..engine._models.nonnegative.factorize import (
    MIRROR,
    NEWTON,
    Cost,
    certify,
    divergence_of,
    encode,
    factorize,
)
from ..engine._models.nonnegative.gaps import find_gaps, review_gaps, warn_if_unobserved
from ._shared.base import BregmanEstimator
from ._shared.docs import documented
from ._shared.fitted import store
from ._shared.solvers import Solver

_DIVERGENCES: dict[Any, Divergence] = {
    "kullback-leibler": KullbackLeibler,
    "itakura-saito": ItakuraSaito,
    "frobenius": Frobenius,
    1: KullbackLeibler,
    0: ItakuraSaito,
    2: Frobenius,
}

# More components than this, and than X has rows or columns, are taken for a mistake.
MANY_COMPONENTS = 1000


def _find_divergence(beta_loss: object) -> Divergence | None:
    return _DIVERGENCES.get(beta_loss) if isinstance(beta_loss, str | int | float) else None


def _narrowed(left: Array, dtype: Any) -> Array:
    """W in the type of X, unless it has outgrown that, as it can if only H has a penalty."""
    return left.astype(dtype) if left.max() <= np.finfo(dtype).max else left


def _diagnostics(
    status: str, residual: float, gap: float, objective: float, components: Array
) -> Diagnostics:
    # A product of two free factors is never convex in both.
    size = int(np.count_nonzero(components))
    return Diagnostics(status, 1.0, residual, gap, size, False, objective=float(objective))


@documented
class BregmanNMF(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BregmanEstimator):
    """Nonnegative matrix factorisation, X ≈ WH, that treats NaN as missing.

    It minimises the divergence of X from WH, summed over the observed entries, plus
    ``alpha_W·n_features·R(W) + alpha_H·n_samples·R(H)``, where R(A) is the sum of
    ``l1_ratio·a + (1 − l1_ratio)·a²/2`` over the entries of A. That is the objective of
    scikit-learn's NMF. A sparse X is worked on through its stored entries; its other entries are
    zeros, not missing.

    A factorisation has no null model to measure against. So `fixed_point_residual_` is the largest
    move of a projected gradient step, with each entry's gradient divided by the larger of its
    positive and negative terms. It is between 0 and 1, whatever the scale of X.

    Parameters
    ----------
    n_components : int, optional
        The rank. By default that of a custom start, and otherwise the number of features.
    beta_loss : {"kullback-leibler", "itakura-saito", "frobenius"}, default="kullback-leibler"
        The divergence. 1, 0 and 2 mean the same. Itakura-Saito needs positive X.
    init : {"random", "nndsvd", "nndsvda", "nndsvdar", "custom"}, optional
        The start. By default "nndsvda", or "random" if the rank exceeds a side of X. "custom"
        takes `W` and `H` from `fit`. Zeros in a start are free to grow.
    alpha_W : float, default=0.0
        The strength of the penalty on W. With many missing entries, the fills need one.
    alpha_H : float or "same", default="same"
        That of the penalty on H. If only one factor has a penalty, it can shrink while the other
        grows, so the objective has no minimum.
    l1_ratio : float, default=0.0
        The share of the penalties that is l1, which makes the factors sparse. The rest is a ridge.
    solver : {"auto", "coordinate", "mirror"}, default="auto"
        "mirror" is the paper's exponentiated update, or with the first acceleration, projected
        gradient steps. "auto" takes it if `step_size` or `acceleration` is set. Otherwise it takes
        "coordinate": alternating Newton steps with momentum.
    step_size : "auto" or float, default="auto"
        The mirror step, as a multiple of the one that is safe at the start.
    acceleration : {"auto", None, "first", "second"}, default="auto"
        The paper's acceleration to use. "auto" is the solver's best.
    tol : float, default=1e-4
        The largest `fixed_point_residual_` that counts as converged.
    max_iter : int, default=10_000
        The most iterations.
    random_state : int or RandomState, optional
        Seeds the start.
    {verbose}

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        H.
    n_components_ : int
        The rank.
    reconstruction_err_ : float
        The root of twice the divergence, without the penalties, as in scikit-learn.
    {certificate}

    Examples
    --------
    >>> import numpy as np
    >>> from skbregman import BregmanNMF
    >>> X = np.outer([1.0, 2.0, 3.0], [1.0, 2.0, 4.0])
    >>> X[2, 2] = np.nan
    >>> model = BregmanNMF(1, tol=1e-8)
    >>> model.inverse_transform(model.fit_transform(X))[2].round(3)
    array([ 3.,  6., 12.])
    """

    _solvers: ClassVar[Mapping[str, Solver]] = {
        "coordinate": Solver(NEWTON),
        "mirror": Solver(MIRROR, takes_steps=True),
    }

    def __init__(
        self,
        n_components: int | str | None = None,
        *,
        beta_loss: str | float = "kullback-leibler",
        init: str | None = None,
        alpha_W: float = 0.0,
        alpha_H: float | str = "same",
        l1_ratio: float = 0.0,
        solver: str = "auto",
        step_size: float | str = "auto",
        acceleration: str | None = "auto",
        tol: float = 1e-4,
        max_iter: int = 10_000,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self._keep_parameters(locals())

    n_components: Any
    beta_loss: str | float
    init: str | None
    alpha_W: float
    alpha_H: float | str
    l1_ratio: float
    random_state: Any
    components_: Array
    n_components_: int

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = tags.input_tags.allow_nan = True
        tags.input_tags.sparse = _find_divergence(self.beta_loss) is not ItakuraSaito
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def _divergence(self) -> Divergence:
        if _find_divergence(self.beta_loss) is None:
            check_choice("beta_loss", self.beta_loss, tuple(_DIVERGENCES)[:3])
        return _DIVERGENCES[self.beta_loss]

    def _cost(self, X: Matrix) -> Cost:
        check_number("alpha_W", self.alpha_W)
        check_number("alpha_H", self.alpha_H, options=["same"])
        check_number("l1_ratio", self.l1_ratio, 0.0, 1.0, "[]")
        alpha_H = self.alpha_W if self.alpha_H == "same" else self.alpha_H
        levels = float(self.alpha_W) * X.shape[1], float(alpha_H) * X.shape[0]
        nets = (Net(level * self.l1_ratio, level * (1 - self.l1_ratio)) for level in levels)
        return Cost(self._divergence(), *nets)

    def _matrix(self, X: Matrix, reset: bool) -> tuple[Matrix, Any, Inputs]:
        """The validated X, the dtype of the results, and its columns."""
        single = getattr(X, "dtype", None) == np.float32
        X, inputs = check_features(self, X, reset=reset)
        values = check_nonnegative(self, X)
        size = float(np.fmax.reduce(values, axis=None, initial=0.0))
        if size == np.inf:
            raise ValueError("Input X contains infinity. Mark missing values with NaN.")
        if size > 1e100 or 0 < size < 1e-100:
            raise ValueError(f"X reaches {size:g}, too extreme for float64 products; rescale it.")
        if self._divergence() is ItakuraSaito:
            if values.size < X.shape[0] * X.shape[1] or (values == 0).any():
                raise ValueError(
                    "The Itakura-Saito divergence takes the logarithm of X, so X must be positive, "
                    "but it has zeros, stored or sparse. Add a floor, or mark them missing by NaN."
                )
            X = X.toarray() if sparse.issparse(X) else X
        return X, np.float32 if single or X.dtype == np.float32 else np.float64, inputs

    def _start(self, X: Matrix, W: Any, H: Any) -> Array:
        """The stacked factors to start from."""
        check_count("n_components", self.n_components, 1, [None, "auto"])
        check_choice("init", self.init, (None, "random", "nndsvd", "nndsvda", "nndsvdar", "custom"))
        (n, p), given = X.shape, self.n_components not in (None, "auto")
        if (W is not None, H is not None) != (self.init == "custom",) * 2:
            raise ValueError("Pass both W and H if init='custom', and neither otherwise.")
        if self.init == "custom":
            W, H = as_numbers("W", W), np.atleast_2d(as_numbers("H", H))
            rank = self.n_components if given else len(H)
            if (W.shape, H.shape) != ((n, rank), (rank, p)) or min(W.min(), H.min()) < 0:
                raise ValueError(f"W and H must be nonnegative, of shapes {n, rank} and {rank, p}.")
            return np.vstack([W, H.T])
        rank = int(self.n_components) if given else p
        require_memory(
            24.0 * (n + p) * rank, f"A factorisation of rank {rank}", "Set n_components."
        )
        if given and rank > max(n, p, MANY_COMPONENTS):
            raise ValueError(
                f"n_components={rank} exceeds both sides of X, which is {n} x {p}. {min(n, p)} "
                "components can already fit it exactly."
            )
        init = self.init or ("nndsvda" if rank <= min(n, p) else "random")
        if init != "random" and rank > min(n, p):
            raise ValueError(f"init={init!r} needs n_components <= {min(n, p)}; use 'random'.")
        return initial_factors(X, rank, init, check_random_state(self.random_state))

    def fit_transform(
        self, X: Matrix, y: Any = None, W: ArrayLike | None = None, H: ArrayLike | None = None
    ) -> Array:
        """Factorise X, and return W.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : ignored
        W, H : array-like, optional
            The start, with ``init="custom"``.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
        """
        with self._progress() as progress, np.errstate(all="ignore"):
            choice = self._choose_solver(progress)
            X, dtype, inputs = self._matrix(X, reset=True)
            cost, start = self._cost(X), self._start(X, W, H)
            result, gap, step_size = factorize(X, cost, start, choice.run, choice.settings)
            left, right = np.split(result.x, [X.shape[0]])
            diagnostics = _diagnostics(result.status, result.residual, gap, result.objective, right)
            attributes = choice.report(result, diagnostics, step_size) | {
                "components_": np.ascontiguousarray(right.T),
                "n_components_": right.shape[1],
                "reconstruction_err_": float(np.sqrt(2 * divergence_of(X, cost, result))),
            }
            review_gaps(X, left, right, any(cost.left) and any(cost.right))
            store(self, attributes | inputs.described)
        return _narrowed(left, dtype)

    def fit(
        self, X: Matrix, y: Any = None, W: ArrayLike | None = None, H: ArrayLike | None = None
    ) -> BregmanNMF:
        """Factorise X, with the arguments of :meth:`fit_transform`."""
        self.fit_transform(X, W=W, H=H)
        return self

    def transform(self, X: Matrix) -> Array:
        """The best W for X, given `components_`. Features that no component uses are ignored."""
        check_is_fitted(self)
        X, dtype, _ = self._matrix(X, reset=False)
        with np.errstate(all="ignore"):
            left, residual = encode(X, self._cost(X), self.components_.T, self.tol)
        warn_if_unobserved(find_gaps(X)[0], X.shape[1], "rows")
        if residual > max(self.tol, 1e-10):
            message = f"transform reached a residual of {residual:.2g}, above tol={self.tol:g}."
            warn(message, ConvergenceWarning)
        return _narrowed(left, dtype)

    def inverse_transform(self, X: Matrix) -> Array:
        """WH for the given W, which also fills in missing values."""
        check_is_fitted(self)
        return check_array(X, accept_sparse=True) @ self.components_

    def _recheck(self, given: Data) -> Diagnostics:
        if given.offset is not None or given.strata is not None:
            raise ValueError("BregmanNMF takes no offset, and no strata.")
        X = self._matrix(given.X, reset=False)[0]
        residual, gap, objective = certify(X, self._cost(X), self.components_.T, self.tol)
        return _diagnostics(
            self._rechecked_status(residual), residual, gap, objective, self.components_
        )
