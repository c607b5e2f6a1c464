"""Genotypes as users hold them, and as a fit or a prediction reads them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import DataConversionWarning

from .._util.checks import listed
from .._util.typing import Array
from .._util.warnings import warn
from ..design import Calls, CallSource, Source
from .inputs import Inputs
from .plink import COUNTS, MISSING, PlinkFiles
from .variants import Variants, match

# What readers of genotypes put in an int8 array for a missing call.
_MISSING_CALL = -127


class View(NamedTuple):
    """Some `rows` of the files, or all; and `numbers` and `places` as in `Calls`."""

    files: PlinkFiles
    covariates: Array
    numbers: Array
    rows: Array | None
    places: Array

    @property
    def names(self) -> Array:
        return np.concatenate([self.files.names, self.covariates[::-1]])[self.places]

    @property
    def variants(self) -> Variants:
        own = self.places[self.places >= 0]
        return {field: values[own] for field, values in self.files.variants.items()}

    @property
    def record(self) -> Variants:
        """What a fit keeps of its variants: also their columns, and their means."""
        columns = np.flatnonzero(self.places >= 0)
        return self.variants | {"column": columns, "mean": self.files.means(self.places[columns])}

    def _packed(self, places: Array, columns: Array, values: Array) -> Source:
        table = np.zeros((len(places), 4))
        table[columns] = values
        return CallSource(Calls(self.files.bits, self.numbers, places, table), self.rows)

    def source(self) -> Source:
        """Its columns, in which a missing call is the mean over the file."""
        columns = np.flatnonzero(self.places >= 0)
        values = np.tile(COUNTS, (len(columns), 1))
        values[:, MISSING] = self.files.means(self.places[columns])
        return self._packed(self.places, columns, values)

    def matched(self, names: Array, record: Variants, used: Array) -> Source:
        """The columns of a fit, which has these names, of which those in a mask are `used`."""
        columns, places = record["column"], np.zeros(len(names), dtype=np.intp)
        own = {self.covariates[-1 - k]: k for k in self.places[self.places < 0].tolist()}
        others = np.delete(np.arange(len(names), dtype=np.intp), columns)
        if lacking := [name for name in names[others] if name not in own]:
            raise ValueError(
                f"The fit had the covariates {listed(lacking)}, which these genotypes lack. Pass "
                "them to read_plink."
            )
        places[others] = [own[name] for name in names[others]]
        found, swapped = match(record, self.variants)
        present = found >= 0
        self._review(names[columns], ~present, used[columns])
        places[columns[present]] = self.places[self.places >= 0][found[present]]
        values = np.where(swapped[:, None], 2 - COUNTS, COUNTS)
        values[:, MISSING], values[~present] = record["mean"], record["mean"][~present, None]
        return self._packed(places, columns, values)

    def _review(self, names: Array, absent: Array, used: Array) -> None:
        if len(absent) and absent.all():
            raise ValueError(
                f"All {len(names)} variants of the fit, such as {names[0]!r}, are absent from "
                f"{self.files.bed}. They are matched by name and alleles, so both files need the "
                "same names and strand."
            )
        if missed := names[absent & used].tolist():
            warn(
                f"{absent.sum()} of the fit's {len(names)} variants are absent from "
                f"{self.files.bed.name}, or have other alleles there. Each counts as its mean in "
                f"the fit. They include {len(missed)} of the {used.sum()} that the model uses: "
                f"{listed(missed)}."
            )


def _chosen(names: Array, key: Any, what: str) -> Array:
    """The places that an index of one axis chooses. It may give names."""
    if not isinstance(key, slice):
        key = np.atleast_1d(key)
        if key.ndim != 1:
            raise IndexError(f"The {what} of Genotypes take a flat index; got shape {key.shape}.")
        if key.dtype.kind in "OU" or not key.size:
            places = {name: k for k, name in reversed(list(enumerate(names)))}
            if unknown := [name for name in key.tolist() if name not in places]:
                raise KeyError(f"There are no {what} named {listed(unknown)}.")
            key = np.array([places[name] for name in key.tolist()], dtype=np.intp)
    return np.arange(len(names), dtype=np.intp)[key].copy()


class Genotypes:
    """An X of allele counts that stays in its file, at two bits a call. See :doc:`/genotypes`.

    It comes from :func:`read_plink`. ``X[rows]`` and ``X[rows, columns]`` choose by position, mask
    or name, always keep both axes, and copy no calls. ``np.asarray(X)`` gives the matrix.
    A pickle holds the path and the covariates.

    Attributes
    ----------
    shape : tuple
        The number of samples, and that of the covariates and variants together.
    feature_names : ndarray
        The name of each column. A variant without one is called by its chromosome and position, and
        a repeated name is lengthened until it is unique.
    sample_names : ndarray
        The second field of the .fam file.
    variants : record array
        The chromosome, name, position, allele1 and allele2 of each column that is a variant, as in
        the .bim file. The column counts allele1.
    """

    __module__ = "skbregman.io"
    ndim, dtype = 2, np.dtype(np.float64)

    def __init__(self, view: View) -> None:
        self._view = view

    @property
    def shape(self) -> tuple[int, int]:
        files, _, _, rows, places = self._view
        return files.shape[0] if rows is None else len(rows), len(places)

    @property
    def feature_names(self) -> Array:
        return self._view.names

    @property
    def sample_names(self) -> Array:
        samples, rows = self._view.files.samples, self._view.rows
        return samples.copy() if rows is None else samples[rows]

    @property
    def variants(self) -> np.recarray:
        fields = self._view.variants
        return np.rec.fromarrays([*fields.values()], [(k, own.dtype) for k, own in fields.items()])

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        (n, p), count = self.shape, np.count_nonzero(self._view.places < 0)
        path = str(self._view.files.bed)
        return f"Genotypes({path!r}: {n} samples, {count} covariates, {p - count} variants)"

    def __getitem__(self, key: Any) -> Genotypes:
        keys, view = key if isinstance(key, tuple) else (key,), self._view
        if not 1 <= len(keys) <= 2:
            raise IndexError(f"Genotypes have two axes, but got {len(keys)} indices.")
        rows, columns = (
            None if own is ... or (isinstance(own, slice) and own == slice(None)) else own
            for own in (*keys, None)[:2]
        )
        if rows is not None:
            rows = _chosen(self.sample_names, rows, "samples")
            view = view._replace(rows=rows if view.rows is None else view.rows[rows])
        if columns is not None:
            view = view._replace(places=view.places[_chosen(view.names, columns, "columns")])
        return Genotypes(view)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("Genotypes cannot be an array without a copy.")
        every = np.arange(self.shape[1], dtype=np.intp)
        matrix = np.empty(self.shape) if 0 in self.shape else self._view.source().select(every)
        return np.asarray(matrix, dtype)

    def __getstate__(self) -> dict[str, Any]:
        files, places = self._view.files, self._view.places
        whole = np.array_equal(places, every_column(files, len(self._view.numbers)))
        state = {"files": (str(files.bed), files.shape), "places": None if whole else places}
        return self._view._asdict() | state

    def __setstate__(self, state: dict[str, Any]) -> None:
        path, shape = state["files"]
        if (files := PlinkFiles(path)).shape != shape:
            raise ValueError(f"{path} had the shape {shape} when pickled, and has {files.shape}.")
        places = state["places"]
        places = every_column(files, len(state["numbers"])) if places is None else places
        self._view = View(**state)._replace(files=files, places=places)


def every_column(files: PlinkFiles, n_covariates: int) -> Array:
    """The places of the covariates, and then of the variants."""
    counts = n_covariates, files.shape[1]
    covariates, variants = (np.arange(count, dtype=np.intp) for count in counts)
    return np.concatenate([-1 - covariates, variants])


def view_of(X: Genotypes) -> View:
    """What a fit or a prediction reads."""
    if 0 in X.shape:
        raise ValueError(f"X has no samples or no columns; got {X!r}.")
    return X._view


def genotypes_for(estimator: Any, X: Genotypes) -> Source:
    """The columns of a fitted estimator. If it was not fitted on genotypes, they go by position."""
    view, inputs = view_of(X), Inputs.of(vars(estimator))
    if inputs.names is not None and inputs.variants is not None:
        used = getattr(estimator, "support_", None)
        used = np.atleast_2d(estimator.coef_).any(axis=0) if used is None else used
        return view.matched(inputs.names, inputs.variants, np.asarray(used))
    if inputs.names is not None and not np.array_equal(inputs.names, view.names):
        raise ValueError(
            "The feature names of these genotypes differ from those of the fit, which was not on "
            "genotypes and knows no alleles. Pass X[:, model.feature_names_in_]."
        )
    return view.source()


def warn_of_missing_calls(X: Array) -> None:
    """Say so if an array looks like genotypes whose missing calls are still coded."""
    if X.dtype != np.int8 or X.min() != _MISSING_CALL or X.max() > 2:
        return
    # The rest are counts if none is negative. As bytes, a negative one would be the largest.
    if X.view(np.uint8).max() == 256 + _MISSING_CALL:
        warn(
            f"X holds {_MISSING_CALL} among counts of 0 to 2. That is the code for a missing call, "
            "and it is being taken as a number. Pass skbregman.io.read_plink(path) as X; or read "
            'X as float32 with NaN in the gaps, and fit with missing="mean".',
            DataConversionWarning,
        )
