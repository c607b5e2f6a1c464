"""The tuned solver, which works on a few columns at a time."""
