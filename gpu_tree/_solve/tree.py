"""One contract's lattice, swept a step at a time so that every slice can be looked at."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_tree._engine import stages
from gpu_tree._engine.host import NumbaRounds, aligned_empty
from gpu_tree._engine.options import Options
from gpu_tree._engine.plan import make_chunk
from gpu_tree._errors import InputError
from gpu_tree._lattice import storage
from gpu_tree._lattice.adaptive import width_at
from gpu_tree._lattice.terms import left_of, payoffs, right_of
from gpu_tree._portable import Floats, Records, compiled
from gpu_tree._records import AMERICAN, NO_BUMP, OPEN, Book, Lattice
from gpu_tree._sweep.simd import advance

Reward = Callable[[Any, Floats], Any]


@compiled
def step_back(lattices: Records[Lattice], work: Floats, penalty: float, binomial: bool) -> None:
    advance(lattices[0], work, 1, penalty, binomial)


@dataclass
class Slice:
    time: float  # to maturity
    time_value: Floats
    payoff: Floats
    # Just before a dividend or on a Bermudan date, the time value of holding on.
    held: Floats | None = None


class Tree:
    def __init__(self, book: Book, options: Options, spots: tuple[float, float] | None = None) -> None:
        """Lay out the lattice of a book of one row, wide enough to be right at all of `spots`."""
        chunk = make_chunk(book.contracts, book.events, book.table, np.arange(1), np.arange(2))
        if spots:
            chunk.families["spot_low"], chunk.families["spot_high"] = spots
        self.rounds = NumbaRounds(chunk, options.settings(), np.zeros(1, np.int64))
        self.rounds.lay_out()
        self.binomial, self.adaptive = self.rounds.binomial, options.scheme == "adaptive"
        self.contract: Any = chunk.contracts.view(np.recarray)[0]
        self.lattice: Any = self.rounds.state["lattices"].view(np.recarray)[0]
        self.width = int(self.rounds.state["demand"][0])

    def build(self, resolution: int = 1) -> bool:
        """Place the nodes and weights. False if that lattice is past the limits."""
        if self.adaptive:
            self.width = int(width_at(self.lattice.cells, resolution, self.contract.knock_in))
            self.lattice.outcome = OPEN
        if not stages.fits(self.width, self.rounds.chunk.families.view(np.recarray)[0]):
            return False
        self.work = aligned_empty(storage.words_for(self.width, 1))
        self.rounds.state.update(work=self.work, resolution=resolution)
        self.rounds.prepare(np.arange(1), np.arange(1), NO_BUMP)
        return bool(self.lattice.outcome == OPEN)

    def column(self, which: int) -> Floats:
        return self.work[storage.column(self.lattice, which) :][: self.width]

    def option_slices(self) -> Iterator[Slice]:
        """From maturity back to today. Each slice's arrays are overwritten by the next."""
        c, chunk, u = self.contract, self.rounds.chunk, self.column(storage.VALUE)
        payoff = payoffs(c, self.column(storage.NODE))
        lattices, origin, penalty = self.rounds.state["lattices"], 0.0, float(c.penalty)
        for segment, stop in enumerate(chunk.stops.view(np.recarray)):
            first, is_event = stop.lead, segment < c.events
            for k in range(first + stop.fresh):
                if k > 0:
                    step_back(lattices, self.work, penalty, self.binomial)
                if k >= first:
                    self.column(storage.SAVED + k - first)[:] = u
                if k > 0 and k < first + stop.position - 1e-6:
                    yield Slice(origin + k * self.lattice.step, u, payoff)
            if is_event:
                self.rounds.pass_event(np.arange(1), segment)
                may_act = c.exercise == AMERICAN or stop.exercise == 1
                yield Slice(stop.time, u, payoff, self.column(storage.SECOND_SPARE) if may_act else None)
                origin = stop.time
            else:
                saved = [self.column(storage.SAVED + k) for k in range(storage.SLICES_PER_STOP)]
                below = min(int(stop.position + 1e-6), 1)
                share = np.round(stop.position - below, 6)
                yield Slice(c.maturity, (1 - share) * saved[below] + share * saved[below + 1], payoff)

    def rewards(self, reward: Reward, time: float) -> Floats:
        x = self.column(storage.NODE)
        try:
            values = np.broadcast_to(np.asarray(reward(time, x.copy()), float), x.shape)
        except Exception as error:
            raise InputError(
                f"reward failed on a time and an array of spots ({type(error).__name__}: {error}). "
                "Write f(t, x) with NumPy operations."
            ) from error
        if not np.isfinite(values).all():
            at = np.argmin(np.isfinite(values))
            raise InputError(f"reward is {values[at]} at time {time:.6g} and spot {x[at]:.6g}. It must be finite.")
        return values

    def reward_slices(self, reward: Reward) -> Iterator[Slice]:
        """The same for sup E f(tau, X). A node that cannot move keeps the best of its later rewards."""
        c, step, steps = self.contract, self.lattice.step, int(self.lattice.steps)
        down, stay, up = (self.column(k) * np.exp(c.rate * step) for k in (storage.DOWN, storage.STAY, storage.UP))
        left, right = (
            np.clip(side(np.arange(self.width), self.binomial), 0, self.width - 1) for side in (left_of, right_of)
        )
        value = self.rewards(reward, c.maturity)
        for k in range(1, steps + 1):
            now = self.rewards(reward, (steps - k) * step)
            held = down * value[left] + stay * value + up * value[right]
            value = np.maximum(held, now) if c.exercise == AMERICAN else held
            yield Slice(c.maturity * k / steps, value - now, now, held - now)
