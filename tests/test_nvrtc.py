"""The kernels and our calls against NVIDIA's compiler and the real CuPy. Neither needs a GPU."""

import inspect

import pytest

from gpu_tree import BackendUnavailable, batch_price
from gpu_tree._backends.cuda import source
from gpu_tree._backends.cuda.launch import Kernels
from tests import nvrtc, peers
from tests.emulator.gpu import EmulatedCupy

cupy = pytest.importorskip("cupy")
STATIC_SHARED_BYTES = 48 * 1024
REGISTERS_A_BLOCK = 65_536


@pytest.mark.parametrize("architecture", nvrtc.ARCHITECTURES)
@pytest.mark.parametrize("module", source.KERNELS)
def test_every_kernel_compiles_without_spills(module, architecture):
    kernels = nvrtc.compile_module(module, architecture)[1]
    assert set(kernels) == set(source.KERNELS[module])
    threads = source.MOST_THREADS if module in ("float32", "float64") else 128
    for name, uses in kernels.items():
        assert uses["spilled"] == 0, name
        assert uses["shared"] <= STATIC_SHARED_BYTES
        assert uses["registers"] * threads <= REGISTERS_A_BLOCK


def test_the_stand_in_offers_only_what_cupy_has():
    stand_in = EmulatedCupy()
    for name, method in inspect.getmembers(stand_in, inspect.ismethod):
        assert name.startswith("_") or callable(getattr(cupy, name)), method
    assert all(hasattr(cupy.cuda.runtime, name) for name in vars(stand_in.cuda.runtime))
    assert callable(cupy.get_default_memory_pool().free_bytes) and callable(cupy.cuda.Device.use)
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    assert cupy.cuda.runtime.CUDARuntimeError(100).status == 100


@pytest.mark.skipif(cupy.cuda.runtime.driverGetVersion() > 0, reason="needs a machine with no driver")
class TestWithNoDriver:
    def test_auto_is_quiet_and_cuda_is_clear(self, small_batches_pay):
        rows = peers.listed_contracts(2500, seed=81)
        assert batch_price(rows).attrs["backend"] == "numba"
        with pytest.raises(BackendUnavailable, match="no NVIDIA driver"):
            batch_price(rows, backend="cuda")

    def test_cupy_takes_our_modules_as_far_as_the_driver(self):
        with pytest.raises(cupy.cuda.runtime.CUDARuntimeError):
            Kernels(cupy).get("float64", "walk")
