"""The back ends that build their lattices on the CPU: `numba`, `numpy` and `cupy`."""

import threading
from typing import Any

import numpy as np

from gpu_tree._engine.rounds import Rounds, Stage, argument_names
from gpu_tree._lattice.storage import PADDING
from gpu_tree._portable import Floats, Ints, Table
from gpu_tree._records import OPEN
from gpu_tree._sweep.arrays import sweep_arrays
from gpu_tree._sweep.simd import sweep_segment

# Lattices go through a round in runs that stay in the processor's cache, yet outweigh Python's overhead.
CACHE_WORDS = 1 << 18
_held = threading.local()


def aligned_empty(words: int) -> Floats:
    spare = np.empty(words + PADDING)
    return spare[-(spare.ctypes.data // spare.itemsize) % PADDING :][:words]


class NumbaRounds(Rounds):
    def put(self, array: Table) -> Table:
        return array

    def zeros(self, count: int, dtype: np.dtype[Any]) -> Table:
        return np.zeros(count, dtype)

    def fetch(self, name: str, dtype: np.dtype[Any]) -> Table:
        array: Table = self.state[name]
        return array

    def word_budget(self) -> int:
        return CACHE_WORDS

    def reserve(self, words: int) -> None:
        if not hasattr(_held, "work"):
            _held.work = aligned_empty(CACHE_WORDS)
        self.state["work"] = _held.work[:words] if words <= CACHE_WORDS else aligned_empty(words)

    def run(self, stage: Stage, begin: int, end: int) -> None:
        stage(begin, end, 1, *[self.state[name] for name in argument_names(stage)])

    def sweep(self, chosen: Ints, widths: Ints, segment: int) -> None:
        chunk, state = self.chunk, self.state
        sweep_segment(
            chunk.contracts,
            chunk.families,
            chunk.stops,
            state["lattices"],
            state["work"],
            chosen,
            segment,
            self.binomial,
            self.halt,
        )


class NumpyRounds(NumbaRounds):
    def word_budget(self) -> int:
        return 1 << 22

    def sweep(self, chosen: Ints, widths: Ints, segment: int) -> None:
        self.sweep_with(np, self.state["work"], chosen, segment)

    def sweep_with(self, xp: Any, work: Any, chosen: Ints, segment: int) -> None:
        chosen = chosen[self.state["lattices"]["outcome"][chosen] == OPEN]
        if len(chosen):
            families, lattices = self.chunk.families[chosen], self.state["lattices"][chosen]
            penalties = self.chunk.contracts["penalty"][families["first_row"]]
            sweep_arrays(xp, families, self.chunk.stops, lattices, penalties, work, segment, self.binomial, self.halt)
