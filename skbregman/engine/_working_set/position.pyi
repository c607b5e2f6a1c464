from collections.abc import Callable, Sequence

from ..._util.typing import Array
from ...penalties import BlockPenalty
from .._core.smooth import SmoothPoint
from .._linear.linear_model import LinearModel

NEARLY_ACTIVE: float

class Position:
    rho: Array
    def __init__(
        self,
        model: LinearModel,
        penalty: BlockPenalty,
        tol: float,
        accelerate: bool = True,
        allows_gram: bool = True,
    ) -> None: ...
    def use(self, penalty: BlockPenalty) -> None: ...
    def move_to(self, point: SmoothPoint) -> None: ...
    @property
    def point(self) -> SmoothPoint: ...
    def descend(self, alphas: Sequence[float], slack: float) -> None: ...
    def solve(
        self,
        alpha: float,
        tol: float,
        max_iter: int,
        observer: Callable[[float, float, float], object] | None = None,
    ) -> tuple[str, float, float]: ...
    def fit(
        self, start: SmoothPoint, alpha: float, tol: float, max_iter: int = 100
    ) -> SmoothPoint: ...
    def locally_convex(self, alpha: float) -> bool: ...
