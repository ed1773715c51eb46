"""Find a GPU, and check it before its first use."""

import contextlib
import hashlib
import importlib
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from gpu_tree._backends.cuda.backends import Cuda, Cupy
from gpu_tree._backends.cuda.files import kernel_files_digest
from gpu_tree._backends.cuda.kernels import Kernels
from gpu_tree._backends.placement import GpuPart, Placement
from gpu_tree._core.digest import source_digest
from gpu_tree._core.errors import BackendUnavailable, NoDevice
from gpu_tree._core.extras import install_hint

# NVRTC 13 compiles for this architecture and later ones.
OLDEST_FOR_CUDA_13 = (7, 5)
_INSTALL = f'{install_hint("cuda13")}, or ".[cuda12]" for a driver older than 580 or a GPU older than sm_75.'
_FORKED = (
    "A forked process cannot use CUDA once its parent has. Start workers with multiprocessing.get_context('spawn'), "
    'or use backend="numba" in them.'
)
# The runtime's statuses.
NOT_INITIALISED, NO_DEVICE = 3, 100
_devices: dict[tuple[Any, int], "Device"] = {}
_lock = threading.Lock()


def _on_own_thread(work: Callable[[], Any]) -> Any:
    """The caller's thread keeps its current device."""
    pool = ThreadPoolExecutor(1, thread_name_prefix="gpu_tree")
    try:
        return pool.submit(work).result()
    finally:
        pool.shutdown(wait=False)


def _markers(part: GpuPart) -> Path:
    """The start of the names of empty files in CuPy's cache, which say that this part's kernels are there."""
    checker = getattr(part.check, "func", part.check).__module__  # It imports all that the kernels are made of.
    digests = source_digest(__name__) + source_digest(checker) + kernel_files_digest()
    source = hashlib.sha1(digests.encode(), usedforsecurity=False)
    folder = os.environ.get("CUPY_CACHE_DIR", os.path.expanduser("~/.cupy/kernel_cache"))
    return Path(folder, f"gpu_tree_{source.hexdigest()[:10]}_{part.name}")


def has_compiled(part: GpuPart, index: int | None) -> bool:
    """Only if they were compiled for some GPU is this one opened, to ask for its architecture and its compiler."""
    stem = _markers(part)
    if not any(stem.parent.glob(f"{stem.name}_*")):
        return False
    try:
        return open_device(index).marker(part).exists()
    except BackendUnavailable:
        return False


class Device:
    def __init__(self, cupy: Any, index: int) -> None:
        self.cupy, self.index, self.kernels = cupy, index, Kernels(cupy)
        facts = cupy.cuda.runtime.getDeviceProperties(index)
        gigabytes, architecture = facts["totalGlobalMem"] / 2**30, f"sm_{facts['major']}{facts['minor']}"
        self.description = f"{index}: {facts['name'].decode()}, {architecture}, {gigabytes:.1f} GB"
        old = (facts["major"], facts["minor"]) < OLDEST_FOR_CUDA_13
        self.advice = f"CUDA 13 cannot compile for {architecture}. {install_hint('cuda12')}" if old else _INSTALL
        self.architecture, self.process = architecture, os.getpid()
        self.processors = facts["multiProcessorCount"]
        self.faults: dict[str, str | None] = {}

    def marker(self, part: GpuPart) -> Path:
        compiler = ".".join(map(str, self.cupy.cuda.nvrtc.getVersion()))
        return Path(f"{_markers(part)}_{self.architecture}_{compiler}_{self.cupy.__version__}")

    def verify_arrays(self) -> None:
        """CuPy compiles even its own operations, so it can find a GPU and still not work."""

        def operate() -> None:
            with Cupy(self.kernels, self.index).device():
                self.cupy.asnumpy(self.cupy.minimum(self.cupy.zeros(1, "float64"), 0.0))

        try:
            _on_own_thread(operate)
        except Exception as error:
            raise BackendUnavailable(f"CuPy cannot run ({type(error).__name__}: {error}). {self.advice}") from None

    def _disagreement(self, part: GpuPart) -> str | None:
        """The check's few rows get a thread each, as if there were no room for warps, and then a warp each."""
        in_threads, in_warps = (Cuda(self.kernels, self.index, processors) for processors in (0, self.processors))
        return part.check(in_threads) or (part.check(in_warps) if part.has_warps and in_warps.most_warps else None)

    def verify(self, part: GpuPart) -> None:
        """Raise BackendUnavailable unless every kernel of the part compiles and agrees with the CPU.

        The verdict is remembered, unless it came from an error of the device, which may pass.
        """
        with _lock:
            if part.name not in self.faults:
                try:
                    wrong = _on_own_thread(lambda: self._disagreement(part))
                    self.faults[part.name] = (
                        wrong and f"The CUDA kernels disagree with the CPU: {wrong}. Please report this."
                    )
                    with contextlib.suppress(OSError):
                        self.marker(part).touch()
                except MemoryError as error:
                    raise BackendUnavailable(f"GPU {self.index} is out of memory ({error}).") from None
                except Exception as error:  # CuPy's compile and driver errors have no common base.
                    cause = f"{type(error).__name__}: {error}"
                    if type(error).__name__ in ("CUDARuntimeError", "CUDADriverError"):
                        raise BackendUnavailable(f"GPU {self.index} failed its check ({cause}).") from None
                    self.faults[part.name] = (
                        f"The CUDA kernels did not compile or run ({cause}). They need NVRTC. {self.advice}"
                    )
        if self.faults[part.name]:
            raise BackendUnavailable(self.faults[part.name])


def is_ready(part: GpuPart, index: int | None) -> bool:
    """Whether this process has paid for the start of that part on a GPU already."""
    known = [device for (cupy, _), device in list(_devices.items()) if cupy is sys.modules.get("cupy")]
    return any(device.faults.get(part.name, "") is None and index in (None, device.index) for device in known)


def open_backend(placement: Placement, part: GpuPart) -> Cuda | Cupy:
    device = open_device(placement.device)
    if placement.backend == "cupy":
        device.verify_arrays()
        return Cupy(device.kernels, device.index)
    device.verify(part)
    return Cuda(device.kernels, device.index, device.processors)


def open_device(index: int | None) -> Device:
    """The GPU of that number, or else CuPy's current one."""
    try:
        cupy = importlib.import_module("cupy")
    except ImportError as error:
        kind = NoDevice if error.name == "cupy" else BackendUnavailable
        raise kind(f"CuPy cannot be imported ({error}). {_INSTALL}") from None
    if any(known is cupy and device.process != os.getpid() for (known, _), device in list(_devices.items())):
        raise BackendUnavailable(_FORKED)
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
        if error.status == NOT_INITIALISED:
            raise BackendUnavailable(f"CUDA did not start ({error}). {_FORKED}") from None
        kind = NoDevice if error.status == NO_DEVICE else BackendUnavailable
        raise kind(f"CUDA did not start ({error}). Check the GPU, and that CuPy suits the driver. {_INSTALL}") from None
