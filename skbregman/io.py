"""Files that estimators read in place."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._input.frames import is_frame, read_frame
from ._input.genotypes import Genotypes, View, every_column
from ._input.plink import PlinkFiles
from ._util.checks import Naming, as_numbers, listed
from ._util.times import NUMBER
from ._util.typing import Array

__all__ = ["Genotypes", "read_plink"]


def _in_order(frame: Any, samples: Array) -> Any:
    """The rows of a pandas frame for each sample, if its index names them."""
    index = frame.index
    if type(index).__name__ == "RangeIndex" or index.nlevels > 1:
        return frame
    labels = index.astype(str).tolist()
    places = {label: k for k, label in enumerate(labels)}
    lacking = [name for name in samples if name not in places]
    if labels == samples.tolist() or len(lacking) == len(samples):
        return frame
    # Numbers that do not name every sample are only what filtering has left of a default index.
    if lacking and index.dtype.kind in "iu" and len(labels) == len(samples):
        return frame
    if lacking:
        raise ValueError(f"The index of covariates lacks the samples {listed(lacking)}.")
    if len(places) < len(labels) or len(set(samples)) < len(samples):
        raise ValueError(
            "The samples' names repeat, so the index of covariates cannot be matched to them. Put "
            "its rows in the order of the .fam file, and call reset_index(drop=True)."
        )
    return frame.iloc[[places[name] for name in samples]]


def _read_covariates(given: Any, samples: Array) -> tuple[list[str], list[Array]]:
    """The name and the numbers of each."""
    if isinstance(given, Mapping):
        pairs = given.items()
        return [*map(str, given)], [as_numbers(f"covariate {k!r}", own) for k, own in pairs]
    given = given.to_frame() if hasattr(given, "to_frame") else given
    if not is_frame(given):
        columns = list(np.atleast_2d(as_numbers("covariates", given).T))
        return [f"covariate{k}" for k in range(len(columns))], columns
    frame = read_frame("covariates", _in_order(given, samples) if hasattr(given, "iloc") else given)
    if others := [name for name, own in zip(frame.names, frame.columns) if own.kind != NUMBER]:
        raise ValueError(
            f"covariates must be numbers, but the columns {listed(others)} are not. Drop any names "
            "of samples or make them the index, and encode categories, as by pandas.get_dummies."
        )
    return [*map(str, frame.names)], [column.values for column in frame.columns]


def read_plink(path: str | os.PathLike[str], *, covariates: Any = None) -> Genotypes:
    """Map a PLINK 1 .bed file, with its .bim and .fam, as an X that estimators read in place.

    A column counts the first allele of the .bim file. A missing call stands for the variant's mean
    over the file. See :doc:`/genotypes`.

    Parameters
    ----------
    path : str or path
        That of the files, with or without a suffix.
    covariates : data frame, dict or array-like of shape (n_samples, n_covariates), optional
        Numeric columns, which come before the variants. A pandas frame whose index has the samples'
        names is matched to them. Otherwise the rows must be in the order of the .fam file. The
        columns of an array are named "covariate0" onwards.

    Returns
    -------
    Genotypes

    Raises
    ------
    ValueError
        If the files are damaged or do not match. The message names the file and the cause.
    """
    files = PlinkFiles(path)
    names, columns = ([], []) if covariates is None else _read_covariates(covariates, files.samples)
    numbers = np.empty((len(names), files.shape[0]))
    for k, column in enumerate(columns):
        if column.shape != numbers.shape[1:]:
            raise ValueError(
                f"covariates must have a row for each of the {files.shape[0]} samples of "
                f"{files.bed.name}; {names[k]!r} has shape {column.shape}."
            )
        numbers[k] = column
    if bad := np.flatnonzero(~np.isfinite(numbers).all(axis=1)).tolist():
        raise Naming(names).refusal(bad, bool(np.isnan(numbers).any()))
    counts = Counter([*names, *files.names] if names else [])
    if repeated := [name for name in dict.fromkeys(names) if counts[name] > 1]:
        raise ValueError(f"The covariates {listed(repeated)} share their names with other columns.")
    places = every_column(files, len(names))
    return Genotypes(View(files, np.array(names, dtype=object), numbers, None, places))
