from .._util.typing import Array

class Chain:
    sums: Array
    counts: Array
    weight: float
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
    ) -> None: ...
    def enter(self, columns: Array, kinds: Array) -> None: ...
    def run(self, draws: Array, effects: bool) -> None: ...
