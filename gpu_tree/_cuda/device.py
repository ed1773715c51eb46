"""Find a GPU, and check it before its first use."""

import importlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gpu_tree._cuda.check import disagreement
from gpu_tree._cuda.launch import CupyRounds, KernelRounds, Kernels, free_bytes
from gpu_tree._engine.plan import Chunk
from gpu_tree._engine.rounds import Rounds
from gpu_tree._errors import BackendUnavailable, NoDevice
from gpu_tree._extras import install_hint
from gpu_tree._portable import Ints, Table

# A row's records take about 700 bytes, and may have a quarter of the free memory.
BYTES_A_ROW = 2800
MAX_CHUNK_ROWS = 1 << 17
_INSTALL = f'{install_hint("cuda13")}, or ".[cuda12]" for a driver older than 580.'
_devices: dict[tuple[Any, int], "Device"] = {}
_lock = threading.Lock()


class Device:
    def __init__(self, cupy: Any, index: int) -> None:
        self.cupy, self.index, self.kernels = cupy, index, Kernels(cupy)
        facts = cupy.cuda.runtime.getDeviceProperties(index)
        gigabytes = facts["totalGlobalMem"] / 2**30
        self.description = f"{index}: {facts['name'].decode()}, sm_{facts['major']}{facts['minor']}, {gigabytes:.1f} GB"
        self._faults: dict[str, str | None] = {}

    @contextmanager
    def kernel_rounds(self, chunk: Chunk, settings: Table, halt: Ints) -> Iterator[Rounds]:
        with self.cupy.cuda.Device(self.index):
            yield KernelRounds(self.kernels, chunk, settings, halt)

    @contextmanager
    def array_rounds(self, chunk: Chunk, settings: Table, halt: Ints) -> Iterator[Rounds]:
        with self.cupy.cuda.Device(self.index):
            yield CupyRounds(self.cupy, chunk, settings, halt)

    def chunk_rows(self) -> int:
        with self.cupy.cuda.Device(self.index):
            return max(min(free_bytes(self.cupy) // BYTES_A_ROW, MAX_CHUNK_ROWS), 1)

    def verify_arrays(self) -> None:
        """CuPy compiles even its own operations, so it can find a GPU and still not work."""
        try:
            with self.cupy.cuda.Device(self.index):
                self.cupy.minimum(self.cupy.zeros(1, "float64"), 0.0)
        except Exception as error:
            raise BackendUnavailable(f"CuPy cannot run ({type(error).__name__}: {error}). {_INSTALL}") from None

    def verify(self, dtype: str) -> None:
        """Raise BackendUnavailable unless every kernel compiles and agrees with the CPU. The verdict is remembered."""
        with _lock:
            if dtype not in self._faults:
                try:
                    wrong = disagreement(self.kernel_rounds, dtype)
                    self._faults[dtype] = (
                        wrong and f"The CUDA kernels disagree with the CPU: {wrong}. Please report this."
                    )
                except MemoryError as error:
                    raise BackendUnavailable(f"GPU {self.index} is out of memory ({error}).") from None
                except Exception as error:  # CuPy's compile and driver errors have no common base.
                    self._faults[dtype] = (
                        f"The CUDA kernels did not compile or run ({type(error).__name__}: {error}). "
                        f"They need NVRTC. {_INSTALL}"
                    )
        if self._faults[dtype]:
            raise BackendUnavailable(self._faults[dtype])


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
