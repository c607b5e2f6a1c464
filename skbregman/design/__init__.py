"""X as an operator. Storage, dtype, centring and scaling end here. Not a public module."""

from __future__ import annotations

from .._util.typing import Array, Matrix
from ._block import GRAM_LIMIT, Block
from ._computed.calls import Calls, CallSource
from ._computed.expansion import Axis, Expansion
from ._computed.operator import is_operator, operator_source
from ._computed.ramps import evaluate
from ._computed.shapes import Piece, Shape, Side, curve_values, term_values
from ._dask import DaskSource
from ._design import Design, Scaling
from ._entries import Basis, DenseEntries, Entries, make_entries
from ._gaps import filled, known_means
from ._groups import group_grams, group_stacks, with_groups
from ._in_step import read_in_step
from ._lazy import is_dask, map_rows, no_rows
from ._outlyingness import Outlyingness, outlyingness
from ._source import Access, Source, as_source
from ._stored import ENTRY_TYPES
from ._strata import within_variances

__all__ = [
    "ENTRY_TYPES",
    "GRAM_LIMIT",
    "Access",
    "Axis",
    "Basis",
    "Block",
    "CallSource",
    "Calls",
    "DaskSource",
    "DenseEntries",
    "Design",
    "Entries",
    "Expansion",
    "Outlyingness",
    "Piece",
    "Scaling",
    "Shape",
    "Side",
    "Source",
    "as_source",
    "curve_values",
    "evaluate",
    "filled",
    "group_grams",
    "group_stacks",
    "is_dask",
    "is_operator",
    "known_means",
    "make_design",
    "make_entries",
    "map_rows",
    "no_rows",
    "operator_source",
    "outlyingness",
    "read_in_step",
    "term_values",
    "within_variances",
]


def make_design(X: Matrix, weights: Array, scaling: Scaling, probe: Array | None = None) -> Design:
    """The design of a validated X."""
    design = Design(as_source(X), weights, scaling, probe)
    return design if scaling.groups is None else with_groups(design, scaling.groups)
