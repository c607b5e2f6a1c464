from .._typing import Array
from ..penalties._builtin import Terms
from ._quadratic import Quadratic

def descend(
    model: Quadratic,
    terms: Terms,
    rho: Array,
    tol: float,
    floor: float,
    max_sweeps: int,
    accelerate: bool = True,
    polish: bool = False,
    predict: bool = False,
) -> bool: ...
