"""The kernels and our calls against NVIDIA's compiler and the real CuPy. Neither needs a GPU."""

import inspect

import pytest

from gpu_tree import BackendUnavailable, batch_price
from gpu_tree._backends.cuda import row_source
from gpu_tree._backends.cuda.kernels import Kernels
from gpu_tree._cli.books import unrelated
from gpu_tree._pricers.lattice.run import cuda_source as source
from gpu_tree._pricers.routing.on_gpu import MODULES
from gpu_tree._pricers.routing.options import DTYPES
from tests import nvrtc
from tests.emulator import arrays
from tests.emulator.gpu import EmulatedCupy

cupy = pytest.importorskip("cupy")
STATIC_SHARED_BYTES = 48 * 1024
REGISTERS_A_BLOCK = 65_536
THREADS = {"stages": source.STAGE_THREADS, **dict.fromkeys(DTYPES, source.MOST_THREADS)}
# The arguments that do not fit in registers are loaded once, on entry and before any loop.
ARGUMENT_BYTES = 16
# These keep some of their state on the stack between runs of steps.
CALLING_THEIR_STEPS = {
    "refine_in_warp_kernel": "take_steps",
    "sweep_lattices_kernel": "take_steps",
    "walk_narrow": "narrow_steps",
    "walk": "take_steps",
}
# These are held to 128 registers, so that sixteen warps fit a multiprocessor.
SPILLED_BYTES = {"run_stage_kernel": 600}
# The plain sweeps with a warp to each row fit twelve and eight warps in a multiprocessor, and the others sixteen.
MOST_REGISTERS = {"lanes_float32_in_warps": 168, "lanes_float64_in_warps": 255}


@pytest.mark.parametrize("architecture", nvrtc.ARCHITECTURES)
@pytest.mark.parametrize("module", MODULES)
def test_every_kernel_compiles_and_its_steps_keep_off_the_stack(module, architecture):
    report = nvrtc.compile_module(module, architecture)[1]
    kernels = {name: uses for name, uses in report.items() if "registers" in uses}
    assert set(kernels) == set(MODULES[module].kernels)
    for name, uses in kernels.items():
        assert uses["shared"] <= STATIC_SHARED_BYTES
        assert uses["registers"] * THREADS.get(module, row_source.ROW_THREADS) <= REGISTERS_A_BLOCK
        assert uses["spilled"] <= SPILLED_BYTES.get(name, 0) or name in CALLING_THEIR_STEPS, name
    for name in kernels.keys() & CALLING_THEIR_STEPS:
        steps = report[CALLING_THEIR_STEPS[name]]
        assert steps["stack"] == steps["stores"] == 0 and steps["loads"] <= ARGUMENT_BYTES
    if module.startswith("lanes_"):
        assert kernels[MODULES[module].kernels[0]]["registers"] <= MOST_REGISTERS.get(module, 128)


def test_the_stand_in_offers_only_what_cupy_has():
    stand_in = EmulatedCupy()
    for name, method in inspect.getmembers(stand_in, inspect.ismethod):
        assert name.startswith("_") or callable(getattr(cupy, name)), method
    assert all(hasattr(cupy.cuda.runtime, name) for name in vars(stand_in.cuda.runtime))
    assert callable(cupy.get_default_memory_pool().free_bytes) and callable(cupy.cuda.Device.use)
    assert callable(cupy.cuda.Stream.__enter__) and callable(cupy.cuda.nvrtc.getVersion)
    assert all(callable(getattr(cupy.ndarray, name)) for name in arrays.METHODS)
    assert all(callable(getattr(cupy, function.__name__)) for function in arrays.FUNCTIONS)
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    assert cupy.cuda.runtime.CUDARuntimeError(100).status == 100


@pytest.mark.skipif(cupy.cuda.runtime.driverGetVersion() > 0, reason="needs a machine with no driver")
class TestWithNoDriver:
    def test_auto_is_quiet_and_cuda_is_clear(self, small_batches_pay):
        rows = unrelated(2500, seed=81)
        assert batch_price(rows).attrs["backend"] == "numba"
        with pytest.raises(BackendUnavailable, match="no NVIDIA driver"):
            batch_price(rows, backend="cuda")

    def test_cupy_takes_our_modules_as_far_as_the_driver(self):
        with pytest.raises(cupy.cuda.runtime.CUDARuntimeError):
            Kernels(cupy).get(MODULES["float64"], "walk")
