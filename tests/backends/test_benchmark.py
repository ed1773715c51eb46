"""`gpu-tree benchmark`, and `benchmarks/gpu-check`."""

import json
import os
import subprocess
import sys

import pytest

from gpu_tree._backends.cuda.device import Device
from gpu_tree._cli import benchmark, books
from gpu_tree._cli.jobs import PricingJob
from gpu_tree._cli.main import main
from gpu_tree._core.errors import BackendUnavailable
from tests.support import ROOT


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(benchmark, "REPEATS", 1)

    def command(*flags):
        code = main(["benchmark", "--scale=0.0005", "-o", str(tmp_path / "now.json"), *map(str, flags)])
        return code, capsys.readouterr(), tmp_path / "now.json"

    return command


def test_the_benchmark_with_no_gpu_and_its_comparison(run, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "cupy", None)
    code, printed, path = run()
    figures, earlier = json.loads(path.read_text()), tmp_path / "earlier.json"
    assert code == 0 and "only the CPU is timed" in printed.out and figures["hardware"]["gpu"] is None
    earlier.write_text(json.dumps(figures))
    assert run("--compare", earlier, "--slow-down=1000")[0] == 0
    figures["jobs"]["unrelated CEV"]["sample"][0] += 1e-3
    figures["jobs"]["American barriers"]["microseconds"]["numba"] = 1e-6
    earlier.write_text(json.dumps(figures))
    code, printed, _ = run("--compare", earlier, "--slow-down=1000")
    assert code == 1 and printed.out.count("FAILED") == 2 and "has slowed" in printed.out
    earlier.write_text("[]")
    assert run("--compare", earlier)[0] == 2


def test_the_benchmark_finds_a_wrong_price_on_a_gpu(run, emulate, monkeypatch):
    europeans = books.unrelated(20).assign(exercise="european")
    monkeypatch.setattr(benchmark, "jobs", lambda _: {"Europeans": lambda: PricingJob(europeans)})
    emulate(edit=lambda code: code.replace("0.9189385332046727", "0.91"))
    code, printed, path = run()
    assert code == 1 and "between the GPU and the CPU" in printed.out and "times tol" in printed.out
    assert "Emulator" in json.loads(path.read_text())["hardware"]["gpu"]


@pytest.mark.parametrize("kind", ["Europeans", "arrays on the device", "quotes"])
def test_each_kind_of_job_runs_on_a_gpu(run, emulate, kind):
    emulate()
    code, printed, path = run("--scale=0.00003", "--only", kind)
    (job,) = json.loads(path.read_text())["jobs"].values()
    assert code == 0 and job["error"]["cuda"] <= 1 and job["microseconds"]["cuda"] > 0, printed.out


def test_a_failed_job_or_check_loses_no_other_timing(run, emulate, monkeypatch):
    def verify(_device, part):
        if part.name.startswith("plain"):
            raise BackendUnavailable("It disagrees.")

    emulate()
    monkeypatch.setattr(Device, "verify", verify)
    made = {
        "unmade": lambda: 1 / 0,
        "trees": lambda: PricingJob(books.unrelated_cev(3)),
        "formulas": lambda: PricingJob(books.unrelated(3), {"exercise": "european"}),
    }
    monkeypatch.setattr(benchmark, "jobs", lambda _: made)
    code, printed, path = run()
    timed = {name: list(job["microseconds"]) for name, job in json.loads(path.read_text())["jobs"].items()}
    assert code == 1 and timed == {"trees": ["numba"], "formulas": ["numba", "cuda"]}
    assert "FAILED unmade: ZeroDivisionError" in printed.out and "FAILED trees on cuda" in printed.out
    assert run("--only", "formulas")[1].out.count(" rows") == 1 and run("--only", "nothing")[0] == 2


def test_the_gpu_check_needs_no_peer_and_says_that_it_found_no_gpu(tmp_path):
    absent = "QuantLib dask distributed polars openpyxl exchange_calendars mpmath matplotlib pyarrow"
    (tmp_path / "sitecustomize.py").write_text(f"import sys; sys.modules.update(dict.fromkeys({absent.split()}))")
    command = [sys.executable, ROOT / "benchmarks" / "gpu-check", tmp_path / "out", "--scale=0.001", "--minutes=20"]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST")}
    environment |= {"PYTHONPATH": str(tmp_path), "CUDA_VISIBLE_DEVICES": ""}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    summary = (tmp_path / "out" / "summary.txt").read_text()
    assert done.returncode == 0 and done.stdout.endswith(summary), done.stdout + done.stderr
    assert "No GPU was found" in summary and " skipped" in summary and "a million unrelated Americans" in summary


def test_the_gpu_check_goes_on_after_a_step_that_fails(tmp_path):
    command = [sys.executable, ROOT / "benchmarks" / "gpu-check", tmp_path, "--minutes=0"]
    done = subprocess.run(command, capture_output=True, text=True)
    steps = [line.split()[0] for line in (tmp_path / "summary.txt").read_text().splitlines() if "out of time" in line]
    assert done.returncode == 1 and {"compile", "benchmark", "tests"} <= set(steps)


def test_every_test_for_a_real_gpu_is_in_this_folder():
    """With `-m gpu`, no other folder is collected."""
    texts = {path: path.read_text() for path in (ROOT / "tests").rglob("test_*.py")}
    assert {path.parent.name for path, text in texts.items() if "any_gpu" in text or "mark.gpu" in text} == {"backends"}
