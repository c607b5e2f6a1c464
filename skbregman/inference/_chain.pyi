from .._util.typing import Array
from ._subset import Subset

class Chain(Subset):
    sums: Array
    products: Array
    counts: Array
    weight: float
    weights: Array
    flips: Array
    state: Array
    def __init__(
        self,
        gram: Array,
        linear: Array,
        squares: float,
        rows: float,
        forced: int,
        ridges: Array,
        shares: Array,
        odds: Array,
        paces: Array,
        widths: Array | None = None,
        handicaps: Array | None = None,
    ) -> None: ...
    def enter(self, blocks: Array, kinds: Array) -> None: ...
    def run(self, draws: Array, effects: bool) -> None: ...
