"""scikit-learn's transformers that read the inputs as a fit did. Each is fitted to one row."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from .._input.encoding import Categories, spelled_number
from .._input.inputs import Inputs
from .._util.checks import listed
from .._util.times import NUMBER
from .._util.typing import Array


def refusal(what: str, reason: str) -> ValueError:
    return ValueError(f"scikit-learn has no equal of {what}, so it cannot be exported. {reason}")


def named(estimator: Any, inputs: Inputs) -> Any:
    """An estimator that was fitted to an array, with the names that it is to expect."""
    if inputs.names is not None:
        estimator.feature_names_in_ = inputs.names.copy()
    return estimator


def _refuse_genotypes(inputs: Inputs) -> None:
    if inputs.variants is not None:
        raise refusal(
            "a fit on genotypes, which matches the variants of each file",
            "Save its coef_names_, coef_ and intercept_ for a program that scores such files.",
        )


def _by_columns(inputs: Inputs, parts: list[tuple[str, Any, list[int]]], row: list[Any]) -> Any:
    """A ColumnTransformer, which finds its columns by name if they have names."""
    X: Any = np.array([row], dtype=np.float64 if inputs.readings is None else object)
    steps: list[Any] = parts
    if (names := inputs.names) is not None:
        import pandas as pd

        X = pd.DataFrame(X, columns=names).infer_objects()
        steps = [(name, step, names[places].tolist()) for name, step, places in parts]
    return ColumnTransformer(steps, verbose_feature_names_out=False).fit(X)


def keeping(inputs: Inputs, places: Array) -> Any:
    """A transformer that passes on some of the inputs."""
    _refuse_genotypes(inputs)
    return _by_columns(inputs, [("kept", "passthrough", places.tolist())], [0.0] * inputs.count)


class _Factor(NamedTuple):
    """Its encoder, a value to fit that to, and each indicator's place among our categories."""

    encoder: Any
    example: Any
    places: list[int]


def _one_hot(values: list[Any], places: list[int], dtype: type) -> _Factor:
    """With the reference dropped, an unseen category counts as that, and gives a warning."""
    reference: Array = np.array([values[first := places.index(0)]], dtype=dtype)
    encoder = OneHotEncoder(
        categories=[np.array(values, dtype=dtype)], drop=reference, handle_unknown="ignore"
    )
    return _Factor(encoder, values[first], places[:first] + places[first + 1 :])


def _text_factor(categories: Categories) -> _Factor:
    """Frames mark a gap by None or by NaN, and scikit-learn wants those last."""
    places = [k for k, label in enumerate(categories) if label is not None]
    values: list[Any] = [categories[k] for k in places]
    if None in categories:
        values, places = [*values, None, np.nan], places + 2 * [categories.index(None)]
    return _one_hot(values, places, object)


def _coded_factor(categories: Categories) -> _Factor:
    """A gap becomes a spare code, since ONNX takes only whole numbers for categories."""
    numbers = [spelled_number(label) for label in categories]
    spare = float(np.floor(min(x for x in numbers if x is not None))) - 2**20
    codes = [spare if x is None else x for x in numbers]
    places = np.argsort(codes).tolist()
    factor = _one_hot([codes[k] for k in places], places, float)
    if None not in categories:
        return factor
    return _Factor(make_pipeline(SimpleImputer(), factor.encoder), spare, factor.places)


def _frame_encoder(inputs: Inputs, used: Array) -> tuple[Any, Array]:
    """The transformer, and our column for each of its own. −1 stands for a reference."""
    assert inputs.readings is not None
    starts = np.searchsorted(inputs.owners, np.arange(inputs.count, dtype=np.intp))
    kinds = {j: reading for j, reading in enumerate(inputs.readings) if isinstance(reading, str)}
    if times := [inputs.labels[j] for j in kinds if kinds[j] != NUMBER and used[starts[j]]]:
        raise refusal(
            f"the dates or durations in {listed(times)}", "Convert them to numbers before the fit."
        )
    numbers = [j for j in kinds if kinds[j] == NUMBER]
    filling = "passthrough" if inputs.means is None else SimpleImputer()
    parts, columns = [("numbers", filling, numbers)] * bool(numbers), starts[numbers].tolist()
    row: list[Any] = [0.0] * inputs.count
    for j in range(inputs.count):
        if kinds.get(j) == NUMBER and inputs.means is not None:
            row[j] = inputs.means[starts[j]]
        elif len(categories := inputs.categories(j) or []) > 1:
            factor = (_coded_factor if j in (inputs.coded or ()) else _text_factor)(categories)
            parts.append((f"factor{j}", factor.encoder, [j]))
            row[j] = factor.example
            columns += [starts[j] + k - 1 if k else -1 for k in factor.places]
    if not parts:
        raise refusal("a model of dates alone", "Convert them to numbers before the fit.")
    return _by_columns(inputs, parts, row), np.array(columns, dtype=np.intp)


def encoder_of(inputs: Inputs, coef: Array) -> tuple[Any, Array]:
    """What reads the inputs, or None if they need nothing; and the coefficients of its output."""
    _refuse_genotypes(inputs)
    if inputs.readings is not None:
        encoder, columns = _frame_encoder(inputs, np.count_nonzero(np.atleast_2d(coef), axis=0))
        return encoder, np.where(columns >= 0, coef[..., columns], 0.0)
    if inputs.means is None:
        return None, coef.copy()
    return named(SimpleImputer().fit(inputs.means[None]), inputs), coef.copy()
