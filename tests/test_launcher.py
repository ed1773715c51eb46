"""Finding, checking and feeding a GPU, and that the emulator would notice a faulty kernel."""

import os
import subprocess
import sys

import numpy as np
import pytest

from gpu_tree import BackendUnavailable, BackendWarning, InputError, batch_price
from gpu_tree._batch import backends
from gpu_tree._cli.main import main
from gpu_tree._cuda import source
from gpu_tree._cuda.translate import Program
from tests import peers
from tests.emulator.modules import LaunchFailure
from tests.support import ROOT, frame
from tests.test_backends import assert_agrees, of_width


@pytest.fixture
def small_batches_pay(monkeypatch):
    monkeypatch.setattr(backends, "GPU_LATTICES", 2)


def test_auto_checks_every_kernel_once_and_then_uses_the_gpu(emulate, small_batches_pay):
    cupy = emulate(check=True, devices=2)
    assert batch_price(frame()).attrs["backend"] == "numba" and not cupy.launches
    assert batch_price(frame(sigma=[0.2, 0.3]), device=1).attrs["backend"] == "cuda"
    assert {name for name, _ in cupy.launches} == {
        *source.sweep_names("float64"),
        *map(source.stage_name, source.STAGES),
    }
    cupy.launches.clear()
    batch_price(frame(sigma=[0.2, 0.3]), device=1)
    assert not any("paper" in name for name, _ in cupy.launches) and cupy.devices_used == {1}
    with pytest.raises(BackendUnavailable, match="no GPU number 2"):
        batch_price(frame(), backend="cuda", device=2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("stay * here - cost));", "stay * here));", "disagree"), ("typedef", "typo", "did not compile")],
)
def test_a_faulty_gpu_is_a_warning_for_auto_and_an_error_by_name(emulate, small_batches_pay, capsys, old, new, message):
    emulate(check=True, edit=lambda code: code.replace(old, new))
    with pytest.warns(BackendWarning, match=message):
        assert batch_price(frame(sigma=[0.2, 0.3])).attrs["backend"] == "numba"
    with pytest.raises(BackendUnavailable, match=message):
        batch_price(frame(), backend="cuda")
    assert main(["info"]) == 0 and message in capsys.readouterr().out


@pytest.mark.parametrize("backend", ["cuda", "cupy"])
def test_running_out_of_memory_retries_with_less(emulate, backend):
    cupy = emulate(memory=80_000 if backend == "cuda" else 700_000, claimed=1 << 30)
    assert_agrees(peers.listed_contracts(120 if backend == "cupy" else 24, seed=71), backend, steps=1)
    assert cupy.memory.refusals > 0


def test_without_cupy(monkeypatch, small_batches_pay):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert batch_price(frame(sigma=[0.2, 0.3])).attrs["backend"] == "numba"
    with pytest.raises(BackendUnavailable, match=r"\[cuda13\]"):
        batch_price(frame(), backend="cupy")


def test_importing_touches_no_gpu():
    subprocess.run(
        [sys.executable, "-c", "import sys, gpu_tree; assert 'cupy' not in sys.modules"], check=True, cwd=ROOT
    )


def test_the_stand_in_is_strict(emulate):
    cupy = emulate()
    code = 'extern "C" __global__ void __launch_bounds__(64) fill(double *x, long long n) { x[0] = n; }'
    fill, x = cupy.RawModule(code=code).get_function("fill"), cupy.zeros(4, np.float64)
    fill((1,), (32,), (x, np.int64(7)))
    assert cupy.asnumpy(x)[0] == 7
    seven = np.int64(7)
    for arguments in [
        (x, 7),
        (x, np.int32(7)),
        (np.zeros(4), seven),
        (x[::2], seven),
        (cupy.zeros(4, "f4"), seven),
        (x,),
    ]:
        with pytest.raises(TypeError):
            fill((1,), (32,), arguments)
    for grid, block in [((0,), (32,)), ((1,), (128,))]:
        with pytest.raises(LaunchFailure):
            fill(grid, block, (x, seven))
    with pytest.raises(TypeError):
        x + np.zeros(4)


@pytest.mark.parametrize(
    ("width", "line"),
    [(300, "__syncthreads();\n        left"), (2049, "__syncthreads();\n#pragma")],
)
def test_taking_out_a_barrier_shows(emulate, width, line):
    emulate(edit=lambda code: code.replace(line, line.removeprefix("__syncthreads();")))
    with pytest.raises((AssertionError, InputError)):  # a wrong price, or one that is no number
        assert_agrees(of_width(width), "cuda", scheme="trinomial", steps=1100)


SANITIZED = """
import sys
from gpu_tree import batch_price
from gpu_tree._cuda.device import Device
from tests.emulator.gpu import EmulatedCupy
from tests.support import frame

Device.verify = lambda *_: None
flags = ["-O0", "-fsanitize=address", "--param=asan-stack=0"]
sys.modules["cupy"] = EmulatedCupy(flags=flags, edit=lambda code: code.replace(sys.argv[1], ""))
rows = frame(knock=["out", "out", "in"], lower_barrier=[None, 80.0, 90.0], dividends=[None, "0.5:1", "0.5:1"])
batch_price(rows, backend="cuda", steps=1)
batch_price(frame(sigma=0.02), backend="cuda", scheme="binomial", steps=70)
"""


@pytest.mark.parametrize("removed", ["nothing at all", "if (k >= count) return;"])
def test_under_address_sanitizer(removed):
    batch_price(frame(sigma=0.02), scheme="binomial", steps=70)  # warms the compile cache
    found = (
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    )
    environment = os.environ | {"LD_PRELOAD": " ".join(found), "ASAN_OPTIONS": "detect_leaks=0"}
    done = subprocess.run(
        [sys.executable, "-c", SANITIZED, removed], env=environment, capture_output=True, text=True, cwd=ROOT
    )
    if removed.startswith("if"):
        assert "heap-buffer-overflow" in done.stderr
    else:
        assert done.returncode == 0, done.stderr[-3000:]


def test_python_that_is_not_portable_is_refused_by_name():
    def total(n: int) -> int:
        return sum([n])

    with pytest.raises(NotImplementedError, match="total is not portable"):
        Program().add(total)
