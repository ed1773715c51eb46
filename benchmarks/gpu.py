"""The `cuda` path: the host's share of it, which needs no GPU, and its speed on a real one."""

import sys
import time
from types import SimpleNamespace
from unittest import mock

import numpy as np

from benchmarks.quantlib import surface
from benchmarks.timing import medians
from gpu_tree import BackendUnavailable, batch_price
from gpu_tree._cuda import device, launch
from gpu_tree._engine.rounds import argument_names
from gpu_tree._records import Contract, Family, Greeks, Lattice, Quote, Row, Settings, Stop, Tally
from gpu_tree._sweep.simd import sweep_segment
from tests import peers
from tests.emulator.gpu import EmulatedCupy

RECORDS = {"contracts": Contract, "families": Family, "stops": Stop, "lattices": Lattice, "quotes": Quote}
RECORDS |= {"rows": Row, "tallies": Tally, "greeks": Greeks, "settings": Settings}


class UnclockedDevice(EmulatedCupy):
    """Numba stands in for each kernel, and its time is set aside. Copies up and down stay on the host's clock."""

    seconds = 0.0

    def __init__(self):
        super().__init__(memory=1 << 32)
        self.staging = np.ones(1 << 26, np.uint8)

    def unclocked(self, work, *arguments):
        start = time.perf_counter()
        result = work(*arguments)
        self.seconds += time.perf_counter() - start
        return result

    def asarray(self, values):
        # CuPy copies into pinned memory that it reuses, and the device fetches it from there.
        self.staging[: values.nbytes] = values.view(np.uint8)
        return self.unclocked(super().asarray, values)

    def zeros(self, shape, dtype):
        return self.unclocked(super().zeros, shape, dtype)

    def empty(self, shape, dtype):
        return self.unclocked(super().empty, shape, dtype)

    def kernels(self):
        def typed(names, values):
            plain = (getattr(value, "values", value) for value in values)
            return [
                v.view(RECORDS[name].dtype) if name in RECORDS else v for name, v in zip(names, plain, strict=False)
            ]

        def stage(function):
            names = argument_names(function)
            return lambda _grid, _block, args: self.unclocked(function, *args[:2], 1, *typed(names, args[2:]))

        def sweep(_grid, _block, args):
            arrays = typed(("contracts", "families", "stops", "lattices", "work", "chosen"), args)
            self.unclocked(sweep_segment, *arrays, 0, False, np.zeros(1, np.int64))

        return SimpleNamespace(cupy=self, stage=stage, sweep=lambda *_: sweep)


def host_share():
    rows, cupy, taken = peers.listed_contracts(1_000_000, seed=3), UnclockedDevice(), []
    with (
        mock.patch.dict(sys.modules, cupy=cupy),
        mock.patch.object(device, "Kernels", UnclockedDevice.kernels),
        mock.patch.object(device.Device, "verify"),
        mock.patch.object(launch, "MAX_WORDS", 1 << 26),
    ):
        batch_price(rows[:100], backend="cuda")
        for _ in range(2):
            cupy.seconds, start = 0.0, time.perf_counter()
            batch_price(rows, backend="cuda")
            taken.append(time.perf_counter() - start - cupy.seconds)
    yield "cuda path, host microseconds a row at a million rows", 1e6 * np.mean(taken) / len(rows)


def name():
    try:
        return device.open_device(None).description
    except BackendUnavailable:
        return None


def on_device():
    books = {"unrelated": peers.listed_contracts(1_000_000, seed=3), "CEV surface": surface(model="cev", beta=-0.25)}
    for label, rows in books.items():
        for dtype in ("float64", "float32"):
            # Results come back to the host, so the wall clock covers every launch.
            (seconds,) = medians(
                lambda rows=rows, dtype=dtype: batch_price(rows, backend="cuda", dtype=dtype), repeats=3
            )
            yield f"cuda, {label}, {dtype}: microseconds a row", 1e6 * seconds / len(rows)
    rows = books["unrelated"][:20_000]
    yield (
        "cupy, unrelated: microseconds a row",
        1e6 * medians(lambda: batch_price(rows, backend="cupy"), repeats=1)[0] / len(rows),
    )
