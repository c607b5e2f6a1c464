from ..._numerics.partition import Partition
from ..._util.typing import Array
from ...penalties._builtin import Terms
from .quadratic import Quadratic

class BlockSweeper:
    def __init__(
        self, model: Quadratic, blocks: Partition, rho: Array, *, exact: bool, bounded: bool
    ) -> None: ...
    def descend(
        self, terms: Terms, *, tol: float, floor: float, accelerate: bool, polish: bool
    ) -> bool: ...
