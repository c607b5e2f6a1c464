"""Linear algebra, robust summaries and other functions of plain arrays."""
