"""The two GPU back ends. Their methods run on threads of our own, which never leave the device that they choose."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gpu_tree._backends.cpu import run_on_arrays
from gpu_tree._backends.cuda.files import WARP
from gpu_tree._backends.cuda.kernels import Kernels
from gpu_tree._backends.cuda.row_source import ROW_THREADS, cuda_module, entry_name
from gpu_tree._backends.placement import Kernel, Room, RowModule

# A block may have this much without asking.
SHARED_BYTES = 48 * 1024
# A warp to each row is several times as quick as a thread, and a multiprocessor holds 12 such warps. So it pays up to
# about this many rows for each multiprocessor. Their columns fit in any GPU's shared memory.
ROWS_IN_WARPS, WARP_SHARED_BYTES = 64, 4 * 1024
# Each of the two chunks in flight may give this share of the free memory to its lattices.
MEMORY_SHARE = 0.25
PINNED_BYTES = 1 << 16
MAX_WORDS = 1 << 28
OUT_OF_MEMORY = 2  # the status in both the runtime and the driver


class OnDevice:
    on_gpu = True

    def __init__(self, kernels: Kernels, index: int) -> None:
        self.kernels, self.xp, self.index = kernels, kernels.cupy, index

    def to_host(self, array: Any) -> Any:
        """A large array comes into pinned memory, from CuPy's pool, so its copy can overlap other kernels."""
        if (size := array.size * array.dtype.itemsize) < PINNED_BYTES:
            return self.xp.asnumpy(array)
        pinned = np.ndarray(array.shape, array.dtype, self.xp.cuda.alloc_pinned_memory(size))
        return self.xp.asnumpy(array, out=pinned)

    @contextmanager
    def device(self) -> Iterator[None]:
        # As a context manager, CuPy's Device goes back to GPU 0 at the end, and so opens a context there too.
        try:
            self.xp.cuda.Device(self.index).use()
            with self.kernels.borrowed_stream():
                yield
        except RuntimeError as error:
            if getattr(error, "status", None) == OUT_OF_MEMORY:
                raise MemoryError(str(error)) from None
            raise

    def budget(self) -> int:
        with self.device():
            free = self.xp.cuda.runtime.memGetInfo()[0] + self.xp.get_default_memory_pool().free_bytes()
        return min(int(MEMORY_SHARE * free) // 8, MAX_WORDS)


class Cuda(OnDevice):
    # A chunk fills a large GPU several times over, and its records still fit the host's last cache.
    name, chunk_rows, run_rows = "cuda", 1 << 15, 1 << 18

    def __init__(self, kernels: Kernels, index: int, processors: int) -> None:
        super().__init__(kernels, index)
        self.most_warps = ROWS_IN_WARPS * processors

    def run_in_warps(self, module: RowModule, kernel: Kernel, count: int, room: Room, *arguments: Any) -> None:
        """Like `run_with_work`, for a module that gives each row a warp."""
        memory = self.xp.empty(count * room.words, module.precision)
        shared_words = WARP_SHARED_BYTES // np.dtype(module.precision).itemsize
        arguments = (count, *arguments, memory, room.words, shared_words, room.capacity)
        self.kernels.launch(cuda_module(module), entry_name(kernel), count, WARP, *arguments, shared=WARP_SHARED_BYTES)

    def run(self, module: RowModule, kernel: Kernel, count: int, *arguments: Any) -> None:
        blocks = -(-count // ROW_THREADS)
        self.kernels.launch(cuda_module(module), entry_name(kernel), blocks, ROW_THREADS, count, *arguments)

    def run_with_work(self, module: RowModule, kernel: Kernel, count: int, room: Room, *arguments: Any) -> None:
        """For a kernel whose last argument is a work array. A block is one warp."""
        blocks, size = -(-count // WARP), np.dtype(module.precision).itemsize
        memory = self.xp.empty(blocks * WARP * room.words, module.precision)
        # Columns that do not fit lie in global memory. To reserve any room then would only crowd out other warps.
        shared_words = room.hot_words if room.hot_words * WARP * size <= SHARED_BYTES else 0
        arguments = (count, *arguments, memory, room.words, shared_words, room.capacity)
        shared = shared_words * WARP * size
        self.kernels.launch(cuda_module(module), entry_name(kernel), blocks, WARP, *arguments, shared=shared)


class Cupy(OnDevice):
    name, chunk_rows, run_rows = "cupy", 1 << 14, 1 << 16

    def run(self, module: RowModule, kernel: Kernel, count: int, *arguments: Any) -> None:
        run_on_arrays(self.xp, kernel, count, *arguments)
