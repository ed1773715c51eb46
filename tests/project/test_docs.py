"""The examples in the README and docs run, and print what they show."""

import doctest
import inspect
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot
import numpy as np
import pandas as pd
import pytest

import gpu_tree
from gpu_tree._cli.main import main
from gpu_tree._io.vendors.names import ALIASES, COLUMNS
from gpu_tree._products.catalogue import product_columns
from tests import closed_forms
from tests.support import ROOT, frame

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXPORTS = {name: getattr(gpu_tree, name) for name in gpu_tree.__all__ if not name.endswith(("Error", "Warning"))}
CALLS = {name: call for name, call in EXPORTS.items() if name not in ("plot", "BackendUnavailable")}
CALLS |= {f"plot.{name}": getattr(gpu_tree.plot, name) for name in gpu_tree.plot.__all__}
matplotlib.use("agg")


def run_session(text, name, names):
    examples = doctest.DocTestParser().get_doctest(text, names, name, name, 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS).run(examples).failed == 0
    matplotlib.pyplot.close("all")


def run_examples(page):
    """In the present folder, with the files that the page tells its reader to save."""
    text = page.read_text()
    for name, content in re.findall(r'```csv title="(.*?)"\n(.*?)```', text, re.DOTALL):
        Path(name).write_text(content)
    run_session("\n".join(re.findall(r"```pycon\n(.*?)```", text, re.DOTALL)), page.name, {})


@pytest.fixture
def beside_the_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.usefixtures("beside_the_examples")
@pytest.mark.parametrize("name", CALLS)
def test_each_public_call_has_an_example_that_runs(name):
    documented = [CALLS[name], *(vars(CALLS[name]).values() if inspect.isclass(CALLS[name]) else ())]
    texts = [inspect.getdoc(each) or "" for each in documented if callable(each)]
    assert ">>> " in texts[0]
    run_session("\n\n".join(texts), name, {"gpu_tree": gpu_tree, "np": np, "pd": pd})


def test_the_reference_lists_every_export():
    listed = re.findall(r"^::: gpu_tree\.(\w+)$", (ROOT / "docs" / "api.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(gpu_tree.__all__)


def test_the_changelog_starts_with_this_version():
    assert re.search(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)[1] == gpu_tree.__version__


@pytest.mark.usefixtures("beside_the_examples")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page):
    run_examples(page)
    text = page.read_text()
    # A benchmark's outcome rests on timings, and it has tests of its own.
    for command in re.findall(r"^gpu-tree (?!benchmark)(.*)", text.replace("\\\n", ""), re.MULTILINE):
        assert main(shlex.split(command, comments=True)) == 0, command
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target


DISPLACED = """
import sys, gpu_tree
from gpu_tree._pricers.lattice.run.cuda_source import module_source
assert gpu_tree.__file__.startswith(sys.argv[1]) and "displaced_volatility" in module_source("float64")
for strike in (60, 100, 140):
    terms = dict(spot=100, maturity=2, rate=0.03, dividend_yield=0.03, option_type="put", exercise="european")
    print(gpu_tree.price(model="displaced", shift=150, sigma=0.2, strike=strike, **terms))
"""


def test_the_contributors_recipe_adds_a_model(tmp_path):
    page = (ROOT / "docs" / "contributing.md").read_text()
    code = re.findall(r"```python\n(.*?)```", page, re.DOTALL)[-1]
    (file,), (line,) = re.findall(r"Write one file, `(.*?)`", page), re.findall(r"add one line, `(.*?)`", page)
    for folder in ("gpu_tree", "kernels"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / file).write_text(code)
    listing = tmp_path / "gpu_tree" / "_models" / "__init__.py"
    listing.write_text(listing.read_text().replace('    "local",\n', f'    "local",\n    {line}\n'))
    printed = subprocess.check_output([sys.executable, "-c", DISPLACED, str(tmp_path)], cwd=tmp_path, text=True)
    shifted = frame(spot=250.0, strike=[210.0, 250.0, 290.0], maturity=2.0, rate=0.03, dividend_yield=0.03)
    expected = closed_forms.black_scholes(shifted)["price"].tolist()
    assert list(map(float, printed.split())) == pytest.approx(expected, abs=1e-3)


def test_every_column_and_alias_is_documented():
    text = (ROOT / "docs" / "columns.md").read_text()
    assert [
        name for name in (*COLUMNS, *product_columns(), *" ".join(ALIASES.values()).split()) if f"`{name}`" not in text
    ] == []
