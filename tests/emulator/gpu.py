"""The `cupy` module, as far as gpu_tree uses it. Any other attribute is an error."""

import collections
import contextlib
from types import SimpleNamespace

import numpy as np

from tests.emulator.arrays import DeviceArray, Memory, unwrap
from tests.emulator.modules import Module


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        self.status = status


class EmulatedCupy:
    __version__, ndarray = "14.0+emulated", DeviceArray

    def __init__(self, memory=1 << 31, claimed=None, devices=1, edit=str, flags=(), major=8):
        """`claimed` is the memory that the device says it has, and `edit` changes the source before it is built."""
        self.memory, self.edit, self.flags = Memory(memory), edit, flags
        self.launches, self.devices_used = collections.Counter(), set()
        self.before_launch = lambda name, arguments: None  # A test may look at each launch, or make it fail.
        claimed = claimed or memory
        facts = {"name": b"Emulator", "major": major, "minor": 0, "totalGlobalMem": claimed, "multiProcessorCount": 1}
        runtime = SimpleNamespace(
            CUDARuntimeError=CUDARuntimeError,
            driverGetVersion=lambda: 13000,
            getDeviceCount=lambda: devices,
            getDevice=lambda: 0,
            getDeviceProperties=lambda _: facts,
            memGetInfo=lambda: (claimed - self.memory.used, claimed),
        )
        self.bytes_up, self.downloads, self.streams = 0, [], set()
        emulator = self

        class Device(contextlib.nullcontext):
            def use(self):
                emulator.devices_used.add(self.enter_result)

        class Stream:
            def __init__(self, non_blocking):
                emulator.streams.add(self)

            def __enter__(self):
                emulator.memory.current.stream = self

            def __exit__(self, *_):
                emulator.memory.current.stream = None

        nvrtc = SimpleNamespace(getVersion=lambda: (13, 0))
        self.cuda = SimpleNamespace(
            runtime=runtime, Device=Device, Stream=Stream, nvrtc=nvrtc, alloc_pinned_memory=bytearray
        )

    def RawModule(self, *, code, options=(), name_expressions=None):
        assert type(options) is tuple
        return Module(self, code, name_expressions)

    def get_default_memory_pool(self):
        return SimpleNamespace(free_bytes=lambda: 0, total_bytes=lambda: self.memory.pooled)

    def asarray(self, values):
        if hasattr(values, "__cuda_array_interface__"):
            return values.shared
        self.bytes_up += np.asarray(values).nbytes
        return self.memory.hold(np.array(values))

    def asnumpy(self, array, out=None):
        self.downloads.append(array.values.nbytes)
        out = np.empty_like(array.values) if out is None else out
        np.copyto(out, array.values, casting="no")
        return out

    def from_dlpack(self, array):
        return getattr(array, "shared", array)

    def broadcast_to(self, array, shape):
        return DeviceArray(np.broadcast_to(unwrap(array), shape))

    def flatnonzero(self, array):
        self.downloads.append(8)  # CuPy waits for the count.
        return DeviceArray(np.flatnonzero(unwrap(array)))

    def stack(self, arrays):
        return DeviceArray(np.stack(unwrap(arrays)))

    def zeros(self, shape, dtype):
        return self.memory.hold(np.zeros(shape, dtype))

    def empty(self, shape, dtype):
        return self.memory.hold(np.full(shape, np.nan if np.dtype(dtype).kind == "f" else -(1 << 40), dtype))

    def arange(self, count, dtype):
        return self.memory.hold(np.arange(count, dtype=dtype))

    def argsort(self, array):
        return DeviceArray(np.argsort(unwrap(array), kind="stable"))

    def searchsorted(self, array, values, side):
        return DeviceArray(np.searchsorted(unwrap(array), unwrap(values), side))

    def concatenate(self, arrays, axis=0):
        return DeviceArray(np.concatenate(unwrap(arrays), axis))

    def where(self, *arrays):
        return DeviceArray(np.where(*map(unwrap, arrays)))

    def minimum(self, first, second):
        return np.minimum(first, second)
