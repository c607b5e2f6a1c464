"""Warnings about the data. A fit that is cut short gives scikit-learn's ConvergenceWarning."""

__all__ = ["DegenerateFitWarning"]


class DegenerateFitWarning(UserWarning):
    """The data leave part of the model undetermined, so the fit needs care in reading.

    It is given for separable classes, a robust fit that breaks down or whose scale collapses, rows
    that no coefficients can explain, and scores that are not finite.
    """
