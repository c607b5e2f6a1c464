"""What variants are called, and which of another file's are the same ones."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from .._util.typing import Array

# An array for each of the `FIELDS`.
Variants = dict[str, Array]
FIELDS = "chromosome", "name", "position", "allele1", "allele2"
NO_NAME = {"", ".", "0", "NA"}
# PLINK writes these for an allele that no sample has.
NO_ALLELE = {"", ".", "0"}


class Variant(NamedTuple):
    """One variant, in the form in which it is compared."""

    name: str | None
    locus: str
    alleles: tuple[str | None, str | None]

    @classmethod
    def of(cls, chromosome: str, name: str, position: int, first: str, second: str) -> Variant:
        one, other = (None if allele in NO_ALLELE else allele.upper() for allele in (first, second))
        locus = f"{chromosome.removeprefix('chr')}:{position}"
        return cls(None if name in NO_NAME else name, locus, (one, other))

    def swaps(self, other: Variant) -> bool | None:
        """Whether another has its alleles in the other order; or None if it has other alleles."""
        for swapped in (False, True):
            pairs = zip(self.alleles, other.alleles[:: -1 if swapped else 1])
            known = [own == theirs for own, theirs in pairs if own and theirs]
            if all(known) and (known or not any(self.alleles + other.alleles)):
                return swapped
        return None


def _each(variants: Variants) -> list[Variant]:
    return list(map(Variant.of, *(variants[field].tolist() for field in FIELDS)))


def unique_names(variants: Variants) -> Array:
    """Each name, or else the locus. A repeat gets its alleles too, and if need be a number."""
    names = variants["name"].tolist()
    if len(distinct := set(names)) == len(names) and distinct.isdisjoint(NO_NAME):
        return variants["name"]
    every = _each(variants)
    names = [variant.name or variant.locus for variant in every]
    counts, seen = Counter(names), Counter[str]()
    for k, (name, variant) in enumerate(zip(names, every)):
        if counts[name] > 1:
            parts = [name] + [variant.locus] * bool(variant.name)
            names[k] = name = ":".join(parts + sorted(filter(None, variant.alleles)))
        seen[name] += 1
        names[k] += f"#{seen[name]}" * (seen[name] > 1)
    return np.array(names, dtype=object)


def match(wanted: Variants, present: Variants) -> tuple[Array, Array]:
    """For each wanted variant, its place among those present or −1, and whether it is swapped.

    They must agree in their alleles, and in their name or, if either has none, in their locus.
    Repeats of a name are told apart by their locus, and then by their order.
    """
    count = len(wanted["name"])
    if all(np.array_equal(wanted[field], present[field]) for field in FIELDS):
        return np.arange(count, dtype=np.intp), np.zeros(count, dtype=bool)
    others, candidates = _each(present), defaultdict[tuple[str | None, str | None], list[int]](list)
    for k, (name, locus, _) in enumerate(others):
        candidates[name, locus].append(k)
        candidates[name, None].append(k)
        candidates["", locus].append(k)
    places, swapped = np.full(count, -1, dtype=np.intp), np.zeros(count, dtype=bool)
    every, taken = _each(wanted), set[int]()
    repeats = Counter((name, frozenset(alleles)) for name, _, alleles in every)
    for j, variant in enumerate(every):
        name, locus, alleles = variant
        # Another build moves a variant. But repeats with the same alleles need their locus.
        moved = [(name, None)] * (repeats[name, frozenset(alleles)] == 1)
        for key in [(name, locus), *moved, (None, locus)] if name else [("", locus)]:
            free = (k for k in candidates.get(key, ()) if k not in taken)
            found = next((k for k in free if variant.swaps(others[k]) is not None), None)
            if found is not None:
                places[j], swapped[j] = found, variant.swaps(others[found])
                taken.add(found)
                break
    return places, swapped
