"""The solver behind every estimator, for objectives of your own.

Describe the objective by a surrogate, ready or your own, and pass it to :func:`minimize`.
"""

from ._dc import DC
from ._lla import LLA
from ._loop import minimize
from ._mirror import GradientDescent, MirrorDescent
from ._quantile import QuantileThresholding
from ._result import Iterate, Result
from ._search import LineSearch
from ._smooth import Smooth
from ._surrogate import Point, Surrogate
from ._thresholding import Thresholding

__all__ = [
    "DC",
    "LLA",
    "GradientDescent",
    "Iterate",
    "LineSearch",
    "MirrorDescent",
    "Point",
    "QuantileThresholding",
    "Result",
    "Smooth",
    "Surrogate",
    "Thresholding",
    "minimize",
]
