"""Which features can be trusted, and how large their effects are."""

from ._marginal import marginal_fdr
from ._selector import FDRSelector
from ._table.record import Summary
from ._table.summary import summary

__all__ = ["FDRSelector", "Summary", "marginal_fdr", "summary"]

# Pickles record this name, which stays when the files behind it move.
FDRSelector.__module__ = Summary.__module__ = __name__
