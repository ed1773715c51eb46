"""The layout's rules."""

import ast
import graphlib
import inspect

import numpy as np
import pytest

from gpu_tree import batch_price
from gpu_tree._api.keywords import PriceKeywords
from gpu_tree._api.pricing import pricing_job
from gpu_tree._io.vendors.names import COLUMNS
from gpu_tree._pricers.routing.route import price_book
from gpu_tree._products.catalogue import product_columns
from tests.support import ROOT, frame

PACKAGE = ROOT / "gpu_tree"
LAYERS = ["_core", "_backends", "_models", "_market", "_products", "_pricers", "_io", "_analytics", "_api", "_cli"]
# A pricer's folder may import these shared ones, and any other pricer's that is named here.
SHARED = {"accuracy", "packing"}
PRICERS = {"analytic": set(), "integral": set(), "plain": set(), "lattice": set(), "paper": {"lattice"}}


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path): path for path in PACKAGE.rglob("*.py")}


def imports_in(node):
    """At any depth."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        assert not getattr(node, "level", 0)
        for alias in node.names:
            whole = f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".")
            yield whole if whole in MODULES else whole.rpartition(".")[0]
    else:
        for child in ast.iter_child_nodes(node):
            yield from imports_in(child)


IMPORTS = {name: set(imports_in(ast.parse(path.read_text()))) & MODULES.keys() for name, path in MODULES.items()}


def test_the_top_of_the_package_is_the_layers():
    found = {path.stem for path in PACKAGE.iterdir() if path.suffix == ".py" or (path / "__init__.py").exists()}
    assert found == {*LAYERS, "__init__", "__main__", "plot"}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_before_it(layer):
    allowed = {*LAYERS[: LAYERS.index(layer) + 1], *["plot", ""] * (layer == "_cli")}
    for name in (name for name in MODULES if name.startswith(f"gpu_tree.{layer}")):
        assert {f"{other}.".split(".")[1] for other in IMPORTS[name]} <= allowed, name


def test_no_files_import_each_other_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(MODULES)


@pytest.mark.parametrize("folder", [*PRICERS, *sorted(SHARED)])
def test_a_pricer_imports_no_other_and_not_the_router(folder):
    barred = {*PRICERS, "route", "deterministic"} - {folder, *PRICERS.get(folder, ())}
    for name in (name for name in MODULES if name.startswith(f"gpu_tree._pricers.{folder}")):
        imported = [other.split(".")[2:] for other in IMPORTS[name] if "._pricers." in other]
        assert not {parts[parts[0] == "routing"] for parts in imported} & barred, name


def test_the_lattice_knows_no_product_by_name():
    """Only the two drivers, which say what rows they take, may."""
    for path in (PACKAGE / "_pricers" / "lattice").rglob("*.py"):
        names = {getattr(node, "attr", getattr(node, "id", "")) for node in ast.walk(ast.parse(path.read_text()))}
        flags = {"lower_barrier", "upper_barrier", "knock_in", "rebate", "penalty", "payout", "exercise", "watch"}
        assert path.stem in ("driver", "meshes", "check") or not names & flags, path


def test_nothing_can_write_to_a_book():
    job = pricing_job()
    book = job.check(job.inputs(frame(strike=[90.0, 110.0], rate="2:0.05;3:0.04")))
    before = {name: column.copy() for name, column in (book.terms.columns() | book.market.columns()).items()}
    price_book(book, job.options)
    for name, column in (book.terms.columns() | book.market.columns()).items():
        assert not column.flags.writeable and np.array_equal(column, before[name]), name


def test_each_layer_has_a_folder_of_tests():
    folders = {path.parent.relative_to(ROOT / "tests").as_posix() for path in (ROOT / "tests").rglob("test_*.py")}
    assert folders == {layer.lstrip("_") for layer in LAYERS} | {"project"}


def test_every_column_and_option_is_a_typed_keyword():
    named = set(inspect.signature(batch_price).parameters) - {"df", "constants", "early_exercise"}
    assert {*COLUMNS, *product_columns(), *named} <= PriceKeywords.__optional_keys__
