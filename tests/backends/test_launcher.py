"""Finding, checking and feeding a GPU, and that the emulator would notice a faulty kernel."""

import itertools
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

from gpu_tree import BackendUnavailable, BackendWarning, InputError, batch_price
from gpu_tree._backends import choice as backends
from gpu_tree._backends.cuda.backends import Cuda
from gpu_tree._backends.cuda.translate import Program
from gpu_tree._cli.books import unrelated
from gpu_tree._cli.main import main
from gpu_tree._core.simd.rows import Lanes, Narrow
from gpu_tree._pricers.lattice.records import Lattice
from gpu_tree._pricers.lattice.run import cuda_source as source
from gpu_tree._pricers.lattice.run import launches as launch
from tests.backends.test_backends import assert_agrees, of_width
from tests.emulator.gpu import CUDARuntimeError
from tests.emulator.modules import LaunchFailure
from tests.mixed import reference_values
from tests.support import ROOT, frame

pytestmark = pytest.mark.usefixtures("general_lattice")
THREE = frame(sigma=[0.2, 0.3, 0.4])


def test_auto_checks_every_kernel_once_and_then_uses_the_gpu(emulate, small_batches_pay):
    cupy = emulate(check=True, devices=2)
    assert batch_price(frame()).attrs["backend"] == "numba" and not cupy.launches
    assert batch_price(THREE, device=1).attrs["backend"] == "cuda"
    assert {name for name, _ in cupy.launches} == {*source.KERNELS["stages"], "walk", "walk_narrow"}
    assert {threads for name, threads in cupy.launches if name == "walk"} == set(launch.THREADS)
    batch_price(THREE, device=1, scheme="trinomial", steps=400)
    assert {threads for name, threads in cupy.launches if name == "sweep"} == set(launch.THREADS)
    cupy.launches.clear()
    batch_price(THREE, device=1, scheme="trinomial", steps=400)
    assert {threads for _, threads in cupy.launches} == {32} and cupy.devices_used == {1}
    with pytest.raises(BackendUnavailable, match="no GPU number 2"):
        batch_price(frame(), backend="cuda", device=2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("fma(stay, here, gain)", "stay * here", "disagree"), ("typedef", "typo", "did not compile")],
)
def test_a_faulty_gpu_is_a_warning_for_auto_and_an_error_by_name(emulate, small_batches_pay, capsys, old, new, message):
    emulate(check=True, edit=lambda code: code.replace(old, new))
    with pytest.warns(BackendWarning, match=message):
        assert batch_price(THREE).attrs["backend"] == "numba"
    with pytest.raises(BackendUnavailable, match=message):
        batch_price(frame(), backend="cuda")
    assert main(["info"]) == 0 and message in capsys.readouterr().out


@pytest.mark.parametrize("backend", ["cuda", "cupy"])
def test_running_out_of_memory_retries_with_less(emulate, backend):
    cupy = emulate(memory=120_000 if backend == "cuda" else 150_000, claimed=1 << 30)
    assert_agrees(unrelated(120 if backend == "cupy" else 24, seed=71), backend, steps=1)
    assert cupy.memory.refusals > 0


def failing_from(cupy, launches, error, times=10**9):
    """Let that many sweeps through, and then make the next ones fail."""
    count = itertools.count()

    def before_launch(name, _arguments):
        if name.startswith("walk") and launches <= next(count) < launches + times:
            raise error

    cupy.before_launch = before_launch


def test_after_a_launch_error_auto_finishes_on_the_cpu(emulate, small_batches_pay, monkeypatch):
    monkeypatch.setattr(Cuda, "chunk_rows", 2)
    rows, cupy = unrelated(12, seed=72), emulate()
    failing_from(cupy, 8, CUDARuntimeError(719))
    with pytest.warns(BackendWarning, match="rest of the rows"):
        out = batch_price(rows)
    expected = reference_values(rows, greeks=False)["price"]
    assert (out["status"] == "ok").all() and np.abs(out["price"] - expected).max() < 1e-3
    with pytest.raises(BackendUnavailable, match="CUDARuntimeError"):
        batch_price(rows, backend="cuda")


def test_a_passing_lack_of_memory_is_not_remembered(emulate, small_batches_pay):
    cupy = emulate(check=True)
    failing_from(cupy, 0, CUDARuntimeError(2), times=1)
    with pytest.warns(BackendWarning, match="out of memory"):
        assert batch_price(THREE).attrs["backend"] == "numba"
    assert batch_price(THREE).attrs["backend"] == "cuda"
    failing_from(cupy, 1, CUDARuntimeError(2), times=1)
    assert_agrees(THREE, "cuda")


@pytest.fixture
def heeding_interrupts():
    """A background job starts with them ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_an_interrupt_is_heard_between_launches(emulate, monkeypatch, heeding_interrupts):
    monkeypatch.setattr(launch, "BLOCK_BUDGET", 5_000)
    cupy, count, heard = emulate(), itertools.count(), threading.Event()

    def before_launch(_name, _arguments):
        if next(count) == 10:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            heard.wait(30)

    cupy.before_launch = before_launch
    with pytest.raises(KeyboardInterrupt):
        batch_price(frame(), backend="cuda", steps=400)
    heard.set()
    for thread in threading.enumerate():
        if thread.name.startswith("gpu_tree"):
            thread.join(30)
    assert cupy.launches.total() <= 12


@pytest.mark.parametrize("steps", [100, 800])
def test_a_paused_sweep_goes_on_where_it_left_off(emulate, monkeypatch, steps):
    monkeypatch.setattr(launch, "BLOCK_BUDGET", 30 * steps)
    cupy = emulate()
    assert_agrees(frame(dividends=[None, "0.4:1"], lower_barrier=[None, 90], knock=[None, "in"]), "cuda", steps=steps)
    assert cupy.launches["read_rows", source.STAGE_THREADS] > 8


def test_200000_steps_are_split_into_bounded_launches(emulate, monkeypatch):
    emulate()
    launched = []  # The launches are only noted: emulating them would take hours.
    monkeypatch.setattr(launch.Kernels, "launch", lambda _, *arguments: launched.append(arguments))
    batch_price(frame(), backend="cuda", scheme="binomial", steps=200_000)
    width = launched[0][4].values.view(Lattice.dtype)["width"][0]
    steps = [arguments[6] for arguments in launched]
    assert sum(steps) == 200_000 and width > 100_000 and max(steps) * width <= launch.BLOCK_BUDGET


def test_auto_counts_work_and_start_up(emulate, monkeypatch):
    cupy = emulate()
    monkeypatch.setattr(backends, "GPU_START", 0.1)
    assert batch_price(unrelated(2000, seed=73), threads=1).attrs["backend"] == "numba"
    assert not cupy.launches
    failing_from(cupy, 0, CUDARuntimeError(719))
    with pytest.warns(BackendWarning, match="GPU failed"):
        batch_price(
            unrelated(1999, seed=73),
            dividends="0.1:1;0.3:1;0.6:1;0.9:1;1.2:1",
            model="cev",
            beta=-0.5,
            threads=1,
        )


def test_an_old_gpu_is_told_to_use_cuda_12(emulate):
    emulate(check=True, major=7, edit=lambda code: "error")
    with pytest.raises(BackendUnavailable, match=r"sm_70.*\[cuda12\]"):
        batch_price(frame(), backend="cuda")


def test_the_whole_source_can_be_printed(capsys):
    assert main(["info", "--cuda-source"]) == 0
    printed = capsys.readouterr().out
    assert "void set_weights(" in printed and "walk(" in printed


def test_without_cupy(monkeypatch, small_batches_pay):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert batch_price(THREE).attrs["backend"] == "numba"
    with pytest.raises(BackendUnavailable, match=r"\[cuda13\]"):
        batch_price(frame(), backend="cupy")


def test_importing_touches_no_gpu():
    subprocess.run(
        [sys.executable, "-c", "import sys, gpu_tree; assert 'cupy' not in sys.modules"], check=True, cwd=ROOT
    )


def test_the_stand_in_fuses_a_product_and_a_sum_unless_told_not_to(emulate):
    cupy = emulate()
    code = """extern "C" __global__ void __launch_bounds__(32) square(float *x) {
        if (threadIdx.x == 0) x[2] = x[0] * x[0] - x[1], x[5] = __fmul_rn(x[3], x[3]) - x[4];
    }"""
    x = cupy.asarray(np.array([1 + 2**-13, 1 + 2**-12, 9] * 2, np.float32))
    cupy.RawModule(code=code).get_function("square")((1,), (32,), (x,))
    assert cupy.asnumpy(x)[2::3].tolist() == [2**-26, 0.0]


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
    [
        (300, "__syncthreads();\n        left"),
        (2049, "__syncthreads();\n#pragma unroll 1\n        for (int i = threadIdx.x; i < width; i += blockDim.x) {"),
    ],
)
def test_taking_out_a_barrier_shows(emulate, width, line):
    emulate(edit=lambda code: code.replace(line, line.removeprefix("__syncthreads();")))
    with pytest.raises((AssertionError, InputError)):  # a wrong price, or one that is no number
        assert_agrees(of_width(width), "cuda", scheme="trinomial", steps=1100)


SANITIZED = """
import sys
from gpu_tree import batch_price
from gpu_tree._backends.cuda.device import Device
from tests.emulator.gpu import EmulatedCupy
from tests.support import frame

Device.verify = lambda *_: None
flags = ["-O0", "-fsanitize=address", "--param=asan-stack=0"]
sys.modules["cupy"] = EmulatedCupy(flags=flags, edit=lambda code: code.replace(sys.argv[1], ""))
rows = frame(knock=["out", "out", "in"], lower_barrier=[None, 80.0, 90.0], dividends=[None, "0.5:1", "0.5:1"])
batch_price(rows, backend="cuda", steps=1)
batch_price(frame(sigma=0.02, absorb_lower=50, absorb_upper=150), backend="cuda", scheme="binomial", steps=70)
"""


@pytest.mark.parametrize("removed", ["nothing at all", "if (thread_number() >= count) return;"])
def test_under_address_sanitizer(removed):
    batch_price(frame(sigma=0.01), scheme="binomial", steps=70)  # warms the compile cache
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


def test_a_name_cannot_hold_numbers_of_both_precisions():
    def halved(wide: Lanes, single: Narrow) -> Narrow:
        half = 0.5 * wide
        half = 0.5 * single
        return half

    with pytest.raises(NotImplementedError, match="halved is not portable: half"):
        Program().add(halved)


def test_python_that_is_not_portable_is_refused_by_name():
    def total(n: int) -> int:
        return sum([n])

    with pytest.raises(NotImplementedError, match="total is not portable"):
        Program().add(total)
