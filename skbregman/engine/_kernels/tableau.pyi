from ..._util.typing import Array

class Tableau:
    value: float
    def __init__(
        self, gram: Array, linear: Array, forced: Array, capacity: int, negligible: float
    ) -> None: ...
    def subset(self) -> Array: ...
    def load(self, subset: Array) -> None: ...
    def search(self, size: int, budget: float) -> None: ...

def exchange_gains(
    table: Array,
    inverse: Array,
    coef: Array,
    pull: Array,
    spare: Array,
    length: Array,
    gains: Array,
) -> None: ...
