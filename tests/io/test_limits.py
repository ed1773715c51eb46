"""Files past a limit are refused for that reason, and work can be stopped or moved to another process."""

import multiprocessing
import signal
import subprocess
import sys
import time

import pytest

from gpu_tree import Calibration, InputError, batch_price
from gpu_tree._cli.main import main
from tests.reference_solver.solver import solve_row
from tests.support import PUT, PUT_PRICE, ROOT, frame


@pytest.mark.parametrize(
    ("item", "count", "limit"), [(b"[],", 2 << 20, "lists"), (b"0,", 34 << 20, "values"), (b"", 0, "MB")]
)
def test_a_huge_saved_fit(tmp_path, item, count, limit):
    with open(tmp_path / "fit.json", "wb") as stream:
        stream.write(b"[" + item * count)
        stream.truncate(None if count else 1 << 30)
    with pytest.raises(InputError, match=f"past the limit of [0-9,]+ {limit}"):
        Calibration.load(tmp_path / "fit.json")


def price_on_curve(tmp_path, text):
    (tmp_path / "curve.csv").write_text(text)
    frame(rate=None).to_csv(tmp_path / "book.csv", index=False)
    return main(["price", str(tmp_path / "book.csv"), "--curve", f"rate={tmp_path / 'curve.csv'}"])


@pytest.mark.parametrize("rows", [6000, 2_000_000])
def test_a_huge_curve(tmp_path, capsys, rows):
    assert price_on_curve(tmp_path, "time,rate\n" + "1,0.05\n" * rows) == 2 and "5,000 rows" in capsys.readouterr().err


@pytest.mark.parametrize(
    "text",
    [
        "rate,years\n0.03,0.5\n0.05,1\n",
        "source,Zero Rate (%),Tenor\nbank,3,6M\nbank,5,1Y\n",
        "date,time,discount,zero_rate\n2026-01-02,0.5,0.985,0.03\n2026-01-02,1,0.951,0.05\n",
    ],
)
def test_a_curves_columns_are_found_by_their_headers(tmp_path, capsys, text):
    assert price_on_curve(tmp_path, text) == 0
    found = float(capsys.readouterr().out.split(",")[-3])
    assert found == pytest.approx(solve_row(PUT | {"rate": "0.5:0.03;1:0.05"}, greeks=False)["price"], abs=1e-3)


HOURS_OF_DASK = """
import dask.dataframe as dd, numpy as np, gpu_tree
from tests.support import frame
rows, slow = frame(sigma=np.linspace(0.1, 0.5, 100_000)), dict(steps=50_000)
gpu_tree.batch_price(rows[:4], **slow)
lazy = gpu_tree.batch_price(dd.from_pandas(rows, npartitions=4), **slow)
print(flush=True)
lazy.compute()
"""


def test_ctrl_c_ends_a_dask_run():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    listen = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler){HOURS_OF_DASK}"
    with subprocess.Popen([sys.executable, "-c", listen], cwd=ROOT, **pipes) as child:
        try:
            child.stdout.readline()
            time.sleep(2)
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=30)[1]
        finally:
            child.kill()


def test_a_hang_up_leaves_no_partial_file(tmp_path):
    frame(sigma=[0.2 + k / 1e4 for k in range(5000)]).to_csv(tmp_path / "book.csv", index=False)
    listen = "import signal; signal.signal(signal.SIGHUP, signal.SIG_DFL); import gpu_tree._cli.main as m; m.run()"
    command = [sys.executable, "-c", listen, "price", "book.csv", "--steps=200000", "-o", "out.csv"]
    with subprocess.Popen(command, cwd=tmp_path) as child:
        while not list(tmp_path.glob(".*.partial")) and child.poll() is None:
            time.sleep(0.05)
        child.send_signal(signal.SIGHUP)
        try:
            child.wait(120)
        finally:
            child.kill()
    assert child.returncode == 130 and [path.name for path in tmp_path.iterdir()] == ["book.csv"]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_pricing_in_a_child_process(method):
    rows = frame(spot=[100.0] * 50, lower_barrier=[None, 1e-3] * 25)
    batch_price(rows)
    with multiprocessing.get_context(method).Pool(1) as pool:
        out = pool.apply_async(batch_price, (rows,)).get(300)
    assert out["price"].tolist() == pytest.approx([PUT_PRICE] * 50, abs=1e-3)
