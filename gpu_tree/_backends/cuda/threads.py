"""The `cuda` back end's runner: a thread to each row."""

from typing import Any

import numpy as np

from gpu_tree._backends.cuda.files import WARP
from gpu_tree._backends.cuda.row_source import ROW_KERNELS, ROW_THREADS, Kernel, entry_name
from gpu_tree._core.portable import Floats
from gpu_tree._pricers.general.launches import Kernels
from gpu_tree._pricers.plain.rounds import InRounds, Room
from gpu_tree._pricers.plain.sweep import sweep_lattices

# A block may have this much without asking.
SHARED_BYTES = 48 * 1024
# A launch has at most this many words of work arrays, and this many updates of a node: an estimated half second of a
# modest GPU. It has enough rows to fill a large one, if those allow.
LAUNCH_WORDS, LAUNCH_UPDATES = 1 << 27, 1 << 34
_MODULE_OF = {kernel: module for module, kernels in ROW_KERNELS.items() for kernel in kernels}


class ThreadRunner(InRounds):
    def __init__(self, kernels: Kernels) -> None:
        self.kernels, self.xp = kernels, kernels.cupy

    def run(self, kernel: Kernel, count: int, *arguments: Any) -> None:
        self.kernels.launch(
            _MODULE_OF[kernel], entry_name(kernel), -(-count // ROW_THREADS), ROW_THREADS, count, *arguments
        )

    def to_host(self, array: Any) -> Any:
        return self.xp.asnumpy(array)

    def lattices_at_once(self, words: int, updates: int) -> int:
        return WARP * max(min(LAUNCH_WORDS // words, LAUNCH_UPDATES // updates) // WARP, 1)

    def sweep(self, count: int, arguments: tuple[Any, ...], room: Room, precision: Any, saved: Floats) -> None:
        blocks, size = -(-count // WARP), np.dtype(precision).itemsize
        memory = self.xp.empty(blocks * WARP * room.words, precision)
        shared_words = min(room.hot_words, SHARED_BYTES // (WARP * size))
        module, name = f"lanes_{np.dtype(precision).name}", entry_name(sweep_lattices)
        arguments = (count, *arguments, memory, room.words, shared_words, room.capacity, saved)
        self.kernels.launch(module, name, blocks, WARP, *arguments, shared=shared_words * WARP * size)
