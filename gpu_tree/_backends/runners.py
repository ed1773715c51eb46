"""Each back end's way to run a kernel that takes rows side by side. See `_core.rows`."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from gpu_tree._core.row_loops import over_rows

Kernel = Callable[..., None]


class Runner(Protocol):
    xp: Any  # NumPy or CuPy: where the kernel's arrays live

    def run(self, kernel: Kernel, count: int, *arguments: Any) -> None:
        """Call the kernel on the rows from 0 up to `count`."""

    def to_host(self, array: Any) -> Any: ...


class SimdRunner:
    xp: Any = np

    def run(self, kernel: Kernel, count: int, *arguments: Any) -> None:
        over_rows(kernel)(count, *arguments)

    def to_host(self, array: Any) -> Any:
        return array


class ArrayRunner:
    def __init__(self, xp: Any) -> None:
        self.xp = xp

    def run(self, kernel: Kernel, count: int, *arguments: Any) -> None:
        with np.errstate(all="ignore"):  # Both sides of every choice are worked out.
            kernel(self.xp.arange(count, dtype=np.float64), *arguments)

    def to_host(self, array: Any) -> Any:
        return array if self.xp is np else self.xp.asnumpy(array)
