"""The robust start, and the paths of Tukey's loss that begin from it."""
