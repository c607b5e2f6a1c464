"""The whole path of a penalised estimator, and a choice of its alpha."""

from ._cv import PathCV
from ._path import RegularizationPath, regularization_path

__all__ = ["PathCV", "RegularizationPath", "regularization_path"]

# Pickles record this name, which stays when the files behind it move.
PathCV.__module__ = RegularizationPath.__module__ = __name__
