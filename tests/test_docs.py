"""Every Python snippet in the README, the manual and the docstrings runs."""

import doctest
import importlib
import pkgutil
import re
import textwrap
from pathlib import Path

import matplotlib
import pytest

import skbregman

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^\.\. code-block:: python\n\n((?:(?: {3}.*)?\n)+)", re.MULTILINE)
PAGES = [
    page
    for page in [ROOT / "README.rst", *sorted(ROOT.glob("doc/*.rst"))]
    if BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_page(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    blocks, names = BLOCK.findall(page.read_text("utf-8") + "\n"), {"__name__": "__main__"}
    for block in blocks:
        if "skl2onnx" in block:
            pytest.importorskip("skl2onnx", exc_type=ImportError)
        exec(compile(textwrap.dedent(block), str(page), "exec"), names)
    assert len(names) > 2


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least"), [("getting_started", 15), ("diagnostics", 5)])
def test_a_page_prints_what_it_shows(name, least):
    matplotlib.use("agg")
    page = str(ROOT / "doc" / f"{name}.rst")
    options = {"optionflags": doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS, "encoding": "utf-8"}
    results = doctest.testfile(page, module_relative=False, **options)
    assert results.attempted > least
    assert results.failed == 0


def test_docstrings():
    runner, finder = doctest.DocTestRunner(), doctest.DocTestFinder()
    for module in pkgutil.walk_packages(skbregman.__path__, "skbregman."):
        for example in finder.find(importlib.import_module(module.name)):
            runner.run(example)
    assert runner.tries > 50
    assert runner.failures == 0
