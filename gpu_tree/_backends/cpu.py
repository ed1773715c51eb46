"""The two back ends on the CPU."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from gpu_tree._backends.placement import Kernel, RowModule
from gpu_tree._core.simd.row_loops import over_rows

# So many numbers stay in the processor's cache.
CACHED_WORDS = 1 << 18


def run_on_arrays(xp: Any, kernel: Kernel, count: int, *arguments: Any) -> None:
    with np.errstate(all="ignore"):  # Both sides of every choice are worked out.
        kernel(xp.arange(count, dtype=np.float64), *arguments)


class OnHost:
    on_gpu = False
    xp: Any = np

    def device(self) -> AbstractContextManager[None]:
        return nullcontext()

    def to_host(self, array: Any) -> Any:
        return array


class Numba(OnHost):
    name, chunk_rows, run_rows = "numba", 1024, 1 << 14

    def budget(self) -> int:
        return CACHED_WORDS

    def run(self, module: RowModule, kernel: Kernel, count: int, *arguments: Any) -> None:
        over_rows(kernel)(count, *arguments)


class Numpy(OnHost):
    name, chunk_rows, run_rows = "numpy", 2048, 1 << 12

    def budget(self) -> int:
        return 1 << 22

    def run(self, module: RowModule, kernel: Kernel, count: int, *arguments: Any) -> None:
        run_on_arrays(np, kernel, count, *arguments)


NUMBA, NUMPY = Numba(), Numpy()
