"""The solver behind every estimator, for objectives of your own.

Describe the objective by a surrogate, ready or your own, and pass it to :func:`minimize`.
"""

import sys as _sys

from ._core import line_search as _line_search
from ._core import result as _result
from ._core.line_search import LineSearch
from ._core.loop import minimize
from ._core.result import Iterate, Result
from ._core.smooth import Smooth
from ._core.surrogate import Point, Surrogate
from ._surrogates.dc import DC
from ._surrogates.lla import LLA
from ._surrogates.mirror import GradientDescent, MirrorDescent
from ._surrogates.thresholding import Thresholding
from ._surrogates.top_q import QuantileThresholding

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

# Pickles record this name, which stays when the files behind it move.
Iterate.__module__ = LineSearch.__module__ = Result.__module__ = __name__
# Those of version 0.1.0 name the files that then held these records.
_sys.modules.update({f"{__name__}._result": _result, f"{__name__}._search": _line_search})
