"""The columns that the user passed, and how the columns of the model come from them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.cached import cached
from .._util.checks import listed
from .._util.typing import Array
from .encoding import Categories, Reading, encoded_names, widths

# The attributes in which a fit keeps the fields after `names`, in their order.
_PRIVATE = "_readings", "_means", "_variants", "_coded"


@dataclass(frozen=True, eq=False)
class Inputs:
    """An *input* is a column of X as it was given. A factor becomes several columns of the model.

    Attributes
    ----------
    count : int
        The number of inputs.
    names : ndarray or None
        Their names, if they had any.
    readings : list or None
        How each is read. If this is None, X is read as a matrix of numbers.
    means : ndarray or None
        If gaps are filled, the value for each column of the model.
    variants : dict or None
        If they were genotypes, what those of another file are matched by.
    coded : list or None
        The places of the factors whose categories were numbers in the frame, and not text.
    complete : bool
        False in a fold, where a pipeline may not have made every input that an option names.
    """

    count: int
    names: Array | None = None
    readings: list[Reading] | None = None
    means: Array | None = None
    variants: dict[str, Array] | None = None
    coded: list[int] | None = None
    complete: bool = True

    @classmethod
    def of(cls, attributes: Mapping[str, Any]) -> Inputs:
        """Those of a fit, from its attributes."""
        rest = map(attributes.get, ("feature_names_in_", *_PRIVATE))
        return cls(attributes["n_features_in_"], *rest)  # type: ignore[arg-type]

    @property
    def described(self) -> dict[str, Any]:
        """The attributes by which scikit-learn expects a fit to describe them."""
        return {"n_features_in_": self.count, "feature_names_in_": self.names}

    @property
    def attributes(self) -> dict[str, Any]:
        """All that a fit records of them."""
        return self.described | {name: getattr(self, name[1:]) for name in _PRIVATE}

    @cached
    def owners(self) -> Array:
        """For each column of the model, the place of its input."""
        places = np.arange(self.count, dtype=np.intp)
        return places if self.readings is None else places.repeat(widths(self.readings))

    @cached
    def labels(self) -> list[str]:
        """The names of the inputs, or "x0" onwards if they had none."""
        return [f"x{j}" for j in range(self.count)] if self.names is None else self.names.tolist()

    @cached
    def column_labels(self) -> Array:
        """The names of the model's columns, which are made from `labels`."""
        names = self.labels
        if self.readings is not None:
            names = [name for own in map(encoded_names, names, self.readings) for name in own]
        return np.array(names, dtype=object)

    @property
    def column_names(self) -> Array | None:
        """The same, unless they would only be the columns' places."""
        return self.names if self.readings is None else self.column_labels

    def categories(self, place: int) -> Categories | None:
        """Those of an input, if it is a factor."""
        reading = None if self.readings is None else self.readings[place]
        return None if isinstance(reading, str) else reading

    def largest(self, values: Array) -> Array:
        """For each input, the largest of some nonnegative values of its columns."""
        if self.readings is None:
            return values
        result = np.zeros(self.count, dtype=values.dtype)
        np.maximum.at(result, self.owners, values)
        return result

    # --- Options that have a value for each input ---

    def require_names(self, option: str) -> list[str]:
        if self.names is None:
            raise ValueError(
                f"{option} refers to columns by name, but X has no names. Pass a data frame whose "
                "names are text, or give the columns by position. In a Pipeline, call "
                "set_output(transform='pandas') on it, with dense output from its steps."
            )
        return self.labels

    def as_mapping(self, given: Any) -> Mapping[Any, Any] | None:
        """A dict, or a Series whose index is made of names, as a mapping. Anything else is None."""
        if isinstance(given, Mapping):
            return given
        if self.names is None or not (hasattr(given, "iloc") and given.ndim == 1):
            return None
        keys = given.index.tolist()
        if {*self.labels, *self.column_labels}.isdisjoint(keys) and (
            len(keys) in (self.count, len(self.owners)) or not all(isinstance(k, str) for k in keys)
        ):
            return None
        if repeated := given.index[given.index.duplicated()].tolist():
            raise ValueError(f"A Series of options names the columns {listed(repeated)} twice.")
        return dict(zip(keys, given.tolist()))

    def by_column(self, option: str, given: Any, default: Any) -> Any:
        """An option's value for each column of the model, however it was given for the inputs.

        An input that is not named gets the `default`, which may be a function of its name. What is
        in no known form is returned as it is, for the caller to refuse.
        """
        if callable(given):
            given = [given(name) for name in self.require_names(option)]
        elif (mapping := self.as_mapping(given)) is not None:
            names = self.require_names(option)
            known = {*names, *self.column_labels}
            if self.complete and (unknown := [key for key in mapping if key not in known]):
                raise ValueError(
                    f"{option} names {listed(unknown)}, but the columns of X are {listed(names)}."
                )
            pairs = zip(self.column_labels, self.owners.tolist())
            values = [mapping.get(k, default(k) if callable(default) else default) for k in names]
            return [mapping.get(own, values[j]) for own, j in pairs]
        if self.readings is None or isinstance(given, str) or not np.iterable(given):
            return given
        values = given.to_pylist() if hasattr(given, "to_pylist") else list(given)
        if len(values) == self.count:
            return [values[j] for j in self.owners.tolist()]
        if len(values) != len(self.owners):
            raise ValueError(
                f"{option} must have an entry for each of the {self.count} columns of X; got "
                f"{len(values)}. A dict can give them by name."
            )
        return values
