"""The three files of PLINK 1. They are only ever read."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from .._util.cached import cached
from .._util.typing import Array
from ..design import Calls, CallSource
from .variants import FIELDS, Variants, unique_names

SUFFIXES = ".bed", ".bim", ".fam"
MAGIC, BY_SAMPLE, BY_VARIANT = b"\x6c\x1b", b"\x00", b"\x01"
# The count of the first allele that each code stands for. The second code is a missing call.
COUNTS, MISSING = np.array([2.0, 0.0, 1.0, 0.0]), 1


def _columns(path: Path, form: str) -> tuple[list[int], Array]:
    """The numbers of the lines that are not blank, and their six fields as rows."""
    numbers, rows = [], []
    with path.open(encoding="utf-8-sig", errors="replace") as lines:
        for number, line in enumerate(lines, 1):
            if not (fields := line.split()):
                continue
            if len(fields) != 6:
                # Between tabs, a field may be empty or hold spaces.
                tabbed = [field.strip() for field in line.split("\t")]
                if len(tabbed) != 6:
                    raise ValueError(
                        f"Line {number} of {path} has {len(fields)} fields, and needs six, "
                        f"between tabs or spaces: {form}."
                    )
                fields = tabbed
            numbers.append(number)
            rows.append(fields)
    if not rows:
        raise ValueError(f"{path} is empty.")
    return numbers, np.array(rows, dtype=object).T


def _position(text: str, number: int, path: Path) -> int:
    try:
        # R writes a round position as 1e+05.
        return np.int64(float(text)).item()
    except (ValueError, OverflowError):
        raise ValueError(
            f"Line {number} of {path} has {text!r} for a position. The file must have no header."
        ) from None


def _read_variants(path: Path) -> Variants:
    form = "chromosome, name, centimorgans, position and two alleles"
    numbers, (chromosomes, names, _, places, *alleles) = _columns(path, form)
    positions = np.array([_position(*own, path) for own in zip(places, numbers)], dtype=np.int64)
    return dict(zip(FIELDS, map(np.copy, (chromosomes, names, positions, *alleles))))


class PlinkFiles:
    """The checked files at a path, which may have any of their suffixes or none."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        prefix = os.path.abspath(os.path.expanduser(os.fsdecode(path)))
        if prefix.endswith(SUFFIXES) and not os.path.exists(f"{prefix}.bed"):
            prefix = prefix[:-4]
        self.bed, self._bim, self._fam = paths = [Path(prefix + suffix) for suffix in SUFFIXES]
        for own in paths:
            if not own.is_file():
                raise FileNotFoundError(
                    f"{own} does not exist. read_plink needs the .bed, .bim and .fam files of "
                    "PLINK 1, which plink --make-bed writes from other formats."
                )
        self._check_header()
        form = "family, sample, father, mother, sex and phenotype"
        self.samples = _columns(self._fam, form)[1][1].copy()
        self.variants = _read_variants(self._bim)
        self.shape = len(self.samples), len(self.variants["name"])
        self._layout = self.shape[1], (self.shape[0] + 3) // 4
        self._check_size()
        self._bits = np.asarray(np.memmap(self.bed, np.uint8, "r", 3, self._layout))
        self._means, self._opened = np.full(self.shape[1], np.nan), self._version()

    def _check_header(self) -> None:
        with self.bed.open("rb") as file:
            magic, layout = file.read(2), file.read(1)
        if magic == MAGIC and layout == BY_SAMPLE:
            raise ValueError(
                f"{self.bed} has the old sample-major layout. plink --make-bed rewrites it by "
                "variant."
            )
        if magic + layout != MAGIC + BY_VARIANT:
            raise ValueError(
                f"{self.bed} is not a genotype file of PLINK 1. It must begin with the magic "
                f"number 6c1b01, and has {(magic + layout).hex() or 'no bytes'}."
            )

    def _check_size(self) -> None:
        size, wanted = self.bed.stat().st_size, 3 + self._layout[0] * self._layout[1]
        if size != wanted:
            raise ValueError(
                f"{self.bed} has {size:,} bytes, but the {self.shape[0]:,} samples of "
                f"{self._fam.name} and the {self.shape[1]:,} variants of {self._bim.name} need a "
                f"size of {wanted:,}. It is {'truncated' if size < wanted else 'too long'}, or the "
                "three files do not match."
            )

    def _version(self) -> tuple[int, int]:
        status = self.bed.stat()
        return status.st_size, status.st_mtime_ns

    @property
    def bits(self) -> Array:
        """The mapped calls. Reading past the end of a shrunken file would end the process."""
        if self.bed.exists() and self._version() != self._opened:
            raise ValueError(f"{self.bed} has changed since it was opened. Call read_plink again.")
        return self._bits

    @cached
    def names(self) -> Array:
        return unique_names(self.variants)

    def means(self, places: Array) -> Array:
        """Those of some variants' known calls, over all the samples; or zero if there are none."""
        if len(new := np.unique(places[np.isnan(self._means[places])])):
            ones, no_numbers = np.ones(self.shape[0]), np.empty((0, self.shape[0]))
            total, known = (
                CallSource(Calls(self.bits, no_numbers, new, np.tile(values, (len(new), 1))))
                .columns(None)
                .rmatvec(ones)
                for values in (COUNTS, 1 - np.eye(4)[MISSING])
            )
            self._means[new] = total / np.maximum(known, 1)
        return self._means[places]
