"""Docstring entries that several estimators share, so that each is written once."""

from __future__ import annotations

import re
import textwrap
from typing import TypeVar

_Class = TypeVar("_Class", bound=type)

_ENTRIES = {
    "alpha": """
        alpha : {"auto", "universal"} or float, default="auto"
            The strength of the penalty. "universal" is ``σ·sqrt(2 log(ep) / W)``, for an estimated
            noise level σ, p features and a total weight W, which keeps noise out. "auto" also
            allows for repeated rows and uneven noise, and goes lower if the data shows that real
            effects are being missed. See :doc:`/defaults`.""",
    "penalty": """
        penalty : str or ThresholdingRule, default="mcp"
            "l1" (or "soft") is the lasso. "mcp", "scad", "hard", "l0", "capped_l1" and "bridge"
            shrink large coefficients less: see :doc:`/objectives`. A :class:`ThresholdingRule` is
            a penalty of your own.
        gamma : float, optional
            The shape of "mcp" (default 3), "scad" (3.7), "capped_l1" (0.5) or "bridge" (0.5).
        l1_ratio : float, default=1.0
            The share of `alpha` that goes to `penalty`. The rest is a ridge.
        penalty_scale : {"auto", "spectral"} or float, default="auto"
            The curvature against which `gamma` is measured: that of the loss at the null model,
            or ``‖X‖₂²`` over the total weight, as in the paper.""",
    "ridge": """
        ridge : "auto" or float, default="auto"
            Adds ``ridge/2·Σ u_j²`` for standardised coefficients u. Without it, a nonconvex
            penalty has no minimum where some features predict every outcome. "auto" is 0 with
            ``penalty="l1"`` and with a given or universal `alpha`. With ``alpha="auto"``, and on
            the automatic grid of :class:`PathCV`, it is one over the number of rows, and spares
            unpenalised features. The former leaves it out if the fit does not need it.""",
    "penalty_weights": """
        penalty_weights : array-like of shape (n_features,), dict or callable, optional
            A multiplier of `alpha` for each feature. 0 frees it and ``np.inf`` excludes it. A dict,
            a Series or a function gives them :ref:`by name <by-name>`.""",
    "missing": """
        missing : {"error", "mean"}, default="error"
            Whether a gap in a column of numbers is refused, or filled with the column's mean in
            training. In a :doc:`factor </frames>`, a gap is always a category of its own.""",
    "feature_groups": """
        feature_groups : array-like of shape (n_features,), dict, callable or "columns", optional
            A label for each column, in order or :ref:`by name <by-name>`. Columns with one label
            are kept or dropped together: see :doc:`/groups`. "columns" makes each factor a
            group.""",
    "groups_": """
        groups_ : ndarray of shape (n_groups,)
            With `feature_groups`, the distinct labels, in order of first appearance.
        group_norms_ : ndarray
            The size of each group's effect, shaped like `coef_` with groups in place of features.
            With `standardize` it is the standard deviation of the group's part of the linear
            predictor, and otherwise the norm of its coefficients.""",
    "positive": """
        positive : bool, default=False
            Whether negative coefficients are forbidden.""",
    "bounds": """
        bounds : (lower, upper), optional
            Limits on `coef_`, with zero between them. Each is a number, None for no limit, an
            array with one number for each feature, or a dict :ref:`by name <by-name>`.""",
    "columns": """
        fit_intercept : bool, default=True
            Whether to fit an intercept. It is never penalised.
        standardize : bool, default=True
            Whether columns are compared at unit scale. `coef_` is in the units of X either way.""",
    "solver": """
        solver : {"auto", "coordinate", "thresholding", "lla"}, default="auto"
            "auto" is "coordinate", the fastest, unless `step_size` or `acceleration` is set, the
            penalty is a custom rule, or X is a large operator. It is then "thresholding". See
            :ref:`solvers`.""",
    "steps": """
        step_size : "auto" or float, default="auto"
            The first-order step, as a multiple of the safe step 1/L. It is cut only when it fails
            to descend. "auto" is a line search.
        acceleration : {"auto", None, "first", "second"}, default="auto"
            The paper's acceleration to use. "auto" is the solver's best, which may finish a slow
            fit by Newton steps.
        tol : float, default=1e-6
            The largest `fixed_point_residual_` that counts as converged.
        max_iter : int, default=10_000
            The most iterations.""",
    "warm_start": """
        warm_start : bool, default=False
            Whether to start from the last fit, if it had the same features and classes.""",
    "verbose": """
        verbose : int, default=0
            1 shows progress.""",
    "class_weight": """
        class_weight : dict or "balanced", optional
            Multiplies the weight of each row by that of its class.""",
    "coefficients": """
        coef_ : ndarray of shape (n_features,)
            The coefficients, in the units of X.
        intercept_ : float
            The intercept.""",
    "class_coefficients": """
        classes_ : ndarray
            The labels, sorted.
        coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
            The coefficients, in the units of X. With two classes they score ``classes_[1]``.
        intercept_ : ndarray of shape (1,) or (n_classes,)
            The intercepts.""",
    "alpha_": """
        alpha_ : float
            The alpha used.""",
    "certificate": """
        fixed_point_residual_ : float
            How far one more step would move the fit, relatively. See :doc:`/diagnostics`.
        converged_ : bool
            ``fixed_point_residual_ <= tol``. If false, a ConvergenceWarning was given.
        diagnostics_ : skbregman.diagnostics.Diagnostics
            The full report on convergence.
        objective_ : float
            The objective at the fit.
        n_iter_ : int
            The number of iterations.
        history_ : numpy.recarray
            One row an iteration, as in :class:`skbregman.engine.Result`.
        solver_ : str
            The solver used.
        step_size_ : float
            The last step, as a multiple of the safe one. It is 1 for exact steps.
        n_features_in_ : int
            The number of columns of X.
        feature_names_in_ : ndarray
            Their names, if X had any.
        coef_names_ : ndarray
            The name of each coefficient. A :doc:`factor </frames>` has one for each category but
            its reference, as in "grade[III]".""",
}


def documented(cls: _Class) -> _Class:
    """Replace each line ``{name}`` of a class's docstring by the shared entry of that name."""

    def entry(match: re.Match[str]) -> str:
        return textwrap.indent(textwrap.dedent(_ENTRIES[match[2]]).lstrip("\n"), match[1])

    if cls.__doc__:
        cls.__doc__ = re.sub(r"^( *)\{(\w+)\}$", entry, cls.__doc__, flags=re.MULTILINE)
    return cls
