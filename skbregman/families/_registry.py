"""The one place where the name of a loss is looked up."""

from __future__ import annotations

from collections.abc import Sequence

from .._util.checks import check_choice
from ._base import FullFamily
from ._classes import Logistic, SquaredHinge
from ._custom import CustomFamily
from ._family import Family
from ._log_link import CompoundPoisson, Gamma, GammaPoisson, Poisson
from ._pinball import SmoothedPinball
from ._public import BuiltIn, NegativeBinomial, Quantile, Tweedie, full_family
from ._residuals import Huber, SquaredError

FAMILIES: dict[str, type[FullFamily]] = {
    "squared_error": SquaredError,
    "huber": Huber,
    "poisson": Poisson,
    "gamma": Gamma,
    "tweedie": CompoundPoisson,
    "negative_binomial": GammaPoisson,
    "quantile": SmoothedPinball,
    "log_loss": Logistic,
    "squared_hinge": SquaredHinge,
}


def _family_of(loss: object) -> FullFamily | None:
    # A subclass may have changed the loss, and so counts as a user's own.
    if isinstance(loss, BuiltIn) and type(loss) in (NegativeBinomial, Quantile, Tweedie):
        return full_family(loss)
    if isinstance(loss, Family):
        return loss if isinstance(loss, FullFamily) else CustomFamily(loss)
    return FAMILIES[loss]() if isinstance(loss, str) and loss in FAMILIES else None


def find_family(loss: object) -> FullFamily | None:
    """The family that a `loss` argument stands for, if any. Tags need this, and may not raise."""
    try:
        return _family_of(loss)
    except ValueError:
        return None


def resolve_family(loss: object, names: Sequence[str], custom: bool = False) -> FullFamily:
    """The family of an estimator that takes these names, and if `custom`, a `Family` too."""
    if not custom:
        check_choice("loss", loss, names)
    elif not isinstance(loss, Family) and not (isinstance(loss, str) and loss in names):
        is_class = isinstance(loss, type) and issubclass(loss, Family)
        raise ValueError(
            f"loss must be {' or '.join(map(repr, names))} or an instance of "
            f"skbregman.families.Family; got {loss!r}."
            + (" Call the class to make an instance." if is_class else "")
        )
    family = _family_of(loss)
    assert family is not None
    return family
