"""Each back end's way to run the kernels that take rows side by side. See `_core.simd.rows`."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from gpu_tree._core.portable import Floats, Ints
from gpu_tree._core.simd.row_loops import over_rows
from gpu_tree._pricers.plain.host import refine_in_vectors
from gpu_tree._pricers.plain.rounds import InRounds, Room
from gpu_tree._pricers.plain.sweep import sweep_lattices

Kernel = Callable[..., None]
ARRAY_WORDS = 1 << 23


class Runner(Protocol):
    xp: Any  # NumPy or CuPy: where the kernel's arrays live

    def run(self, kernel: Kernel, count: int, *arguments: Any) -> None:
        """Call the kernel on the rows from 0 up to `count`."""

    def to_host(self, array: Any) -> Any: ...

    def refine(
        self,
        sheet: Floats,
        periods: Floats,
        results: Floats,
        count: int,
        quantities: int,
        kind: int,
        precision: Any,
        halt: Ints,
    ) -> None:
        """Price the OPEN rows that fit side by side. `kind` is the most general one among the sheet's rows."""


class SimdRunner:
    xp: Any = np
    refine = staticmethod(refine_in_vectors)

    def run(self, kernel: Kernel, count: int, *arguments: Any) -> None:
        over_rows(kernel)(count, *arguments)

    def to_host(self, array: Any) -> Any:
        return array


class ArrayRunner(InRounds):
    def __init__(self, xp: Any) -> None:
        self.xp = xp

    def run(self, kernel: Kernel, count: int, *arguments: Any) -> None:
        with np.errstate(all="ignore"):  # Both sides of every choice are worked out.
            kernel(self.xp.arange(count, dtype=np.float64), *arguments)

    def to_host(self, array: Any) -> Any:
        return array if self.xp is np else self.xp.asnumpy(array)

    def lattices_at_once(self, words: int, updates: int) -> int:
        return max(ARRAY_WORDS // words, 1)

    def sweep(self, count: int, arguments: tuple[Any, ...], room: Room, precision: Any, saved: Floats) -> None:
        self.run(sweep_lattices, count, *arguments, self.xp.zeros((room.words, count), precision), saved)
