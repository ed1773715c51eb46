"""Refine many groups side by side, a resolution at a time: the way of `numpy`, `cupy` and `cuda`."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from gpu_tree._core.portable import Floats, Ints, compiled, tail
from gpu_tree._pricers.accuracy.extrapolation import next_resolution
from gpu_tree._pricers.lattice.records import Chunk
from gpu_tree._pricers.lattice.roll.arrays import sweep_arrays
from gpu_tree._pricers.lattice.roll.walk import next_run
from gpu_tree._pricers.lattice.run.host import lay_out_groups
from gpu_tree._pricers.lattice.run.work import aligned_zeros, parts
from gpu_tree._pricers.lattice.stages import last_bump, own_sheet, read, start_sweep, tables_of
from gpu_tree._pricers.lattice.storage import saved_words, working_words


class Rounds(ABC):
    """`budget` is how many numbers of lattices to hold at once."""

    def __init__(self, chunk: Chunk, budget: int, halt: Ints) -> None:
        self.chunk, self.budget, self.halt = chunk, budget, halt
        self.groups: Any = chunk.groups
        self.states = np.asarray(chunk.cases)["states"]

    @abstractmethod
    def lay_out(self) -> Ints:
        """Returns the demand."""

    @abstractmethod
    def sweep(self, chosen: Ints, widths: Ints, starts: Ints, words: int, resolution: int, bumps: range) -> Ints:
        """Sweep and read the chosen groups under each bump, and return the demand."""

    def refine(self) -> None:
        settings: Any = np.asarray(self.chunk.settings).view(np.recarray)[0]
        one_spot, maturities = self.groups["spot_low"] == self.groups["spot_high"], self.groups["maturities"]
        # A lattice's words rise in step with its width.
        fixed = working_words(0, self.states) + saved_words(0, one_spot, maturities)
        per_node = working_words(1, self.states) + saved_words(1, one_spot, maturities) - fixed
        demand, resolution = self.lay_out(), int(settings.first_resolution)
        while len(wanted := demand.nonzero()[0]) and not self.halt[0]:
            widths = demand[wanted]
            words = fixed[wanted] + per_node[wanted] * widths
            ends, bumps = words.cumsum(), range(last_bump(settings, resolution) + 1)
            for part in parts(ends, self.budget):
                offset = ends[part.start] - words[part.start]
                starts, total = ends[part] - words[part] - offset, int(ends[part.stop - 1] - offset)
                demand = self.sweep(wanted[part], widths[part], starts, total, resolution, bumps)
            resolution = next_resolution(resolution)


@compiled
def next_runs(chunk: Chunk, chosen: Ints, work: Floats, resolution: int, bump: int) -> int:
    """Take each walk on to its next steps, and return how many have any. A `resolution` starts them afresh."""
    running = 0
    for f in chosen:
        c, group, lattice = chunk.cases[f], chunk.groups[f], chunk.lattices[f]
        if resolution == 0 or start_sweep(c, group, lattice, resolution, bump):
            sheet = own_sheet(chunk, f, tail(work, 0))
            running += next_run(c, group, tables_of(chunk), lattice, sheet.values, sheet, sheet.values) > 0
    return running


@compiled
def read_rows(chunk: Chunk, work: Floats) -> None:
    for r in range(len(chunk.rows)):
        read(chunk, tail(work, 0), r)


class ArrayRounds(Rounds):
    """The host builds the lattices, and `xp`, which is NumPy or CuPy, takes their steps."""

    def __init__(self, xp: Any, chunk: Chunk, budget: int, halt: Ints) -> None:
        super().__init__(chunk, budget, halt)
        self.xp = xp

    def lay_out(self) -> Ints:
        lay_out_groups(self.chunk)
        return self.chunk.demand

    def sweep(self, chosen: Ints, widths: Ints, starts: Ints, words: int, resolution: int, bumps: range) -> Ints:
        chunk, work = self.chunk, aligned_zeros(words)
        lattices: Any = chunk.lattices
        lattices["start"][chosen], lattices["saved"][chosen] = (
            starts,
            starts + working_words(widths, self.states[chosen]),
        )
        chunk.demand[chosen] = 0
        for bump in bumps:
            running = chosen
            more = next_runs(chunk, running, work, resolution, bump)
            while more and not self.halt[0]:
                running = running[lattices["pending"][running] > 0]
                sweep_arrays(self.xp, lattices, work, False, self.halt)
                more = next_runs(chunk, running, work, 0, bump)
            read_rows(chunk, work)
        return chunk.demand
