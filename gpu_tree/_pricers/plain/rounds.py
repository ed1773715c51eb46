"""Rounds for rows side by side on `numpy`, `cupy` and `cuda`: each sweeps all of the rows that want one resolution.

The rows are put in order where they are, so a round brings only a few counts back to the host.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpu_tree._core.portable import Floats, Ints
from gpu_tree._pricers.plain import state as columns
from gpu_tree._pricers.plain.bumps import bumps_for
from gpu_tree._pricers.plain.plan import plan_rows
from gpu_tree._pricers.plain.saving import saved_words
from gpu_tree._pricers.plain.settling import settle_rows
from gpu_tree._pricers.plain.state import NO_DEMAND, RESOLUTIONS, RUNGS
from gpu_tree._pricers.plain.sweep import capacity_for, work_words


class Room(NamedTuple):
    """What the widest lattice of a round needs of a work array."""

    capacity: int  # the nodes in a column
    words: int
    hot_words: int  # those that every step uses


class InRounds(ABC):
    xp: Any

    @abstractmethod
    def run(self, kernel: Callable[..., None], count: int, *arguments: Any) -> None: ...

    @abstractmethod
    def to_host(self, array: Any) -> Any: ...

    @abstractmethod
    def lattices_at_once(self, words: int, updates: int) -> int:
        """How many to sweep in one call, if each takes this many words and about this many updates of a node."""

    @abstractmethod
    def sweep(self, count: int, arguments: tuple[Any, ...], room: Room, precision: Any, saved: Floats) -> None:
        """Run `sweep_lattices`, which also takes a work array and `saved`."""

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
        xp = self.xp
        state = xp.empty((columns.LAST + quantities) * count, np.float64)
        self.run(plan_rows, count, sheet, periods, results, state, count, quantities, kind)
        by_column = state.reshape(-1, count)
        pending, demands = xp.argsort(by_column[columns.ORDER]), by_column[columns.DEMAND]
        every_demand = xp.arange(NO_DEMAND, dtype=np.float64)
        while not halt[0]:
            # CuPy's sort is stable, which keeps good neighbours together. It does not change any result.
            pending = pending[xp.argsort(demands[pending])]
            ends = xp.searchsorted(demands[pending], every_demand, "right").astype(np.float64)
            *ends, widest = self.to_host(xp.concatenate((ends, by_column[columns.WIDTH][pending].max()[None]))).tolist()
            if not ends[-1]:
                return
            level = next(demand for demand, end in enumerate(ends) if end) // 2
            bumped, lattices, pending = int(ends[2 * level]), int(ends[2 * level + 1]), pending[: int(ends[-1])]
            kind, rung = divmod(level, RUNGS)
            rows, resolution = pending[:lattices].astype(np.float64), RESOLUTIONS[rung]
            tasks = lattices + bumped * bumps_for(quantities)
            saved, words = xp.empty(tasks * saved_words(resolution), np.float64), work_words(widest, resolution, kind)
            capacity, hot = (
                capacity_for(widest, resolution),
                1 + (columns.COST_SLOPE if quantities > 1 else columns.COST),
            )
            at_once = self.lattices_at_once(words, int(3 * widest * resolution**3))
            for first in range(0, tasks, at_once):
                if halt[0]:
                    return
                arguments = (sheet, periods, state, count, quantities, rows, lattices, bumped, first, kind, resolution)
                self.sweep(
                    min(at_once, tasks - first), arguments, Room(capacity, words, hot * capacity), precision, saved
                )
            book = (sheet, periods, results, state, count, quantities, rows, xp.arange(lattices, dtype=np.float64))
            roundoff = columns.ROUNDOFFS[precision]
            self.run(settle_rows, lattices, *book, lattices, bumped, kind, rung, resolution, roundoff, saved)
