"""Price a chunk: lay out its lattices, then sweep finer ones until every row is settled."""

import bisect
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

from gpu_tree._engine import stages
from gpu_tree._engine.plan import Chunk
from gpu_tree._lattice.events import EVENT_PHASES
from gpu_tree._lattice.storage import words_for
from gpu_tree._portable import Ints, Table
from gpu_tree._records import (
    ADAPTIVE,
    BINOMIAL,
    BUMP_RATE,
    BUMP_SIGMA,
    NO_BUMP,
    Greeks,
    Lattice,
    Quote,
    Tally,
)

Stage = Callable[..., None]


@cache
def argument_names(stage: Stage) -> tuple[str, ...]:
    """The names of what a stage takes after its range."""
    return tuple(inspect.signature(inspect.unwrap(stage)).parameters)[3:]


def blank_quotes(count: int) -> Table:
    quotes = np.zeros(count, Quote.dtype)
    quotes["price"] = quotes["error"] = np.nan
    return quotes


class Rounds(ABC):
    """A chunk's state, held where a back end can reach it. Stages pick what they need from it by name."""

    # How many threads share the nodes of one lattice at an event.
    event_shares = 1

    def __init__(self, chunk: Chunk, settings: Table, halt: Ints) -> None:
        self.chunk, self.halt = chunk, halt
        self.scheme = int(settings["scheme"][0])
        self.binomial = self.scheme == BINOMIAL
        rows, families = len(chunk.rows), len(chunk.families)
        self.state: dict[str, Any] = {name: self.put(array) for name, array in vars(chunk).items()}
        self.state.update(
            settings=self.put(settings),
            quotes=self.put(blank_quotes(rows)),
            lattices=self.zeros(families, Lattice.dtype),
            demand=self.zeros(families, np.dtype(np.int64)),
            tallies=self.zeros(rows, Tally.dtype),
            greeks=self.zeros(rows, Greeks.dtype),
            shares=self.event_shares,
        )

    @abstractmethod
    def put(self, array: Table) -> Any: ...

    @abstractmethod
    def zeros(self, count: int, dtype: np.dtype[Any]) -> Any: ...

    @abstractmethod
    def fetch(self, name: str, dtype: np.dtype[Any]) -> Table: ...

    @abstractmethod
    def word_budget(self) -> int:
        """How many numbers of lattices to hold at once."""

    @abstractmethod
    def reserve(self, words: int) -> None:
        """Make `state["work"]` at least this long."""

    @abstractmethod
    def run(self, stage: Stage, begin: int, end: int) -> None: ...

    @abstractmethod
    def sweep(self, chosen: Ints, widths: Ints, segment: int) -> None: ...

    def lay_out(self) -> None:
        self.run(
            stages.lay_out_adaptive if self.scheme == ADAPTIVE else stages.lay_out_paper, 0, len(self.chunk.families)
        )

    def price(self, greeks: bool) -> None:
        """Leave the results in `quotes` and `greeks`."""
        self.lay_out()
        bumps = (NO_BUMP, BUMP_SIGMA, BUMP_RATE) if greeks else (NO_BUMP,)
        self.state.update(resolution=stages.FIRST_RESOLUTION, last_bump=bumps[-1])
        families = self.chunk.families
        read_outs = families["stops"] - families["events"]
        while not self.halt[0]:
            demand = self.fetch("demand", np.dtype(np.int64))
            wanted = demand.nonzero()[0]
            if not len(wanted):
                return
            widths = demand[wanted]
            words = words_for(widths, read_outs[wanted])
            ends = words.cumsum()
            for part in _parts(ends, self.word_budget()):
                offset = ends[part.start] - words[part.start]
                self.reserve(int(ends[part.stop - 1] - offset))
                starts = ends[part] - words[part] - offset
                for bump in bumps:
                    self.prepare(wanted[part], starts, bump)
                    self.sweep_through(wanted[part], widths[part])
                    self.read(wanted[part])
            self.state["resolution"] = stages.next_resolution(self.state["resolution"])

    def prepare(self, chosen: Ints, starts: Ints, bump: int) -> None:
        self.state.update(chosen=self.put(chosen), starts=self.put(starts), bump=bump)
        self.run(stages.prepare_adaptive if self.scheme == ADAPTIVE else stages.prepare_paper, 0, len(chosen))

    def sweep_through(self, chosen: Ints, widths: Ints) -> None:
        events, segment = self.chunk.families["events"][chosen], 0
        while not self.halt[0]:
            self.sweep(chosen, widths, segment)
            more = (events > segment).nonzero()[0]
            if not len(more):
                return
            chosen, widths, events = chosen[more], widths[more], events[more]
            self.pass_event(chosen, segment)
            segment += 1

    def pass_event(self, chosen: Ints, segment: int) -> None:
        """Apply the dividend or exercise date that ends `segment`."""
        self.state.update(chosen=self.put(chosen), segment=segment)
        for phase in range(EVENT_PHASES):
            self.state["phase"] = phase
            self.run(stages.run_events, 0, len(chosen) * self.event_shares)

    def read(self, chosen: Ints) -> None:
        first, last = self.chunk.families[chosen[0]], self.chunk.families[chosen[-1]]
        stage = stages.read_adaptive if self.scheme == ADAPTIVE else stages.read_paper_rows
        self.run(stage, int(first["first_row"]), int(last["first_row"] + last["rows"]))


def _parts(ends: Ints, budget: int) -> Iterator[slice]:
    """Runs of lattices that fit the budget. One that is larger than the budget goes alone."""
    begin = 0
    while begin < len(ends):
        end = max(bisect.bisect(ends, int(ends[begin - 1] if begin else 0) + budget, begin), begin + 1)
        yield slice(begin, end)
        begin = end
