"""The `cuda` back end's launches. None is long: a sweep that runs out of its budget pauses, and is launched again."""

from typing import Any

import numpy as np

from gpu_tree._backends.cuda.files import WARP
from gpu_tree._backends.cuda.kernels import Kernels
from gpu_tree._core.portable import Floats, Ints, Table
from gpu_tree._pricers.lattice.records import PAUSED, Chunk
from gpu_tree._pricers.lattice.roll.walk import STEP_OVERHEAD
from gpu_tree._pricers.lattice.run import cuda_source as source
from gpu_tree._pricers.lattice.run.rounds import Rounds

# Node updates in an estimated half second of a modest GPU, such as a T4 in float64: by one block, and by all.
BLOCK_BUDGET, LAUNCH_BUDGET = 30_000_000, 2_000_000_000
# With more blocks than this, a launch's budget would not cover one plain lattice each.
MOST_BLOCKS = 1 << 15
THREADS = np.array([WARP, 64, 128, source.MOST_THREADS])


def _launches(widths: Ints) -> list[tuple[int, Ints | slice]]:
    """Each launch's threads a block, and its lattices."""
    if len(widths) <= MOST_BLOCKS and widths.max() <= source.NODES_A_THREAD * WARP:
        return [(WARP, slice(None))]
    sizes = (source.NODES_A_THREAD * THREADS[:-1]).searchsorted(widths)
    classes = ((int(THREADS[size]), np.flatnonzero(sizes == size)) for size in np.flatnonzero(np.bincount(sizes)))
    return [(threads, some[k : k + MOST_BLOCKS]) for threads, some in classes for k in range(0, len(some), MOST_BLOCKS)]


def _budget(blocks: int) -> int:
    return min(BLOCK_BUDGET, LAUNCH_BUDGET // blocks)


class KernelRounds(Rounds):
    """`chunk` has its given arrays on the host, and the others on the device."""

    def __init__(self, kernels: Kernels, dtype: str, chunk: Chunk, budget: int, halt: Ints) -> None:
        super().__init__(chunk, budget, halt)
        self.kernels, self.dtype, self.memory = kernels, dtype, kernels.cupy.empty(1, np.float64)
        self.arrays = [kernels.put(array) if isinstance(array, np.ndarray) else array for array in chunk]

    def _stage(self, name: str, count: int, *arguments: Any) -> Ints:
        blocks = -(-count // source.STAGE_THREADS)
        self.kernels.launch(
            source.MODULES["stages"], name, blocks, source.STAGE_THREADS, *self.arrays, *arguments, count
        )
        demand: Ints = self.kernels.cupy.asnumpy(self.chunk.demand)
        return demand

    def lay_out(self) -> Ints:
        return self._stage("lay_out_groups", len(self.groups))

    def sweep(self, chosen: Ints, widths: Ints, starts: Ints, words: int, resolution: int, bumps: range) -> Ints:
        if self.memory.size < words:
            del self.memory
            self.memory = self.kernels.cupy.empty(words, np.float64)
        tasks = np.column_stack([chosen, starts])
        launches = []
        for name, among in (("walk_narrow", widths <= source.NARROW_WIDTH), ("walk", widths > source.NARROW_WIDTH)):
            for threads, some in _launches(widths[among]) if among.any() else ():
                launches.append((name, threads, chosen[among][some], self.kernels.put(tasks[among][some].ravel())))
        demand = np.zeros(len(self.groups), np.int64)
        for bump in bumps:
            left, start = launches, resolution
            while left and not self.halt[0]:
                for name, threads, groups, own in left:
                    budget = _budget(len(groups) if start else int(np.count_nonzero(demand[groups] == PAUSED)))
                    arguments = (*self.arrays, self.memory, own, start, bump, budget)
                    self.kernels.launch(source.MODULES[self.dtype], name, len(groups), threads, *arguments)
                demand = self._stage("read_rows", len(self.chunk.rows), self.memory)
                left, start = [launch for launch in left if (demand[launch[2]] == PAUSED).any()], 0
        return demand


def sweep_built(kernels: Kernels, dtype: str, halt: Ints, lattices: Table, work: Floats, binomial: bool) -> None:
    """For the paper's schemes, in which all lattices take the same steps."""
    memory, signal = kernels.put(work), kernels.zeros(1, np.dtype(np.int64))
    for threads, some in _launches(lattices["width"]):
        chosen = lattices[some]
        own, left = kernels.put(chosen), int(chosen["pending"][0])
        most = max(_budget(len(chosen)) // max(int(chosen["width"].max()), STEP_OVERHEAD), 1)
        while left > 0 and not halt[0]:
            kernels.launch(
                source.MODULES[dtype], "sweep", len(chosen), threads, own, memory, min(left, most), int(binomial)
            )
            if (left := left - most) > 0:  # Launches that were queued could not be called off.
                kernels.cupy.asnumpy(signal)
    work[:] = kernels.cupy.asnumpy(memory)
