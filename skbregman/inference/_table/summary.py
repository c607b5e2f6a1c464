"""`summary`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._input.data import Data
from ..._util.checks import check_choice, check_flag, check_number, check_verbose
from ..._util.progress import Progress
from ..._util.typing import Array, Matrix
from .._subject import Subject, check_row_groups, subject_of, with_columns
from .averaged import averaged_findings
from .findings import Findings
from .ordinary import ordinary_findings
from .record import Summary


def _terms(subject: Subject, findings: Findings, wanted: Array) -> dict[str, Any]:
    """The fields of a `Summary` that describe factors and groups, if there are any."""
    units, names = subject.units, subject.names
    if units.partition.widest == 1 and not any(
        map(units.inputs.categories, range(units.inputs.count))
    ):
        return {}
    described = np.array([units.describe(j, names[j]) for j in wanted], dtype=object).reshape(-1, 2)
    own = zip(units.partition.index[wanted].tolist(), findings.p_value[wanted])
    p_values = np.array([findings.joint.get(unit, alone) for unit, alone in own])
    return {"term": described[:, 0], "reference": described[:, 1], "term_p_value": p_values}


def summary(
    fitted: Any,
    X: Matrix,
    y: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    level: float = 0.95,
    features: str = "selected",
    offset: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    errors: str = "auto",
    exponentiate: bool = False,
    verbose: int = 0,
) -> Summary:
    """Estimate the effects of features without the penalty's bias, and give intervals for them.

    An interval is for the feature's coefficient in the model of *all* the features. If the fit is
    unpenalised, or the rows are many, it is the usual one of maximum likelihood. Otherwise it rests
    on an average over sparse models. :doc:`/inference` says what is assumed.

    Parameters
    ----------
    fitted : estimator
        A fitted SparseRegressor with the squared loss or one of counts or costs, SparseClassifier
        with the log loss and two classes, or CoxRegressor; or a search or Pipeline that ends in
        one. It must have no bounds. It is not changed.
    X, y, sample_weight : array-like
        As they were passed to ``fit``, or other rows of the same kind.
    level : float, default=0.95
        The share of the intervals that should hold the true coefficient.
    features : {"selected", "all"}, default="selected"
        Whether to report only the features with a nonzero coefficient, and the rest of their
        factors and groups. They get the same intervals either way, which **do not allow for their
        having been selected**.
    offset, strata : array-like of shape (n_samples,), optional
        Needed if the fit had them.
    groups : array-like of shape (n_samples,), optional
        A label for each row, such as its subject. Rows with one label may be correlated.
    errors : {"auto", "model", "robust"}, default="auto"
        "model" takes the noise to vary as the loss implies. "robust" measures it from the
        residuals, by `groups` if they are given. "auto" is robust with groups, with weights that
        are not whole numbers, for costs, and for counts that clearly vary more than the loss
        assumes.
    exponentiate : bool, default=False
        Whether to give odds, rate or hazard ratios, or ratios of mean costs.
    verbose : int, default=0
        1 shows progress.

    Returns
    -------
    Summary

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skbregman import SparseRegressor
    >>> from skbregman.inference import summary
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> table = summary(SparseRegressor().fit(X, y), X, y, features="all")
    >>> table.feature[table.p_value < 0.01].tolist()
    ['sex', 'bmi', 'bp', 's5']
    """
    check_number("level", level, 0.0, 1.0, "()")
    check_choice("features", features, ("selected", "all"))
    check_choice("errors", errors, ("auto", "model", "robust"))
    check_flag("exponentiate", exponentiate)
    check_verbose(verbose)
    if groups is not None and errors == "model":
        raise ValueError("errors='model' takes the rows to be independent, so it has no groups.")
    X = with_columns(X)
    with Progress("summary", verbose) as progress, np.errstate(all="ignore"):
        given = Data(X, y, sample_weight, offset=offset, strata=strata)
        subject = subject_of(fitted, given, errors=errors, groups=check_row_groups(groups, X))
        model, index = subject.problem.model, subject.units.partition.index[: len(subject.coef)]
        if exponentiate and model.loss.ratio is None:
            raise ValueError(
                "exponentiate is for classes, counts, costs and survival times. Under the squared "
                "loss, a coefficient is a difference and not the logarithm of a ratio."
            )
        wanted = np.flatnonzero(np.isin(index, index[subject.coef != 0]) | (features == "all"))
        findings = ordinary_findings(subject, wanted, level) or averaged_findings(
            subject, wanted, level, progress
        )
        found = np.vstack([findings.error, findings.estimate, findings.ends])[:, wanted]
        error, *sizes = np.where(np.isinf(found), found, found * model.design.factor[wanted])
        sizes = [subject.coef[wanted], *sizes]
        coef, estimate, lower, upper = np.exp(sizes) if exponentiate else sizes
    return Summary(
        *(subject.names[wanted], coef, estimate, error, lower, upper, findings.p_value[wanted]),
        *(level, features, findings.method),
        errors="robust" if findings.robust else "model",
        n_groups=None if groups is None else len(subject.noise.repeats),
        ratio=model.loss.ratio if exponentiate else None,
        **_terms(subject, findings, wanted),
    )
