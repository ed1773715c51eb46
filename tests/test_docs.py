"""The examples in the README and docs run, and print what they show."""

import doctest
import re
import shlex
import shutil

import matplotlib
import pytest
from scipy.integrate import quad

from gpu_tree._cli.main import main
from gpu_tree._io.checks.names import ALIASES, COLUMNS
from tests.support import ROOT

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
    for command in re.findall(r"^gpu-tree (.*)", text.replace("\\\n", ""), re.MULTILINE):
        assert main(shlex.split(command, comments=True)) == 0, command
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_the_contributors_model_runs_and_its_functions_agree():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "contributing.md").read_text(), re.DOTALL)
    model, own = {}, (0.2, 30.0)
    exec(code, model)
    distance = model["to_unit"](120.0, *own) - model["to_unit"](80.0, *own)
    assert distance == pytest.approx(quad(lambda x: 1 / model["volatility"](x, *own), 80, 120)[0])
    assert model["from_unit"](model["to_unit"](80.0, *own), *own) == pytest.approx(80)


def test_every_column_and_alias_is_documented():
    text = (ROOT / "docs" / "columns.md").read_text()
    assert [name for name in (*COLUMNS, *" ".join(ALIASES.values()).split()) if f"`{name}`" not in text] == []
