"""Losses of the response and the linear predictor. Subclass `Family` to write your own."""

from ._base import FullFamily as FullFamily
from ._base import PointwiseLoss as PointwiseLoss
from ._calibration import Calibration as Calibration
from ._calibration import FirstFit as FirstFit
from ._classes import ClassFamily as ClassFamily
from ._classes import Logistic as Logistic
from ._classes import SmoothedHinge as SmoothedHinge
from ._classes import softmax as softmax
from ._cox import Cox as Cox
from ._cox import CoxLoss as CoxLoss
from ._family import Family
from ._means import PowerSpectrum as PowerSpectrum
from ._means import Sigmoid as Sigmoid
from ._public import NegativeBinomial, Quantile, Tweedie
from ._registry import find_family as find_family
from ._registry import resolve_family as resolve_family
from ._residuals import TUKEY_TUNING as TUKEY_TUNING
from ._residuals import RobustFamily as RobustFamily
from ._residuals import SquaredError as SquaredError
from ._residuals import Tukey as Tukey
from ._risk_sets import ROUNDING as ROUNDING
from ._risk_sets import RiskSets as RiskSets

# The other names are for the layers above, and are not public.
__all__ = ["Family", "NegativeBinomial", "Quantile", "Tweedie"]

# Pickles record this name, which stays when the files behind it move.
for _public in (Family, NegativeBinomial, Quantile, Tweedie):
    _public.__module__ = __name__
