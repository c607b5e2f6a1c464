"""The tuned solver: one compiled path, which works on a few columns at a time.

This is ``solver="coordinate"``. Passes over X are the cost that cannot be avoided, so it makes few.
A *sweep* updates each coefficient of the working set in turn, and the set's *Gram matrix* has the
products of each pair of its columns. To *certify* a fit is to compute its residual on all of X. A
*term* of the penalty is on one coefficient or, with groups or shared features, on a *block* of
them. The penalty's *level* is ``alpha`` times ``l1_ratio``.

1. One pass finds bad values, the column moments and the null gradient. Centring and scaling stay
   implicit, and sums are in float64.
2. Terms are ranked by how far their gradient exceeds their threshold, and the best join the working
   set. A large set is solved only as exactly as the remaining violations deserve. If the source
   says that some columns are near copies, they join one at a time.
3. Sweeps run on the set's Gram matrix, or on its columns if it is large or sparse. Anderson
   extrapolation and Newton steps join in when their counted cost is less than that of the sweeps
   ahead. The Cholesky factor is updated as the support changes, and a failed pivot gives a
   direction of zero or negative curvature to follow. On columns, Newton directions come from
   conjugate gradients, and the few coefficients that keep moving, such as those of rare words, are
   solved for exactly.
4. For the squared loss the Gram matrix and its factor persist, along a path too. Other losses keep
   their Hessian until slow steps have cost as much as a new one. Each convex fit of a path starts
   from the trend of the last three.
5. A pass certifies the last fit of a batch. The derivative of any other fit is near a mix of those
   of the last three passes, which bounds its gradient. Only the columns that the bound leaves in
   doubt are computed, so the certificate is exact.
6. Under the squared loss, tall data is first *condensed*: replaced by about 2p rows with the same
   means and covariances. Paths, folds and the choice of ``alpha`` run on those rows. A fitted
   estimator is always certified on the real ones.
7. A sweep thresholds each block, and minimises over it exactly if its curvature differs by
   direction. The penalty's Hessian changes at each step, so Newton directions come from conjugate
   gradients, and a factor is only their preconditioner. Many tasks share one Gram matrix.
8. Cox's model has its exact Hessian on the working set. Its risk sets are a chain, or with late
   entries a tree, so each product with a column takes one or two sweeps and no sum is subtracted.
"""
