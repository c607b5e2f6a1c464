from ..._util.typing import Array
from .position import Position
from .record import Record

class Path(Position):
    def follow(
        self, alphas: Array, record: Record, tol: float, max_iter: int, slack: float
    ) -> None: ...
