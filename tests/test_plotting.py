import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from skbregman import PathCV, SparseClassifier, SparseRegressor, TukeyRegressor
from skbregman.inference import summary
from skbregman.plotting import ConvergenceDisplay, CVDisplay, OutlierDisplay, PathDisplay

from .reference import regression

X, y, _ = regression(p=6)
FRAME = pd.DataFrame(X, columns=list("abcdef"), index=[f"row {k}" for k in range(60)])


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.draw_without_rendering()


def lines(ax):
    return {line.get_label(): line.get_ydata() for line in ax.get_lines()}


def test_path_names_the_features_that_enter_first(ax):
    search = PathCV(SparseRegressor(penalty="l1"), alphas=12).fit(FRAME, y)
    PathDisplay.from_estimator(search, ax=ax, max_labels=3)
    assert {text.get_text() for text in ax.get_legend().get_texts()} == {
        "a",
        "b",
        "c",
        "chosen alpha",
    }
    assert_allclose(lines(ax)["b"], search.path_.coefs[:, 1])
    assert search.path_.plot(ax=ax).ax_ is ax


def test_a_curve_for_each_setting(ax):
    grid = [{"penalty": ["l1"]}, {"gamma": [2.5]}, {}]
    search = PathCV(SparseRegressor(), alphas=12, param_grid=grid).fit(X, y)
    CVDisplay.from_estimator(search, ax=ax)
    for label, results in zip(
        ["penalty=l1", "gamma=2.5", "defaults"], search.grid_results_["cv_results"]
    ):
        assert_allclose(lines(ax)[label], results["mean_test_score"])


@pytest.mark.parametrize(
    ("criterion", "label", "key"),
    [("cv", "mean over folds", "mean_test_score"), ("bic", "BIC", "bic")],
)
def test_score_curve(ax, criterion, label, key):
    search = PathCV(SparseRegressor(), alphas=12, criterion=criterion).fit(X, y)
    CVDisplay.from_estimator(search, ax=ax)
    assert_allclose(lines(ax)[label], search.cv_results_[key])


def test_plain_history_stays_below_its_bound(ax):
    ConvergenceDisplay.from_estimator(SparseRegressor(acceleration=None).fit(X, y), ax=ax)
    drawn = lines(ax)
    assert (
        drawn["mean optimisation error"] <= drawn["bound: total decrease / T"] * (1 + 1e-9)
    ).all()


def test_outlier_map_names_rows_and_features(ax):
    spoiled = y + 40 * (np.arange(60) == 7)
    OutlierDisplay.from_estimator(TukeyRegressor().fit(FRAME, spoiled), FRAME, spoiled, ax=ax)
    assert [text.get_text() for text in ax.texts] == ["row 7"]
    assert "a, b, c" in ax.get_xlabel()


def test_wrong_kind_of_estimator_is_named():
    with pytest.raises(ValueError, match="needs a PathCV"):
        CVDisplay.from_estimator(SparseRegressor().fit(X, y))


def test_names_are_drawn_as_plain_text():
    names = ["price_$10_to_$20", "_hidden", r"$\nonsense$"]
    frame = pd.DataFrame(X[:, :3], columns=names, index=[f"$a_{k}_b_$" for k in range(60)])
    figure = Figure()
    left, middle, right = figure.subplots(1, 3)
    PathCV(SparseRegressor(), alphas=6).fit(frame, y).path_.plot(ax=left)
    spoiled = y + 50 * (np.arange(60) == 7)
    OutlierDisplay.from_estimator(TukeyRegressor().fit(frame, spoiled), frame, spoiled, ax=middle)
    grid = {"class_weight": [None, {"$_a_b_$": 2}]}
    search = PathCV(SparseClassifier(), alphas=3, param_grid=grid, scoring="accuracy")
    CVDisplay.from_estimator(search.fit(X, np.where(y > 0, "$_a_b_$", "no")), ax=right)
    figure.draw_without_rendering()
    assert set(names) <= {text.get_text() for text in left.get_legend().get_texts()}
    assert names[0] in middle.get_xlabel()
    assert "$a_7_b_$" in [text.get_text() for text in middle.texts]


def test_the_names_of_categories_are_plain_text():
    names = np.array(["plain"] * 3 + ["$x^$", "_hidden", "<b>"])[np.arange(120) % 6]
    frame = pd.DataFrame({"cost $": names})
    y = np.random.default_rng(0).normal(3.0 * (names != "plain"))
    search = PathCV(SparseRegressor(), alphas=5).fit(frame, y)
    table, expected = summary(search, frame, y), {f"cost $[{name}]" for name in names[3:6]}
    path, intervals = PathDisplay.from_estimator(search), table.plot()
    for display in (path, intervals):
        display.figure_.canvas.draw()
    assert expected < {text.get_text() for text in path.ax_.get_legend().get_texts()}
    assert expected == {text.get_text() for text in intervals.ax_.get_yticklabels()}
    assert "&lt;b&gt;" in table._repr_html_()
