"""The notebook for a hosted GPU runs from top to bottom, here on the CPU."""

import json

import matplotlib
import pytest

from tests.support import ROOT

NOTEBOOK = json.loads((ROOT / "examples" / "gpu_benchmark.ipynb").read_text())
SETTINGS, INSTALL, *REST = ("".join(cell["source"]) for cell in NOTEBOOK["cells"] if cell["cell_type"] == "code")


def test_its_cells_run_and_leave_a_chart(tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    names = {}
    exec("\n".join([SETTINGS, "SCALE = 0.01", INSTALL, *REST]), names)
    printed = capsys.readouterr().out
    assert "No GPU was found" in printed and "Every check passed" not in printed and "FAILED" not in printed
    assert {"a listed chain", "a fitted surface", "barriers with dividends"} <= set(names["speeds"].index)
    assert (tmp_path / "benchmark.png").stat().st_size > 10_000


def test_it_stops_where_nothing_could_be_installed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(RuntimeError, match="pip could not install"):
        exec(INSTALL, {"SOURCE": str(tmp_path)})
    monkeypatch.setattr("importlib.util.find_spec", lambda _: None)
    with pytest.raises(RuntimeError, match="Set SOURCE"):
        exec(INSTALL, {"SOURCE": ""})
