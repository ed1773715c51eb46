"""The two GPU back ends. Their methods run on threads of our own, which never leave the device that they choose."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gpu_tree._backends.cuda.threads import ThreadRunner
from gpu_tree._backends.runners import ArrayRunner, Runner
from gpu_tree._core.portable import Floats, Ints, Table
from gpu_tree._pricers.general.chunks import make_chunk
from gpu_tree._pricers.general.launches import KernelRounds, Kernels, sweep_built
from gpu_tree._pricers.general.rounds import ArrayRounds
from gpu_tree._pricers.records import Packed, Result
from gpu_tree._pricers.stepper.arrays import sweep_arrays

# Each of the two chunks in flight may give this share of the free memory to its lattices.
MEMORY_SHARE = 0.25
MAX_WORDS = 1 << 28
OUT_OF_MEMORY = 2  # the status in both the runtime and the driver


class OnDevice:
    on_gpu = True

    def __init__(self, kernels: Kernels, index: int, dtype: str) -> None:
        self.kernels, self.cupy, self.index, self.dtype = kernels, kernels.cupy, index, dtype

    @contextmanager
    def device(self) -> Iterator[None]:
        # As a context manager, CuPy's Device goes back to GPU 0 at the end, and so opens a context there too.
        try:
            self.cupy.cuda.Device(self.index).use()
            # With a stream each, one thread's copies overlap the other's kernels.
            self.cupy.cuda.Stream.ptds.use()
            yield
        except RuntimeError as error:
            if getattr(error, "status", None) == OUT_OF_MEMORY:
                raise MemoryError(str(error)) from None
            raise

    def budget(self) -> int:
        with self.device():
            free = self.cupy.cuda.runtime.memGetInfo()[0] + self.cupy.get_default_memory_pool().free_bytes()
        return min(int(MEMORY_SHARE * free) // 8, MAX_WORDS)


class Cuda(OnDevice):
    # A chunk fills a large GPU several times over, and its records still fit the host's last cache.
    name, chunk_rows, run_rows = "cuda", 1 << 15, 1 << 18

    def __init__(self, kernels: Kernels, index: int, dtype: str) -> None:
        super().__init__(kernels, index, dtype)
        self.runner: Runner = ThreadRunner(kernels)

    def refine(
        self, book: Packed, order: Ints | None, starts: Ints, settings: Table, halt: Ints
    ) -> tuple[Table, Floats]:
        with self.device():
            chunk = make_chunk(book, order, starts, settings, self.kernels.zeros)
            KernelRounds(self.kernels, self.dtype, chunk, self.budget(), halt).refine()
            greeks = self.cupy.asnumpy(chunk.greeks) if settings["quantities"][0] > 1 else np.zeros(0)
            return self.cupy.asnumpy(chunk.results).view(Result.dtype), greeks

    def sweep(self, halt: Ints, lattices: Table, work: Floats, binomial: bool) -> None:
        with self.device():
            sweep_built(self.kernels, self.dtype, halt, lattices, work, binomial)


class Cupy(OnDevice):
    name, chunk_rows, run_rows = "cupy", 1 << 14, 1 << 16

    def __init__(self, kernels: Kernels, index: int, dtype: str) -> None:
        super().__init__(kernels, index, dtype)
        self.runner: Runner = ArrayRunner(self.cupy)

    def refine(
        self, book: Packed, order: Ints | None, starts: Ints, settings: Table, halt: Ints
    ) -> tuple[Table, Floats]:
        chunk: Any = make_chunk(book, order, starts, settings)
        with self.device():
            ArrayRounds(self.cupy, chunk, min(self.budget(), 1 << 25), halt).refine()
        return chunk.results, chunk.greeks

    def sweep(self, halt: Ints, lattices: Table, work: Floats, binomial: bool) -> None:
        with self.device():
            sweep_arrays(self.cupy, lattices, work, binomial, halt)
