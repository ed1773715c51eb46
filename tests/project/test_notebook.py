"""The notebook for a hosted GPU runs from top to bottom, here on the CPU."""

import json

import matplotlib

from tests.support import ROOT


def test_its_cells_run_and_leave_a_chart(tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    cells, names = json.loads((ROOT / "examples" / "gpu_benchmark.ipynb").read_text())["cells"], {}
    for cell in cells:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
            names["SCALE"] = 0.01
    assert "Every check passed." in capsys.readouterr().out
    assert {"a listed chain", "a fitted surface", "barriers with dividends"} <= set(names["speeds"].index)
    assert (tmp_path / "benchmark.png").stat().st_size > 10_000
