"""The `cuda` path: the host's share of it, which needs no GPU, and its speed on a real one."""

import sys
import time
import typing
from unittest import mock

import numpy as np

from benchmarks import books
from benchmarks.timing import medians
from gpu_tree import BackendUnavailable, batch_price
from gpu_tree._backends import dispatch
from gpu_tree._backends.cuda import backends, device, launch
from gpu_tree._backends.host import lay_out_families, refine_families
from gpu_tree._pricers.lattice.work import aligned_zeros
from gpu_tree._pricers.records import Chunk
from tests import peers
from tests.emulator.gpu import EmulatedCupy
from tests.support import surface_named

# What each of a chunk's arrays holds. The launcher sends records as bare words.
KINDS = [getattr(next(iter(typing.get_args(kind))), "dtype", None) for kind in typing.get_type_hints(Chunk).values()]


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
        return self.unclocked(super().zeros, shape, dtype)

    def launch(self, _module, name, _blocks, _threads, *arguments):
        """The first launch prices the whole chunk. Each round then gets the demand that its kernels would have left."""
        arrays = zip(arguments, KINDS, strict=False)
        chunk = Chunk(
            *(array.values.view(kind) if isinstance(kind, np.dtype) else array.values for array, kind in arrays)
        )
        if name == "lay_out_families":
            lay_out_families(chunk)
            self.widths = chunk.demand.copy()
            refine_families(chunk, 0, aligned_zeros(1 << 20), np.zeros(1, np.int64))
            chunk.demand[:] = self.widths
        elif name == "walk":
            self.resolution = arguments[-3]
        else:
            chunk.demand[:] = np.where(
                chunk.lattices["resolution"] > self.resolution, self.widths * self.resolution // 2, 0
            )


def host_share():
    rows, cupy, taken = peers.listed_contracts(1_000_000, seed=3), UnclockedDevice(), []
    with (
        mock.patch.dict(sys.modules, cupy=cupy),
        mock.patch.object(launch.Kernels, "launch", lambda _, *arguments: cupy.unclocked(cupy.launch, *arguments)),
        mock.patch.object(dispatch, "GPU_THREADS", 1),
        mock.patch.object(device.Device, "verify"),
        mock.patch.object(backends, "MAX_WORDS", 1 << 26),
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
    jobs = {
        "chain": books.chain().assign(**books.MARKET | {"dividends": [books.DIVIDENDS] * len(books.chain())}),
        "local volatility": books.monthly_puts().assign(model=surface_named("steep")),
        "unrelated": peers.listed_contracts(1_000_000, seed=3),
        "CEV surface": books.surface(model="cev", beta=-0.25),
    }
    for label, rows in jobs.items():
        for dtype in ("float64", "float32"):
            # Results come back to the host, so the wall clock covers every launch.
            (seconds,) = medians(
                lambda rows=rows, dtype=dtype: batch_price(rows, backend="cuda", dtype=dtype), repeats=3
            )
            yield f"cuda, {label}, {dtype}: microseconds a row", 1e6 * seconds / len(rows)
    rows = jobs["unrelated"][:20_000]
    yield (
        "cupy, unrelated: microseconds a row",
        1e6 * medians(lambda: batch_price(rows, backend="cupy"), repeats=1)[0] / len(rows),
    )
