from ..._util.typing import Array
from ...penalties._builtin import Terms
from .quadratic import Quadratic

def descend(
    model: Quadratic,
    terms: Terms,
    rho: Array,
    *,
    tol: float,
    floor: float,
    accelerate: bool = True,
    polish: bool = False,
    predict: bool = False,
) -> bool: ...
def descend_once(
    model: Quadratic, terms: Terms, rho: Array, signs: Array, *, tol: float, floor: float
) -> bool: ...
def descend_rows(
    packed: Array,
    x: Array,
    gradient: Array,
    terms: Terms,
    levels: Array,
    *,
    accuracy: float,
    max_sweeps: int,
) -> None: ...
