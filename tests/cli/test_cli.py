"""The command as a process, and its other subcommands."""

import errno
import functools
import io
import os
import pty
import signal
import subprocess
import sys
import time

import matplotlib.image
import pandas as pd
import pytest

from gpu_tree import solve
from gpu_tree._cli.main import main
from gpu_tree._cli.paper import figures, tables
from tests.support import PUT, PUT_PRICE, ROOT, frame

COMMAND = [sys.executable, "-m", "gpu_tree"]


@pytest.fixture
def book(tmp_path):
    frame().to_csv(tmp_path / "book.csv", index=False)
    (tmp_path / "out.csv").write_text("earlier")
    return tmp_path / "book.csv"


def assert_untouched(folder):
    assert sorted(path.name for path in folder.iterdir()) == ["book.csv", "out.csv"]
    assert (folder / "out.csv").read_text() == "earlier"


def test_a_pipe_gets_csv():
    done = subprocess.run(
        [*COMMAND, "price", "-", "--greeks"], input=frame().to_csv().encode(), capture_output=True, cwd=ROOT
    )
    out = pd.read_csv(io.BytesIO(done.stdout))
    assert done.returncode == 0 and out["price"][0] == pytest.approx(PUT_PRICE, abs=1e-3) and "vega" in out


def test_a_terminal_gets_a_table(book):
    ours, theirs = pty.openpty()
    subprocess.run([*COMMAND, "price", book], stdout=theirs, check=True, cwd=ROOT)
    shown = os.read(ours, 4096).decode()
    assert "6.090" in shown and "," not in shown


def test_implied_vol(book, capsys):
    assert main(["implied-vol", str(book), "--set", f"market_price={PUT_PRICE}"]) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out))["implied_volatility"][0] == pytest.approx(0.2, abs=3e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "rate"], "NAME=VALUE"),
        (["--set", "tol=1"], "no column"),
        (["--set", "beta=1"], "line 2"),
        (["--column", "sigma=vol"], "no columns have that name"),
        (["-o", "prices.docx"], ".parquet"),
        (["--encoding", "klingon"], "cp1251"),
    ],
)
def test_bad_input_exits_2_and_keeps_the_earlier_file(arguments, message, book, capsys):
    assert main(["price", str(book), "-o", str(book.with_name("out.csv")), *arguments]) == 2
    assert message in capsys.readouterr().err
    assert_untouched(book.parent)


def test_a_full_disk_keeps_the_earlier_file(book, monkeypatch, capsys):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    assert main(["price", str(book), "-o", str(book.with_name("out.csv"))]) == 1
    assert "No space" in capsys.readouterr().err
    assert_untouched(book.parent)


def test_ctrl_c_stops_a_long_sweep_and_keeps_the_earlier_file(book):
    hours_of_work = frame(strike=[100.0] * 500)
    hours_of_work.to_csv(book, index=False)
    arguments = ["price", book, "-o", book.with_name("out.csv"), "--scheme", "binomial", "--steps", "400000"]
    # A background job starts with SIGINT ignored, and its children would too.
    heeding = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, cwd=ROOT, preexec_fn=heeding) as process:
        while process.poll() is None and not list(book.parent.glob("*.partial")):
            time.sleep(0.05)
        time.sleep(2)
        process.send_signal(signal.SIGINT)
        try:
            assert process.wait(60) == 130 and b"Traceback" not in process.stderr.read()
        finally:
            process.kill()
    assert_untouched(book.parent)


@pytest.mark.parametrize("kind", ["surface", "value", "region", "convergence"])
def test_plots(kind, tmp_path):
    axes = {"strike": "80:120:9", "maturity": "0.1:2:7"} if kind == "surface" else {}
    sets = [f"--set={name}={value}" for name, value in (PUT | axes).items()]
    assert main(["plot", kind, *sets, "-o", str(tmp_path / "plot.png")]) == 0
    red, _, blue, _ = matplotlib.image.imread(tmp_path / "plot.png").T
    assert (abs(red - blue) > 0.2).sum() > 300  # Something is drawn in colour.


def test_the_paper_is_reproduced(tmp_path, monkeypatch, capsys):
    quick = tables.printed_prices().query("steps <= 1000")  # test_paper.py has the rest.
    monkeypatch.setattr(tables, "printed_prices", quick.copy)
    monkeypatch.setattr(
        tables, "STUDIES", [(name, scheme, (70, 200), 800, s) for name, scheme, _, _, s in tables.STUDIES]
    )
    monkeypatch.setattr(figures, "solve", lambda **terms: solve(**terms | {"steps": 500}))
    assert main(["paper", "-o", str(tmp_path)]) == 0
    assert "0.5954" in capsys.readouterr().out and len(list(tmp_path.glob("*.png"))) == 9
    prices = pd.read_csv(tmp_path / "prices.csv")
    assert (prices["ours"] - prices["printed"]).abs().max() < 5e-3


def test_info(capsys):
    assert main(["info"]) == 0
    assert "numba   available" in capsys.readouterr().out


def test_compile_runs_every_kind_of_work(capsys):
    assert main(["compile"]) == 0
    printed = capsys.readouterr().out
    assert all(kind in printed for kind in ("the integral equation", "meshes", "fits", "The compiled code is in"))
