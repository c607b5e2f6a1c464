"""Sparsity penalties: the built-in ones, and those induced by a thresholding function."""

from ._block import BlockPenalty as BlockPenalty
from ._bounds import check_bounds as check_bounds
from ._bounds import snapped as snapped
from ._bounds import with_signs as with_signs
from ._compiled import CompiledPenalty as CompiledPenalty
from ._compiled import Support as Support
from ._custom import ThresholdingRule
from ._make import make_penalty as make_penalty
from ._penalty import Penalty
from ._penalty import bind as bind
from ._penalty import check_penalty_weights as check_penalty_weights
from ._shapes import L1 as L1
from ._shapes import MCP as MCP
from ._shapes import Shape as Shape
from ._shapes import resolve_shape as resolve_shape

# The other names are for the layers above, and are not public.
__all__ = ["Penalty", "ThresholdingRule"]

# Pickles record this name, which stays when the files behind it move.
ThresholdingRule.__module__ = __name__
