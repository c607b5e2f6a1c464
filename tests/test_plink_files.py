"""Reading PLINK files, choosing from them, and matching one to another."""

import os
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import DataConversionWarning

from skbregman import FDRSelector, PathCV, QuantileScreener, SparseRegressor
from skbregman.io import read_plink

from .plink import calls, imputed, write

pytestmark = pytest.mark.filterwarnings("error")
N, P = 61, 12
COUNTS = calls(np.random.default_rng(0), N, P)


@pytest.fixture
def path(tmp_path):
    return write(tmp_path / "chr1.qc.bed", COUNTS)


def fitted(path, model=None, **options):
    """A fit that uses every variant."""
    y = imputed(path) @ np.linspace(1, 2, P) + np.cos(np.arange(N))
    return (model or SparseRegressor(1e-3, penalty="l1")).fit(read_plink(path, **options), y)


@settings(max_examples=25, deadline=None)
@given(st.integers(1, 70), st.integers(3, 6), st.integers(0, 2**32 - 1))
def test_any_shape_and_choice_is_read_as_bed_reader_does(tmp_path_factory, n, p, seed):
    rng = np.random.default_rng(seed)
    counts = calls(rng, n, p, 0.2)
    counts[:, 0], counts[:, 1] = np.nan, np.where(np.isnan(counts[:, 1]), np.nan, 2)
    path = write(tmp_path_factory.mktemp("any") / "x.bed", counts)
    extra = rng.standard_normal((n, 2))
    X, dense = read_plink(path, covariates=extra), np.c_[extra, imputed(path)]
    rows, mask, columns = rng.integers(-n, n, 9), rng.random(9) < 0.7, rng.permutation(p + 2)[:4]
    assert_allclose(np.asarray(X), dense)
    assert_allclose(np.asarray(X[rows][mask, columns]), dense[rows][mask][:, columns])
    assert_allclose(np.asarray(X[::-2, 1:]), dense[::-2, 1:])


def test_names_and_variants_follow_a_choice(path):
    X = read_plink(path, covariates={"age": np.arange(N), "sex": np.arange(N) % 2})
    assert X.shape == (N, P + 2)
    assert X.feature_names[:4].tolist() == ["age", "sex", "rs0", "rs1"]
    part = X[["s3", "s1"], ["rs5", "sex"]]
    assert (part.sample_names.tolist(), part.feature_names.tolist()) == (
        ["s3", "s1"],
        ["rs5", "sex"],
    )
    assert part.variants.tolist() == [("1", "rs5", 600, "A", "G")]
    assert X[3, 4].shape == (1, 1)
    with pytest.raises(KeyError, match=r"no columns named .'rs99'"):
        X[:, "rs99"]
    with pytest.raises(IndexError):
        X[N]
    with pytest.raises(ValueError, match="no samples or no columns"):
        SparseRegressor().fit(X[:, :0], np.arange(N))


FORMS = {
    "spaces": lambda text: text.replace("\t", "  "),
    "tabs": lambda text: text.replace(" ", "\t"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "no last newline": str.rstrip,
    "blank lines and a mark": lambda text: f"\ufeff{text}\n \n",
    "R's numbers": lambda text: text.replace("\t1000\t", "\t1e+03\t"),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_as_it_is_written(path, form):
    before = read_plink(path)
    for own in map(path.with_suffix, (".bim", ".fam")):
        own.write_bytes(FORMS[form](own.read_text()).encode())
    after = read_plink(path)
    assert after.variants.tolist() == before.variants.tolist()
    assert after.sample_names.tolist() == [f"s{i}" for i in range(N)]


@pytest.mark.parametrize("suffix", ["", ".bed", ".bim", ".fam"])
def test_a_path_with_any_suffix(path, suffix):
    assert_allclose(np.asarray(read_plink(str(path)[:-4] + suffix)), imputed(path))


@pytest.mark.parametrize(
    ("suffix", "change", "message"),
    [
        (".bed", lambda data: data[:-1], "qc.bed has 194 bytes.* truncated"),
        (".bed", lambda data: data + b"\0", "qc.bed has .* too long"),
        (".bed", lambda data: b"", "qc.bed is not .* no bytes"),
        (".bed", lambda data: b"PK" + data[2:], "qc.bed is not .* magic number"),
        (".bed", lambda data: data[:2] + b"\0" + data[3:], "qc.bed has the old sample-major"),
        (".bim", lambda data: data.split(b"\n", 1)[1], "11 variants of chr1.qc.bim"),
        (".fam", lambda data: data.split(b"\n", 1)[1], "60 samples of chr1.qc.fam"),
        (".fam", lambda data: b"\n", "qc.fam is empty"),
        (".bim", lambda data: data[:-3], "Line 12 of .*qc.bim has 5 fields"),
        (".bim", lambda data: b"CHR ID CM POS A1 A2\n" + data, "Line 1 of .*qc.bim has 'POS'"),
    ],
)
def test_damage_is_named(path, suffix, change, message):
    own = path.with_suffix(suffix)
    own.write_bytes(change(own.read_bytes()))
    with pytest.raises(ValueError, match=message):
        read_plink(path)


def test_a_missing_file_is_named(path):
    path.with_suffix(".fam").unlink()
    with pytest.raises(FileNotFoundError, match=r"qc\.fam does not exist"):
        read_plink(path)


@pytest.mark.skipif(os.name == "nt", reason="A mapped file cannot shrink there.")
def test_a_file_that_shrinks_is_not_read(path):
    X = read_plink(path)
    os.truncate(path, 3)
    with pytest.raises(ValueError, match="has changed since"):
        SparseRegressor().fit(X, np.arange(N))


def test_the_files_are_not_written_to(path):
    before = {own: (own.read_bytes(), own.stat().st_mtime_ns) for own in path.parent.iterdir()}
    fitted(path, PathCV(SparseRegressor())).predict(read_plink(path))
    assert before == {o: (o.read_bytes(), o.stat().st_mtime_ns) for o in path.parent.iterdir()}


def test_a_pickle_holds_the_path(tmp_path, monkeypatch):
    write(tmp_path / "wide.bed", calls(np.random.default_rng(0), 200, 300))
    monkeypatch.chdir(tmp_path)
    X = read_plink("wide")
    monkeypatch.undo()
    assert len(pickle.dumps(X)) < 1000
    for own in X, X[5:50, ::3]:
        assert_array_equal(np.asarray(pickle.loads(pickle.dumps(own))), np.asarray(own))
    stored = pickle.dumps(X)
    write(tmp_path / "wide.bed", COUNTS)
    with pytest.raises(ValueError, match=r"had the shape \(200, 300\)"):
        pickle.loads(stored)


# --- Covariates ---


def test_covariates_are_matched_by_their_index(path):
    frame = pd.DataFrame({"age": np.arange(N + 3.0)}, index=[f"s{i}" for i in range(N + 3)])
    for given_as in frame[::-1], frame["age"][::-1], pl.DataFrame({"age": np.arange(N)}):
        assert_array_equal(
            np.asarray(read_plink(path, covariates=given_as)[:, "age"]).T, [range(N)]
        )
    with pytest.raises(ValueError, match=r"lacks the samples \['s0'\]"):
        read_plink(path, covariates=frame[1:])
    with pytest.warns(UserWarning, match=r"y.loc\[X.sample_names\]"):
        SparseRegressor().fit(read_plink(path), frame["age"][:N][::-1])


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (np.ones((N - 1, 2)), "a row for each of the 61 samples"),
        (pd.DataFrame({"sex": ["F"] * N}), r"columns \['sex'\] are not"),
        (pd.DataFrame({"age": [np.nan] + [1] * (N - 1)}), r"NaN \(column 'age'\)"),
        ({"rs1": np.ones(N)}, "share their names"),
    ],
)
def test_bad_covariates(path, covariates, message):
    with pytest.raises(ValueError, match=message):
        read_plink(path, covariates=covariates)


# --- Another file ---


def rewritten(path, order, swapped, names=None, **properties):
    """The same calls in another order, of which some count the other allele."""
    counts = np.where(swapped, 2 - COUNTS, COUNTS)[:, order]
    names = np.array(names or [f"rs{j}" for j in range(P)])
    usual = {"sid": names[order], "bp_position": 100 * (1 + order)}
    usual["allele_1"], usual["allele_2"] = np.where(swapped, [["g"], ["a"]], [["A"], ["G"]])[
        :, order
    ]
    return write(path.with_name("other.bed"), counts, **usual | properties)


@pytest.mark.parametrize(
    "names", [None, ["."] * P, ["rs1"] * P, ["rs1", ".", "rs1", ".", *"abcdefgh"]]
)
def test_another_order_and_swapped_alleles(path, names):
    rng = np.random.default_rng(0)
    if names:
        write(path, COUNTS, sid=names)
    model = pickle.loads(pickle.dumps(fitted(path)))
    assert len(set(model.feature_names_in_)) == np.count_nonzero(model.coef_) == P
    other = read_plink(rewritten(path, rng.permutation(P), rng.random(P) < 0.5, names))
    assert_allclose(model.predict(other), imputed(path) @ model.coef_ + model.intercept_)


def test_absent_variants_are_counted_and_get_their_mean(path):
    model, dense, order = fitted(path), imputed(path), np.arange(3, P)
    # The first that is left has another allele, and all have moved.
    changes = {"allele_2": ["T"] + ["G"] * (P - 4), "bp_position": 7 + order}
    other = read_plink(rewritten(path, order, np.zeros(P, bool), **changes))
    dense[:, :4] = dense[:, :4].mean(axis=0)
    with pytest.warns(UserWarning, match="4 of the fit's 12 variants are absent"):
        assert_allclose(model.predict(other), dense @ model.coef_ + model.intercept_)
    with pytest.raises(ValueError, match="All 12 variants of the fit"):
        model.predict(read_plink(write(path, COUNTS, sid=list("abcdefghijkl"))))


def test_one_sample_is_scored_as_among_many(path):
    model, row = fitted(path), int(np.isnan(COUNTS).sum(axis=1).argmax())
    # PLINK writes 0 for an allele that it does not see.
    first, second = (np.where(COUNTS[row] == k, "0", name) for k, name in ((0, "A"), (2, "G")))
    alone = write(path.with_name("one.bed"), COUNTS[[row]], allele_1=first, allele_2=second)
    assert_allclose(model.predict(read_plink(alone)), model.predict(read_plink(path))[row])


@pytest.mark.parametrize("selector", [QuantileScreener(4), FDRSelector()])
def test_a_selector_needs_only_its_own_variants(path, selector):
    kept = fitted(path, selector).get_support(indices=True)
    other = read_plink(rewritten(path, kept[::-1], np.ones(P, bool)))
    assert len(kept)
    assert_allclose(selector.transform(other), imputed(path)[:, kept])


def test_covariates_are_found_by_name(path):
    covariates = {"age": np.sin(np.arange(N)), "dose": np.cos(np.arange(N))}
    model, X = fitted(path, covariates=covariates), read_plink(path, covariates=covariates)
    assert_allclose(model.predict(X[:, ::-1]), np.asarray(X) @ model.coef_ + model.intercept_)
    with pytest.raises(ValueError, match=r"covariates \['age'\]"):
        model.predict(X[:, 1:])


def test_the_code_for_a_missing_call_in_an_array_gives_a_warning():
    X, y = np.nan_to_num(COUNTS, nan=-127).astype(np.int8), np.arange(N)
    for model in SparseRegressor(), PathCV(SparseRegressor()):
        with pytest.warns(DataConversionWarning, match="-127 .*read_plink.*missing=") as caught:
            model.fit(X, y)
        assert len(caught) == 1
    with pytest.warns(DataConversionWarning, match="-127"):
        model.predict(X)
    for value in -1, 3:
        X[0, 0] = value
        SparseRegressor().fit(X, y)
