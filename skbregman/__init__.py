"""Sparse, robust and nonnegative estimators that say how close they are to a fixed point.

The method is from Yiyuan She, Zhifeng Wang and Jiuwu Jin, "Analysis of Generalized Bregman
Surrogate Algorithms for Nonsmooth Nonconvex Statistical Learning".
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

try:
    _import_module(".engine._kernels.sweeps", __name__)
except ModuleNotFoundError as _error:
    if not (_error.name or "").startswith(f"{__name__}."):
        raise
    raise ImportError(
        "skbregman's compiled kernels are not built for this Python. In the checkout, run "
        "`pip install -e .` (it needs a C compiler), or `make demo` for a ready environment. If "
        "you ran `pip install .`, import the package from outside the checkout."
    ) from _error

if TYPE_CHECKING:
    from .additive import AdditiveModel
    from .ensemble import PathStack
    from .estimators.bregman_nmf import BregmanNMF
    from .estimators.capped_l1_svc import CappedL1SVC
    from .estimators.cox_regressor import CoxRegressor
    from .estimators.is_nonneg_regressor import ISNonnegRegressor
    from .estimators.multi_task_sparse_regressor import MultiTaskSparseRegressor
    from .estimators.quantile_screener import QuantileScreener
    from .estimators.sigmoid_regressor import SigmoidRegressor
    from .estimators.sparse_classifier import SparseClassifier
    from .estimators.sparse_regressor import SparseRegressor
    from .estimators.tukey_regressor import TukeyRegressor
    from .inference import FDRSelector
    from .model_selection import PathCV, regularization_path
    from .penalties import ThresholdingRule

__all__ = [
    "AdditiveModel",
    "BregmanNMF",
    "CappedL1SVC",
    "CoxRegressor",
    "FDRSelector",
    "ISNonnegRegressor",
    "MultiTaskSparseRegressor",
    "PathCV",
    "PathStack",
    "QuantileScreener",
    "SigmoidRegressor",
    "SparseClassifier",
    "SparseRegressor",
    "ThresholdingRule",
    "TukeyRegressor",
    "regularization_path",
]

# Each name is imported on first use: some need parts of scikit-learn that are slow to load.
_HOMES = {
    "AdditiveModel": "additive",
    "BregmanNMF": "estimators.bregman_nmf",
    "CappedL1SVC": "estimators.capped_l1_svc",
    "CoxRegressor": "estimators.cox_regressor",
    "FDRSelector": "inference",
    "ISNonnegRegressor": "estimators.is_nonneg_regressor",
    "MultiTaskSparseRegressor": "estimators.multi_task_sparse_regressor",
    "PathCV": "model_selection",
    "PathStack": "ensemble",
    "QuantileScreener": "estimators.quantile_screener",
    "SigmoidRegressor": "estimators.sigmoid_regressor",
    "SparseClassifier": "estimators.sparse_classifier",
    "SparseRegressor": "estimators.sparse_regressor",
    "ThresholdingRule": "penalties",
    "TukeyRegressor": "estimators.tukey_regressor",
    "regularization_path": "model_selection",
}
_MODULES = (
    "bregman",
    "datasets",
    "diagnostics",
    "engine",
    "exceptions",
    "export",
    "families",
    "inference",
    "io",
    "model_selection",
    "penalties",
    "plotting",
)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return _import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES, "__version__"])
