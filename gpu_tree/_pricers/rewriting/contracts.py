"""Make rows with clauses ready for a lattice: settle what acts today, and put their times into their schedules."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_tree._core.columns import compact
from gpu_tree._core.portable import Floats, Ints, Mask, Records, Table, compiled, inlined
from gpu_tree._market.periods import SAME_TIME, Period
from gpu_tree._pricers.packing.records import PRICED
from gpu_tree._pricers.routing.offering import offer
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.pricer import NO_ROW, Pricer, Tolerance, tol_of
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._products.book import Book
from gpu_tree._products.records import DURING, END, ISSUER, NOBODY, PackedClause
from gpu_tree._products.stored import StoredContract


@inlined
def add_period(periods: Records[Period], at: int, source: Period, time: float, is_clause: bool) -> int:
    """The source's market up to this time. Its own event stays only if it is at that time."""
    if at < len(periods):
        periods[at] = source
        period = periods[at]
        if source.time > time + SAME_TIME:
            period.time, period.share, period.cash, period.exercise, period.watch = time, 0.0, 0.0, 0, 0
        period.event = 1 if is_clause else period.event
    return at + 1


@compiled
def merge_times(
    periods: Records[Period], schedules: Ints, times: Floats, ends: Ints, merged: Records[Period], starts: Ints
) -> int:
    """Each schedule has the rising `times` up to its place in `ends`. Returns the room that is needed."""
    at = len(periods)
    for pair in range(len(schedules)):
        k, starts[pair], last = schedules[pair], at, 0.0
        for time in times[ends[pair - 1] if pair > 0 else 0 : ends[pair]]:
            if time < last + SAME_TIME:
                continue
            while periods[k].time < time - SAME_TIME:
                at, k = add_period(merged, at, periods[k], periods[k].time, False), k + 1
            at, last = add_period(merged, at, periods[k], time, True), time
            k += periods[k].time < time + SAME_TIME
        while True:
            at = add_period(merged, at, periods[k], periods[k].time, False)
            if periods[k].time == np.inf:
                break
            k += 1
    return at


def with_clause_dates(book: Book) -> Book:
    """Each time at which a clause starts, acts or ends becomes an event. Like rows share one schedule."""
    (contracts, clauses), periods = book.stored, book.structures.periods
    forms = contracts["form"][book.terms.contract]
    _, firsts, pair_of_row = np.unique(book.market.schedule + 1j * forms, return_index=True, return_inverse=True)
    own = contracts[book.terms.contract[firsts]]
    pair = np.repeat(np.arange(len(own)), own["count"])
    listed = np.arange(len(pair)) + (own["first"] - own["count"].cumsum() + own["count"])[pair]
    lasting = clauses["timing"][listed] == DURING
    keys = np.sort(
        np.append(pair + 1j * clauses["start"][listed], pair[lasting] + 1j * clauses["end"][listed[lasting]]),
        kind="stable",
    )
    arguments = (
        periods,
        book.market.schedule[firsts],
        keys.imag.copy(),
        keys.real.searchsorted(np.arange(len(own)), "right"),
    )
    starts = np.empty(len(own), np.int64)
    merged = np.empty(merge_times(*arguments, periods[:0].copy(), starts), periods.dtype)
    merged[: len(periods)] = periods
    merge_times(*arguments, merged, starts)
    return Book(
        book.terms,
        book.market.replace(schedule=starts[pair_of_row]),
        dataclasses.replace(book.structures, periods=merged),
    )


@compiled
def find_acting(
    contracts: Records[StoredContract], clauses: Records[PackedClause], numbers: Ints, spots: Floats, acting: Mask
) -> None:
    """The rows in which some clause may act today, other than a right that lasts."""
    for r in range(len(numbers)):
        k, end = contracts[numbers[r]].first, contracts[numbers[r]].first + contracts[numbers[r]].count
        while k < end and clauses[k].start < SAME_TIME and not acting[r]:
            clause = clauses[k]
            lasts = clause.by != NOBODY and clause.end > SAME_TIME
            acting[r] = (
                clause.end > -SAME_TIME
                and clause.intensity == 0.0
                and not lasts
                and clause.above <= spots[r] <= clause.below
            )
            k += 1


def todays(clauses: Table) -> list[np.void]:
    """In the order in which they act. A state entered too late in the list for a window meets it at once afterwards."""
    now = clauses[(clauses["start"] < SAME_TIME) & (clauses["end"] > -SAME_TIME) & (clauses["intensity"] == 0.0)]
    now = now[np.argsort(now["place"], kind="stable")]
    walls = now[(now["end"] > SAME_TIME) & (now["by"] == NOBODY)]
    return [*now, *walls[np.argsort(walls["depth"], kind="stable")]]


def _holds(clause: np.void, spots: Floats) -> Mask:
    held: Mask = (spots >= clause["above"]) & (spots <= clause["below"])
    return held


@dataclass
class Today:
    """Some rows of one contract, and the clauses that act on them today."""

    rows: Ints
    spots: Floats
    states: Ints
    clauses: list[np.void]

    def reached(self) -> dict[int, Mask]:
        """The rows that may be in each state afterwards."""
        found = {int(state): self.states == state for state in np.unique(self.states)}
        for clause in self.clauses:
            if (state := int(clause["state"])) in found:
                acts = found[state] & _holds(clause, self.spots)
                found[state] = found[state] & ~(acts & (clause["by"] == NOBODY))
                found[int(clause["then"])] = found.get(int(clause["then"]), False) | acts
        return {state: rows for state, rows in found.items() if state != END and rows.any()}

    def settled(self, later: dict[int, Floats], names: Sequence[str]) -> Floats:
        """From each state's later figures to the rows' own. They are over `names` and row, with the price first."""
        nothing = np.zeros((len(names), len(self.rows)))
        for clause in reversed(self.clauses):
            held, taken = later.get(int(clause["state"]), nothing), later.get(int(clause["then"]), nothing).copy()
            taken[0] += clause["cash"] - clause["accrual"] * clause["start"] + clause["shares"] * self.spots
            for name, slope in (("delta", clause["shares"]), ("theta", clause["accrual"])):
                taken[[place for place, own in enumerate(names) if own == name]] += slope
            gain = (taken[0] - held[0]) * (-1.0 if clause["by"] == ISSUER else 1.0)
            acts = _holds(clause, self.spots) & ((clause["by"] == NOBODY) | (gain > 0.0) | np.isnan(taken[0]))
            later[int(clause["state"])] = np.where(acts, taken, held)
        return sum(
            (
                np.where(self.states == state, later.get(state, nothing), 0.0)
                for state in np.unique(self.states).tolist()
            ),
            nothing,
        )


@dataclass
class Contracts:
    """It prices nothing itself but what is paid today. It offers what is left of each row to these pricers."""

    pricers: Sequence[Pricer]
    name: str = "decided"

    def takes(self, book: Book, options: Options) -> Mask:
        return compact(book.terms.contract) > 0 if book.structures.contracts else NO_ROW

    def _later(self, book: Book, options: Options, tol: Tolerance) -> Prices:
        """Of what comes after today."""
        found, rows = (
            Prices.open(len(book), options),
            np.flatnonzero((book.terms.maturity > 0.0) & (book.terms.state != END)),
        )
        for values in (found.price, found.error, *found.greeks.values()):
            values[:] = 0.0
        found.outcome[:] = PRICED
        found.pricers.set(slice(None), self.name)
        if len(rows):
            living = book if len(rows) == len(book) else book.take(rows)
            living = with_clause_dates(living.with_stored(book.stored, rebate=0.0))
            found.fill(rows, offer(living, options, tol_of(tol, rows), self.pricers))
        return found

    def price(self, book: Book, options: Options, tol: Tolerance) -> Prices:
        terms, spots, acting = book.terms, book.market.spot, np.zeros(len(book), bool)
        find_acting(*book.stored, np.array(terms.contract), np.array(spots), acting)
        acting &= terms.state != END
        order = np.flatnonzero(acting)[np.argsort(terms.contract[acting], kind="stable")]
        runs = np.split(order, np.flatnonzero(np.diff(terms.contract[order])) + 1) if len(order) else []
        days = [
            Today(rows, spots[rows], terms.state[rows], todays(book.stored.of(terms.contract[rows[0]])))
            for rows in runs
        ]
        branches = [day.reached() for day in days]

        # Each state that a row may be left in is priced as a row of its own, after those in which nothing acts.
        quiet = np.flatnonzero(~acting)
        parts = [
            (day.rows[mask], state)
            for day, reached in zip(days, branches, strict=True)
            for state, mask in reached.items()
        ]
        sources = np.concatenate([quiet, *(rows for rows, _ in parts)])
        states = np.concatenate([terms.state[quiet], *(np.full(len(rows), state) for rows, state in parts)])
        later = self._later(book.take(sources).with_stored(book.stored, state=states), options, tol_of(tol, sources))
        found = Prices.open(len(book), options)
        found.outcome[:] = PRICED
        found.pricers.set(slice(None), self.name)
        found.fill(sources, later)
        np.maximum.at(found.outcome, sources, later.outcome)
        figures, at = np.array([later.price, later.error, *later.greeks.values()]), len(quiet)
        for day, reached in zip(days, branches, strict=True):
            by_state = {state: np.zeros((len(figures), len(day.rows))) for state in reached}
            for state, mask in reached.items():
                by_state[state][:, mask], at = figures[:, at : at + mask.sum()], at + mask.sum()
            settled = day.settled(by_state, ["price", "error", *later.greeks])
            for values, own in zip((found.price, found.error, *found.greeks.values()), settled, strict=True):
                values[day.rows] = own
        found.price += terms.rebate
        return found
