"""The robust start, and the paths of Tukey's loss that begin from it.

1. `candidates` guesses which rows are good: all, those that are ordinary in y and in X, those with
   the lowest y or the highest, and those outside a cluster that shows in a few columns.
2. `search` refines each guess, by fitting its rows, keeping those that fit best, and fitting again.
3. The fit with the least M-scale wins. That spread is bounded while under half the rows are bad.

With enough rows, or at alpha zero, the fits have no penalty, and further guesses include exact fits
through a few rows. Otherwise, and always with bounds, each fit is sparse, and also pays for its
features and for the rows that it rejects. Outliers inflate an M-scale, so if over 5% of the rows
are clear outliers, the scale is the standard deviation of the other rows' errors.

Under Huber's loss, a rare category pulls too weakly to bring its dummy in. So a nonconvex fit that
lacks one of the start's dummies is run again from the start, and replaced if that gains 1%.
"""
