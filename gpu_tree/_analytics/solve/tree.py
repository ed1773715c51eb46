"""One contract's lattice, swept a step at a time so that every slice can be looked at."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_ADAPTIVE_WORK
from gpu_tree._core.portable import Floats
from gpu_tree._pricers.general.chunks import make_chunk
from gpu_tree._pricers.general.host import lay_out_groups
from gpu_tree._pricers.general.rounds import next_runs
from gpu_tree._pricers.general.stages import width_that_fits, words_for
from gpu_tree._pricers.options import Options
from gpu_tree._pricers.paper.pricing import lay_out_paper, weigh_paper
from gpu_tree._pricers.records import NO_BUMP, OPEN, Packed
from gpu_tree._pricers.rules.barriers import past_barriers
from gpu_tree._pricers.rules.dividends import pays
from gpu_tree._pricers.rules.exercise import acts_any_time
from gpu_tree._pricers.rules.stencil import left_of, right_of
from gpu_tree._pricers.stepper import storage
from gpu_tree._pricers.stepper.simd import sweep_simd
from gpu_tree._pricers.stepper.work import aligned_zeros
from gpu_tree._products.kinds import BERMUDAN_TODAY

Reward = Callable[[Any, Floats], Any]
_GO_ON = np.zeros(1, np.int64)


@dataclass
class Slice:
    time: float  # to maturity
    time_value: Floats
    payoff: Floats
    # Just before a dividend or on a Bermudan date, the time value of holding on.
    continuation: Floats | None = None


class Tree:
    def __init__(self, book: Packed, options: Options, spots: tuple[float, float] | None = None) -> None:
        """Lay out the lattice of a book of one row, on one set of nodes that is wide enough for all of `spots`."""
        self.binomial, self.adaptive = options.scheme == "binomial", options.scheme == "adaptive"
        self.contracts, self.table = book.contracts.copy(), book.table
        self.contracts["tol"] = options.tol
        self.contract: Any = self.contracts.view(np.recarray)[0]
        if self.adaptive:
            settings = options.settings()
            settings[["one_grid", "most_work"]] = (1, np.inf)
            chunk: Any = make_chunk(Packed(self.contracts, book.dates, book.table), None, np.arange(2), settings)
            if spots:
                chunk.groups[["spot_low", "spot_high"]] = spots
            lay_out_groups(chunk)
            self.chunk = chunk
            self.lattices: Any = chunk.lattices
            self.segments = chunk.segments.view(np.recarray)[: self.lattices["plan"]["segments"][0]]
        else:
            self.lattices = lay_out_paper(self.contracts, book.table, int(options.steps or 0), self.binomial)
        self.lattice: Any = self.lattices.view(np.recarray)[0]

    def build(self, resolution: int = 1) -> bool:
        """Place the nodes, and the weights at maturity. False if that lattice is past the limits."""
        lattice = self.lattice
        if not self.adaptive:
            self.work = aligned_zeros(storage.working_words(lattice.width))
            weigh_paper(self.contracts, self.table, self.binomial, self.lattices, self.work)
            return True
        group = self.chunk.groups.view(np.recarray)[0]
        if not (width := int(width_that_fits(self.contract, group, lattice, resolution))):
            return False
        self.work, lattice.outcome, lattice.work = aligned_zeros(words_for(width, group)), OPEN, 0.0
        lattice.saved = storage.working_words(width)
        running = self._next_run(resolution)
        while running:  # With no steps taken, this only counts them.
            running = self._next_run()
        return bool(lattice.outcome == OPEN and lattice.work <= MAX_ADAPTIVE_WORK and self._next_run(resolution))

    def _next_run(self, resolution: int = 0) -> bool:
        return bool(next_runs(self.chunk, _GO_ON, self.work, resolution, NO_BUMP))

    @property
    def exercisable(self) -> bool:
        """Whether the holder may exercise all through the present segment."""
        return bool(self.segments[self.lattice.segment].exercisable if self.adaptive else acts_any_time(self.contract))

    def column(self, which: int, layer: int = 0) -> Floats:
        start = storage.PADDING + which * self.lattice.stride + layer * self.lattice.layer
        return self.work[start:][: self.lattice.nodes * (1 + self.binomial)]

    def shown_values(self, time_value: Floats) -> Floats:
        """A knock-in's are those before the hit."""
        if not self.contract.knock_in:
            return time_value
        hit = past_barriers(self.contract, self.column(storage.NODE))
        return np.where(hit, time_value, self.column(storage.VALUE, 1))

    def _segments(self) -> Iterator[tuple[float, float, float, Any]]:
        """Enter each in turn. Yields its first and last time to maturity, its rate, and its event's date."""
        c = self.contract
        if not self.adaptive:
            yield 0.0, c.maturity, c.rate, None
            return
        for k, segment in enumerate(self.segments):
            if k:
                self._next_run()
            date = self.chunk.dates.view(np.recarray)[segment.date] if segment.date else None
            last = c.maturity - (self.segments[k + 1].end if k + 1 < len(self.segments) else 0.0)
            yield c.maturity - segment.end, last, segment.rate, date

    def option_slices(self) -> Iterator[Slice]:
        """From maturity back to today. Each slice's arrays are overwritten by the next."""
        c, u, payoff = self.contract, self.column(storage.VALUE), self.column(storage.PAYOFF)
        pending = self.lattices["pending"]
        for first, last, _, date in self._segments():
            if date is not None:
                acts = date.exercise or (self.exercisable and (pays(date) or date.watch))
                yield Slice(first, u, payoff, self.column(storage.CONTINUATION) if acts else None)
            steps, step = int(self.lattice.steps), float(self.lattice.step)
            for k in range(1, steps + 1):
                pending[0] = 1
                sweep_simd(self.lattices, self.work, self.binomial, _GO_ON)
                if k < steps or last == c.maturity:
                    yield Slice(first + k * step if k < steps else last, u, payoff)
        if c.exercise == BERMUDAN_TODAY:
            yield Slice(c.maturity, np.maximum(u, 0.0), payoff, u)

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
        c, count = self.contract, len(self.column(storage.NODE))
        left, right = (np.clip(side(np.arange(count), self.binomial), 0, count - 1) for side in (left_of, right_of))
        value = self.rewards(reward, c.maturity)
        for first, last, rate, _ in self._segments():
            growth = np.exp(rate * self.lattice.step)
            down, stay, up = (self.column(k) * growth for k in (storage.DOWN, storage.STAY, storage.UP))
            for time in np.linspace(first, last, self.lattice.steps + 1)[1:].tolist():
                now = self.rewards(reward, c.maturity - time)
                continuation = down * value[left] + stay * value + up * value[right]
                value = np.maximum(continuation, now) if acts_any_time(c) else continuation
                yield Slice(time, value - now, now, continuation - now)
