"""The tuned solver: one compiled path, which works on a few columns at a time."""
