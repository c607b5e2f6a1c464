"""The one place where the kind of a penalty is chosen."""

from __future__ import annotations

from .._numerics.partition import Partition
from .._util.typing import Array
from ._block import BlockPenalty
from ._bounds import with_signs
from ._grouped import Grouped
from ._separable import Separable
from ._shapes import Shape


def make_penalty(
    shape: Shape,
    weights: Array,
    *,
    alpha: float = 1.0,
    l1_ratio: float = 1.0,
    scale: float = 1.0,
    positive: Array | bool = False,
    bounds: Array | None = None,
    blocks: Partition | None = None,
) -> BlockPenalty:
    """The penalty of a shape, with one weight for each coordinate. Blocks have no bounds."""
    bounds = with_signs(bounds, positive, len(weights))
    assert bounds is None or blocks is None
    kind = Separable if blocks is None else Grouped
    numbers = float(scale), float(alpha), float(l1_ratio)
    return kind(shape, *numbers, weights, weights, bounds, blocks=blocks)
