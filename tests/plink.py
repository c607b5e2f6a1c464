"""Genotype files, written and read by bed-reader."""

import numpy as np
from bed_reader import open_bed, to_bed


def calls(rng, n, p, missing=0.05):
    """Counts with linkage between neighbours, and NaN for a missing call."""
    latent = rng.random((2, n, p))
    for j in range(1, p):
        latent[..., j] = np.where(rng.random((2, n)) < 0.6, latent[..., j - 1], latent[..., j])
    counts = (latent < rng.uniform(0.1, 0.5, p)).sum(axis=0)
    return np.where(rng.random((n, p)) < missing, np.nan, counts)


def write(path, counts, **properties):
    n, p = counts.shape
    usual = {
        "iid": [f"s{i}" for i in range(n)],
        "sid": [f"rs{j}" for j in range(p)],
        "chromosome": ["1"] * p,
        "bp_position": 100 * np.arange(1, p + 1),
        "allele_1": ["A"] * p,
        "allele_2": ["G"] * p,
    }
    to_bed(path, counts, usual | properties)
    return path


def imputed(path):
    """The dense matrix, with each variant's mean in its gaps."""
    with open_bed(path) as file:
        counts = file.read(dtype="float64")
    known = ~np.isnan(counts)
    return np.where(known, counts, np.nansum(counts, axis=0) / np.maximum(known.sum(axis=0), 1))
