"""Find a GPU, and check it before its first use."""

import contextlib
import importlib
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from gpu_tree._backends.cuda.backends import Cuda, Cupy
from gpu_tree._backends.cuda.check import disagreement
from gpu_tree._backends.cuda.launch import Kernels
from gpu_tree._core.digest import source_digest
from gpu_tree._core.errors import BackendUnavailable, NoDevice
from gpu_tree._core.extras import install_hint
from gpu_tree._pricers.options import Options

# NVRTC 13 compiles for this architecture and later ones.
OLDEST_FOR_CUDA_13 = (7, 5)
_INSTALL = f'{install_hint("cuda13")}, or ".[cuda12]" for a driver older than 580 or a GPU older than sm_75.'
_devices: dict[tuple[Any, int], "Device"] = {}
_lock = threading.Lock()


def _on_own_thread(work: Callable[[], Any]) -> Any:
    """The caller's thread keeps its current device."""
    pool = ThreadPoolExecutor(1, thread_name_prefix="gpu_tree")
    try:
        return pool.submit(work).result()
    finally:
        pool.shutdown(wait=False)


def _marker() -> Path:
    """An empty file in CuPy's cache, which says that our kernels are there."""
    return Path(
        os.environ.get("CUPY_CACHE_DIR", os.path.expanduser("~/.cupy/kernel_cache")),
        f"gpu_tree_{source_digest(__name__)}",
    )


def has_compiled() -> bool:
    return os.path.exists(_marker())


class Device:
    def __init__(self, cupy: Any, index: int) -> None:
        self.cupy, self.index, self.kernels = cupy, index, Kernels(cupy)
        facts = cupy.cuda.runtime.getDeviceProperties(index)
        gigabytes, architecture = facts["totalGlobalMem"] / 2**30, f"sm_{facts['major']}{facts['minor']}"
        self.description = f"{index}: {facts['name'].decode()}, {architecture}, {gigabytes:.1f} GB"
        old = (facts["major"], facts["minor"]) < OLDEST_FOR_CUDA_13
        self.advice = f"CUDA 13 cannot compile for {architecture}. {install_hint('cuda12')}" if old else _INSTALL
        self.faults: dict[str, str | None] = {}

    def verify_arrays(self) -> None:
        """CuPy compiles even its own operations, so it can find a GPU and still not work."""

        def operate() -> None:
            with Cupy(self.kernels, self.index, "float64").device():
                self.cupy.asnumpy(self.cupy.minimum(self.cupy.zeros(1, "float64"), 0.0))

        try:
            _on_own_thread(operate)
        except Exception as error:
            raise BackendUnavailable(f"CuPy cannot run ({type(error).__name__}: {error}). {self.advice}") from None

    def verify(self, dtype: str) -> None:
        """Raise BackendUnavailable unless every kernel compiles and agrees with the CPU.

        The verdict is remembered, unless it came from an error of the device, which may pass.
        """
        with _lock:
            if dtype not in self.faults:
                try:
                    wrong = _on_own_thread(lambda: disagreement(Cuda(self.kernels, self.index, dtype)))
                    self.faults[dtype] = (
                        wrong and f"The CUDA kernels disagree with the CPU: {wrong}. Please report this."
                    )
                    with contextlib.suppress(OSError):
                        _marker().touch()
                except MemoryError as error:
                    raise BackendUnavailable(f"GPU {self.index} is out of memory ({error}).") from None
                except Exception as error:  # CuPy's compile and driver errors have no common base.
                    cause = f"{type(error).__name__}: {error}"
                    if type(error).__name__ in ("CUDARuntimeError", "CUDADriverError"):
                        raise BackendUnavailable(f"GPU {self.index} failed its check ({cause}).") from None
                    self.faults[dtype] = (
                        f"The CUDA kernels did not compile or run ({cause}). They need NVRTC. {self.advice}"
                    )
        if self.faults[dtype]:
            raise BackendUnavailable(self.faults[dtype])


def is_ready(index: int | None) -> bool:
    """Whether this process has paid for a GPU's start already."""
    known = [device for (cupy, _), device in list(_devices.items()) if cupy is sys.modules.get("cupy")]
    return any(device.faults.get("float64", "") is None and index in (None, device.index) for device in known)


def open_backend(options: Options) -> Cuda | Cupy:
    device = open_device(options.device)
    if options.backend == "cupy":
        device.verify_arrays()
        return Cupy(device.kernels, device.index, options.general_precision)
    device.verify(options.general_precision)
    return Cuda(device.kernels, device.index, options.general_precision)


def open_device(index: int | None) -> Device:
    """The GPU of that number, or else CuPy's current one."""
    try:
        cupy = importlib.import_module("cupy")
    except ImportError as error:
        kind = NoDevice if error.name == "cupy" else BackendUnavailable
        raise kind(f"CuPy cannot be imported ({error}). {_INSTALL}") from None
    runtime = cupy.cuda.runtime
    try:
        if runtime.driverGetVersion() == 0:
            raise NoDevice(
                'There is no NVIDIA driver. Install one on a machine with an NVIDIA GPU, or use backend="numba".'
            )
        count = runtime.getDeviceCount()
        index = runtime.getDevice() if index is None else int(index)
        if index >= count:
            raise NoDevice(f"There is no GPU number {index}: {count} found. Choose another with device=.")
        with _lock:
            if (cupy, index) not in _devices:
                _devices[cupy, index] = Device(cupy, index)
            return _devices[cupy, index]
    except runtime.CUDARuntimeError as error:
        no_device = 100  # cudaErrorNoDevice
        kind = NoDevice if error.status == no_device else BackendUnavailable
        raise kind(f"CUDA did not start ({error}). Check the GPU, and that CuPy suits the driver. {_INSTALL}") from None
