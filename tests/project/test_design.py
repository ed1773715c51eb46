"""The layout's rules."""

import ast

import numpy as np
import pytest

from gpu_tree._api.pricing import pricing_job
from gpu_tree._pricers.route import price_book
from tests.support import ROOT, frame

PACKAGE = ROOT / "gpu_tree"
LAYERS = ["_core", "_models", "_market", "_products", "_pricers", "_backends", "_io", "_analytics", "_api", "_cli"]


def test_the_top_of_the_package_is_the_layers():
    found = {path.stem for path in PACKAGE.iterdir() if path.suffix == ".py" or (path / "__init__.py").exists()}
    assert found == {*LAYERS, "__init__", "__main__", "plot"}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_before_it(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1] + ["plot", "__version__"] * (layer == "_cli")
    for path in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), path
                for alias in node.names:
                    parts = f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".").split(".")
                    assert parts[0] != "gpu_tree" or parts[1] in allowed, (path, parts)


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
