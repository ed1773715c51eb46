"""The examples in the README and docs run, and print what they show."""

import doctest
import re
import shlex
import shutil
import subprocess
import sys

import matplotlib
import pytest

from gpu_tree._cli.main import main
from gpu_tree._io.checks.names import ALIASES, COLUMNS
from tests import closed_forms
from tests.support import ROOT, frame

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
matplotlib.use("agg")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text = page.read_text()
    session = "\n".join(re.findall(r"```pycon\n(.*?)```", text, re.DOTALL))
    examples = doctest.DocTestParser().get_doctest(session, {}, page.name, str(page), 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS).run(examples).failed == 0
    # A benchmark's outcome rests on timings, and it has tests of its own.
    for command in re.findall(r"^gpu-tree (?!benchmark)(.*)", text.replace("\\\n", ""), re.MULTILINE):
        assert main(shlex.split(command, comments=True)) == 0, command
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target


DISPLACED = """
import sys, gpu_tree
from gpu_tree._backends.cuda.source import module_source
assert gpu_tree.__file__.startswith(sys.argv[1]) and "displaced_volatility" in module_source("float64")
for strike in (60, 100, 140):
    terms = dict(spot=100, maturity=2, rate=0.03, dividend_yield=0.03, option_type="put", exercise="european")
    print(gpu_tree.price(model="displaced", shift=150, sigma=0.2, strike=strike, **terms))
"""


def test_the_contributors_recipe_adds_a_model(tmp_path):
    page = (ROOT / "docs" / "contributing.md").read_text()
    (code,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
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
    assert [name for name in (*COLUMNS, *" ".join(ALIASES.values()).split()) if f"`{name}`" not in text] == []
