"""Losses of the response and the linear predictor. Subclass `Family` to write your own."""

from ._base import FullFamily as FullFamily
from ._base import PointwiseLoss as PointwiseLoss
from ._classes import ClassFamily as ClassFamily
from ._classes import Logistic as Logistic
from ._classes import SmoothedHinge as SmoothedHinge
from ._classes import softmax as softmax
from ._family import Family
from ._means import PowerSpectrum as PowerSpectrum
from ._means import Sigmoid as Sigmoid
from ._registry import find_family as find_family
from ._registry import resolve_family as resolve_family
from ._residuals import TUKEY_TUNING as TUKEY_TUNING
from ._residuals import RobustFamily as RobustFamily
from ._residuals import SquaredError as SquaredError
from ._residuals import Tukey as Tukey

# The other names are for the layers above, and are not public.
__all__ = ["Family"]

# Pickles record this name, which stays when the files behind it move.
Family.__module__ = __name__
