"""The rules of doc/architecture.rst on what may import, and reach into, what."""

import ast
import re
from collections import Counter
from pathlib import Path

import skbregman

ROOT = Path(skbregman.__file__).parent
MODELS = ["robust", "best_subset", "hinge", "nonnegative", "sigmoid"]
# From the top. A module imports only from its own entry, and from entries of later rows.
LAYERS = [
    ["export"],
    ["inference", "ensemble", "additive", "diagnostics"],
    ["model_selection"],
    ["plotting", "datasets", "io"],
    ["estimators"],
    ["estimators._shared"],
    ["engine"],
    [f"engine._models.{name}" for name in MODELS],
    ["engine._path"],
    ["engine._working_set"],
    ["engine._linear"],
    ["engine._surrogates"],
    ["engine._kernels"],
    ["engine._core"],
    ["_input"],
    ["design", "families", "penalties", "bregman"],
    ["losses"],
    ["_numerics"],
    ["_util", "exceptions"],
]
DEPTH = {entry: depth for depth, row in enumerate(LAYERS) for entry in row}
SOURCES = sorted(p for p in ROOT.rglob("*") if p.suffix in (".py", ".pyi", ".pyx", ".pxd", ".pxi"))
TREES = {path: ast.parse(path.read_text("utf-8")) for path in SOURCES if path.suffix == ".py"}


def entry_of(module):
    return max((e for e in DEPTH if f"{module}.".startswith(f"{e}.")), key=len, default=None)


def imported_by(path):
    """The modules of the package that a Python or Cython file imports, inside functions too."""
    text, package = path.read_text("utf-8"), path.relative_to(ROOT.parent).parent.parts
    assert not re.search(r"^\s*c?import skbregman", text, re.MULTILINE)
    for dots, name in re.findall(r"^\s*from (\.*)([\w.]*) c?import", text, re.MULTILINE):
        parts = (package[: len(package) + 1 - len(dots)] if dots else ()) + tuple(name.split("."))
        if parts[0] == "skbregman":
            yield ".".join(parts[1:]).strip(".")


def test_imports_go_down_the_layers():
    upward, count = [], 0
    for path in SOURCES:
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        if module == "__init__":
            continue
        own = entry_of(module)
        assert own, f"{module} is in no layer"
        for target in imported_by(path):
            other, count = entry_of(target), count + 1
            if other != own and DEPTH.get(other, -1) <= DEPTH[own]:
                upward.append(f"{module} imports {target or 'the package itself'}")
    assert not upward
    assert count > 300


def test_every_model_has_its_own_entry():
    names = {path.stem for path in (ROOT / "engine" / "_models").iterdir()}
    assert {f"engine._models.{name}" for name in names if name[0] != "_"} <= DEPTH.keys()


def test_no_folder_has_more_than_sixteen_modules():
    modules = Counter(folder for folder, _ in {(path.parent, path.stem) for path in SOURCES})
    assert max(modules.values()) <= 16, modules.most_common(1)


def test_private_attributes_are_seldom_reached_from_outside():
    named_tuple, reaches = {"_replace", "_fields", "_asdict"}, []
    for path, tree in TREES.items():
        for node in ast.walk(tree):
            if not isinstance(node, ast.Attribute) or not re.match("_[a-z]", node.attr):
                continue
            if node.attr not in named_tuple and ast.unparse(node.value) not in ("self", "super()"):
                reaches.append(f"{path.name}: {ast.unparse(node)}")
    assert len(reaches) < 10, reaches


def test_solvers_and_losses_are_not_told_apart_by_name():
    names = {"coordinate", "thresholding", "lla", "quadratic", "mirror", "dc", "l1", "bridge"}
    names |= {"squared_error", "huber", "poisson", "log_loss", "squared_hinge"}
    names |= {"gamma", "tweedie", "negative_binomial", "quantile"}
    compared = [
        f"{path.name}: {ast.unparse(node)}"
        for path, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Compare)
        and any(isinstance(part, ast.Constant) and part.value in names for part in ast.walk(node))
    ]
    assert not compared
