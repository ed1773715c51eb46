"""Find a GPU, and check it before its first use."""

import importlib
import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from gpu_tree._backends.cuda.backends import Cuda, Cupy
from gpu_tree._backends.cuda.kernels import Kernels, Module
from gpu_tree._backends.placement import GpuPart, Placement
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


def _on_own_threads(works: Sequence[Callable[[], Any]]) -> list[Any]:
    """Side by side. The caller's thread keeps its current device."""
    pool = ThreadPoolExecutor(len(works), thread_name_prefix="gpu_tree")
    try:
        return [task.result() for task in [pool.submit(work) for work in works]]
    finally:
        pool.shutdown(wait=False)


class Device:
    def __init__(self, cupy: Any, index: int) -> None:
        self.cupy, self.index, self.kernels = cupy, index, Kernels(cupy)
        facts = cupy.cuda.runtime.getDeviceProperties(index)
        gigabytes, architecture = facts["totalGlobalMem"] / 2**30, f"sm_{facts['major']}{facts['minor']}"
        self.description = f"{index}: {facts['name'].decode()}, {architecture}, {gigabytes:.1f} GB"
        old = (facts["major"], facts["minor"]) < OLDEST_FOR_CUDA_13
        self.advice = f"CUDA 13 cannot compile for {architecture}. {install_hint('cuda12')}" if old else _INSTALL
        self.process = os.getpid()
        self.processors = facts["multiProcessorCount"]
        self.faults: dict[str, str | None] = {}
        self._checking: dict[str, threading.Lock] = {}

    def compile(self, modules: Sequence[Module]) -> None:
        """Side by side, into CuPy's cache."""

        def compile_one(module: Module) -> None:
            with Cupy(self.kernels, self.index).device():
                self.kernels.get(module, module.kernels[0])

        try:
            _on_own_threads([partial(compile_one, module) for module in modules])
        except Exception as error:  # CuPy's compile and driver errors have no common base.
            raise BackendUnavailable(f"The CUDA kernels did not compile ({error}). {self.advice}") from None

    def verify_arrays(self) -> None:
        """CuPy compiles even its own operations, so it can find a GPU and still not work."""

        def operate() -> None:
            with Cupy(self.kernels, self.index).device():
                self.cupy.asnumpy(self.cupy.minimum(self.cupy.zeros(1, "float64"), 0.0))

        try:
            _on_own_threads([operate])
        except Exception as error:
            raise BackendUnavailable(f"CuPy cannot run ({type(error).__name__}: {error}). {self.advice}") from None

    def _disagreement(self, part: GpuPart) -> str | None:
        """The check's few rows get a thread each, as if there were no room for warps, and also a warp each.

        The two compile different modules, so they go side by side.
        """
        backends = [Cuda(self.kernels, self.index, 0)]
        if part.has_warps and (in_warps := Cuda(self.kernels, self.index, self.processors)).most_warps:
            backends.append(in_warps)
        return next(filter(None, _on_own_threads([partial(part.check, backend) for backend in backends])), None)

    def verify(self, part: GpuPart) -> None:
        """Raise BackendUnavailable unless every kernel of the part compiles and agrees with the CPU.

        The verdict is remembered, unless it came from an error of the device, which may pass.
        """
        with self._checking.setdefault(part.name, threading.Lock()):
            if part.name not in self.faults:
                try:
                    wrong = self._disagreement(part)
                    self.faults[part.name] = (
                        wrong and f"The CUDA kernels disagree with the CPU: {wrong}. Please report this."
                    )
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

    def verify_all(self, parts: Sequence[GpuPart]) -> dict[str, str | None]:
        """Each part's fault, or None. They are compiled side by side."""

        def fault_of(part: GpuPart) -> str | None:
            try:
                self.verify(part)
            except BackendUnavailable as reason:
                return str(reason)
            return None

        faults = _on_own_threads([partial(fault_of, part) for part in parts])
        return {part.name: fault for part, fault in zip(parts, faults, strict=True)}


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
