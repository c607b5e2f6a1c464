"""Fitted models in a form that runs without this package."""

from ._convert import to_sklearn

__all__ = ["to_sklearn"]
