"""One contract's lattice, swept a step at a time so that every slice can be looked at."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_ADAPTIVE_WORK
from gpu_tree._core.portable import Floats, compiled, tail
from gpu_tree._pricers.lattice import storage
from gpu_tree._pricers.lattice.chunks import Grouped, make_chunk, settings_for
from gpu_tree._pricers.lattice.clauses import has_right, windows_of
from gpu_tree._pricers.lattice.records import NO_BUMP, Chunk
from gpu_tree._pricers.lattice.roll.along_nodes import sweep_simd
from gpu_tree._pricers.lattice.roll.windows import apply_windows
from gpu_tree._pricers.lattice.run.host import lay_out_groups
from gpu_tree._pricers.lattice.run.rounds import next_runs
from gpu_tree._pricers.lattice.run.work import aligned_zeros
from gpu_tree._pricers.lattice.stages import own_sheet, saved_words_for, width_that_fits
from gpu_tree._pricers.lattice.storage import left_of, right_of
from gpu_tree._pricers.packing.records import OPEN, Packed
from gpu_tree._pricers.paper.pricing import lay_out_paper, weigh_paper
from gpu_tree._pricers.routing.options import Options
from gpu_tree._products.kinds import BERMUDAN_TODAY
from gpu_tree._products.rules.barriers import past_barriers
from gpu_tree._products.rules.dividends import pays
from gpu_tree._products.rules.exercise import acts_any_time
from gpu_tree._products.rules.payoff import payoffs

Reward = Callable[[Any, Floats], Any]
_GO_ON = np.zeros(1, np.int64)


@compiled
def finish_step(chunk: Chunk, memory: Floats, time: float) -> None:
    """Apply the windows that the step itself does not allow for."""
    lattice, work = chunk.lattices[0], tail(memory, 0)
    moment = chunk.moments[chunk.segments[lattice.segment].moment]
    if moment.lockstep == 1:
        apply_windows(chunk.clauses, moment, time, lattice, work, own_sheet(chunk, 0, work))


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
            grouped = Grouped(dataclasses.replace(book, contracts=self.contracts), None, np.arange(2))
            chunk: Any = make_chunk(grouped, settings_for(options, one_grid=1, most_work=np.inf))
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
            self.work = aligned_zeros(storage.words_in(storage.STEPPED_COLUMNS, lattice.width))
            weigh_paper(self.contracts, self.table, self.binomial, self.lattices, self.work)
            return True
        case, group = (table.view(np.recarray)[0] for table in (self.chunk.cases, self.chunk.groups))
        if not (width := int(width_that_fits(case, group, lattice, resolution))):
            return False
        lattice.saved, lattice.outcome, lattice.work = storage.working_words(width, case.states), OPEN, 0.0
        self.work = aligned_zeros(lattice.saved + saved_words_for(width, group))
        running = self._next_run(resolution)
        while running and lattice.segment < len(self.segments) - 1:  # With no steps taken, this only counts them.
            lattice.taken = lattice.steps
            running = self._next_run()
        return bool(lattice.outcome == OPEN and lattice.work <= MAX_ADAPTIVE_WORK and self._next_run(resolution))

    def _next_run(self, resolution: int = 0) -> bool:
        return bool(next_runs(self.chunk, _GO_ON, self.work, resolution, NO_BUMP))

    @property
    def exercisable(self) -> bool:
        """Whether the holder may exercise all through the present segment."""
        if not self.adaptive:
            return bool(acts_any_time(self.contract))
        moment = self.chunk.moments.view(np.recarray)[self.segments[self.lattice.segment].moment]
        return bool(has_right(self.chunk.clauses.view(np.recarray), windows_of(moment), -1, True))

    def column(self, which: int, state: int = 0) -> Floats:
        start = storage.PADDING + (which + storage.state_shift(state)) * self.lattice.stride
        return self.work[start:][: self.lattice.nodes * (1 + self.binomial)]

    @property
    def live_state(self) -> int:
        """The one in which the holder has the plain option: for a knock-in, after the hit."""
        return int(min(self.contract.knock_in, self.lattice.states - 1))

    def _time_value(self, payoff: Floats, state: int) -> Floats:
        """The value less the payoff, which is the lattice's own floor only while the holder may exercise."""
        values = self.column(storage.VALUE, state)
        has_floor = not self.adaptive or self.chunk.moments["has_floor"][self.segments[self.lattice.segment].moment]
        return values + (self.column(storage.FLOOR, state) * has_floor - payoff)

    def shown_values(self, time_value: Floats) -> Floats:
        """A knock-in's are those before the hit."""
        if not self.contract.knock_in:
            return time_value
        x = self.column(storage.NODE)
        return np.where(past_barriers(self.contract, x), time_value, self._time_value(payoffs(self.contract, x), 0))

    def _segments(self) -> Iterator[tuple[float, float, float, Any]]:
        """Enter each in turn. Yields its first and last time to maturity, its rate, and its event's date."""
        c = self.contract
        if not self.adaptive:
            yield 0.0, c.maturity, c.rate, None
            return
        for k, segment in enumerate(self.segments):
            if self.lattice.segment < k:
                self.lattice.taken = self.lattice.steps
                self._next_run()
            date = self.chunk.dates.view(np.recarray)[segment.date] if segment.date else None
            last = c.maturity - (self.segments[k + 1].end if k + 1 < len(self.segments) else 0.0)
            yield c.maturity - segment.end, last, segment.rate, date

    def option_slices(self) -> Iterator[Slice]:
        """From maturity back to today."""
        c, pending = self.contract, self.lattices["pending"]
        payoff = payoffs(c, self.column(storage.NODE))
        for first, last, _, date in self._segments():
            if date is not None:
                acts = date.exercise or (self.exercisable and (pays(date) or date.watch))
                u = self._time_value(payoff, self.live_state)
                yield Slice(first, u, payoff, np.where(payoff > 0.0, -self.column(storage.GAIN), u) if acts else None)
            steps, step = int(self.lattice.steps), float(self.lattice.step)
            for k in range(1, steps + 1):
                pending[0] = 1
                sweep_simd(self.lattices, self.work, self.binomial, _GO_ON)
                if self.adaptive:
                    finish_step(self.chunk, self.work, c.maturity - first - k * step)
                if k < steps or last == c.maturity:
                    u = self._time_value(payoff, self.live_state)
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
