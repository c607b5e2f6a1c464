from .._util.typing import Array

def grow(
    links: list[Array],
    weights: Array,
    shares: Array,
    allowed: Array,
    seed: int,
    largest: int,
    least_gain: float,
    safe: float,
    useless: float,
) -> tuple[Array, Array]: ...
