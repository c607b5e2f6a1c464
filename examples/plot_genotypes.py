"""
Genotypes: a polygenic score from a PLINK file
==============================================

Two simulated cohorts share a trait with eight causal variants. A lasso is fitted to the file of the
first, with age left unpenalised. The second cohort's file lists the variants backwards and counts
their other allele, and the model scores it as it is.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from bed_reader import to_bed

from skbregman import PathCV, SparseRegressor
from skbregman.io import read_plink

rng, n, p = np.random.default_rng(0), 2500, 5000
# Each haplotype mostly keeps its latent number from one variant to the next, which links them.
latent = rng.random((p, 2, n))
for j in range(1, p):
    latent[j] = np.where(rng.random((2, n)) < 0.9, latent[j - 1], latent[j])
counts, age = (rng.uniform(0.1, 0.5, p) > latent.T).sum(axis=1), rng.normal(50, 10, n)
causes = rng.choice(p, 8, replace=False)
y = counts[:, causes] @ rng.choice([-0.5, 0.5], 8) + 0.03 * age + rng.standard_normal(n)
calls = np.where(rng.random((n, p)) < 0.01, np.nan, counts)


def write(path, calls, places, alleles):
    fields = {"sid": [f"rs{j}" for j in places], "bp_position": 1000 * (1 + places)}
    to_bed(path, calls, fields | {"allele_1": [alleles[0]] * p, "allele_2": [alleles[1]] * p})
    return path


with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
    first = write(Path(folder, "first.bed"), calls[:2000], np.arange(p), "AG")
    second = write(Path(folder, "second.bed"), 2 - calls[2000:, ::-1], np.arange(p)[::-1], "GA")

    X = read_plink(first, covariates={"age": age[:2000]})
    model = PathCV(SparseRegressor(penalty="l1", penalty_weights={"age": 0})).fit(X, y[:2000])
    scores = model.predict(read_plink(second, covariates={"age": age[2000:]}))

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), width_ratios=[2, 1], layout="tight")
megabases = X.variants.position / 1e6
left.vlines(megabases, 0, model.coef_[1:], label="coefficient")
left.plot(megabases[causes], np.zeros(8), "x", color="C3", label="causal variant")
left.set(xlabel="position in Mb", ylabel="effect of one allele")
left.legend(loc="upper left")
right.plot(scores, y[2000:], ".", markersize=3)
right.set(xlabel="score", ylabel="trait", title="The second cohort")
plt.show()
