"""Many contracts as two tables of records, which a book's rows point into."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_INTENSITY
from gpu_tree._core.portable import Record, Table
from gpu_tree._market.curve import Curve
from gpu_tree._market.periods import SAME_TIME
from gpu_tree._products.clause import BY_TIME, ENDED, PARTIES, Clause
from gpu_tree._products.contract import ContractBase, states_of
from gpu_tree._products.records import DURING, END, ISSUER, NOBODY, ON, PackedClause

# From a clause's times, among which are dates, to years from today.
Clock = Callable[[Sequence[Any]], Sequence[float]]
_REPEATED = ("timing", "end", "place", "state", "then", "depth", "by", *BY_TIME, "accrual", "intensity", "drop")


class StoredContract(Record):
    first: int  # of its clauses
    count: int
    states: int
    maturity: float
    form: int  # contracts that can share a mesh have the same
    most_cash: float  # that any one clause pays
    most_shares: float


class Stored(NamedTuple):
    """Contract 0 has no clauses, and stands for a row that has none."""

    contracts: Table
    clauses: Table

    def of(self, number: int) -> Table:
        return self.clauses[self.contracts["first"][number] :][: self.contracts["count"][number]]

    def later(self, years: float) -> "Stored":
        clauses, contracts = self.clauses.copy(), self.contracts.copy()
        clauses["start"] -= years
        clauses["end"] -= years
        contracts["maturity"] -= years
        return Stored(contracts, clauses)


NO_CONTRACTS = Stored(np.zeros(1, StoredContract.dtype), np.zeros(0, PackedClause.dtype))


def _pieces(curve: Curve, times: Sequence[float], start: float, end: float) -> Iterator[tuple[float, float, float]]:
    """The parts of a window in which a curve's forward rate is constant, each with that rate."""
    pillars = [(time, value) for time, value in zip(times, curve.values, strict=True) if time > 0.0]
    if not pillars or any(late[0] <= early[0] for early, late in itertools.pairwise(pillars)):
        raise InputError("The curve of intensities needs rising times, and one after today.")
    totals = [
        (0.0, 0.0),
        *((time, -math.log(value) if curve.holds_discount_factors else value * time) for time, value in pillars),
    ]
    for (early, before), (late, after) in itertools.pairwise(totals):
        if not -1e-12 <= (rate := (after - before) / (late - early)) <= MAX_INTENSITY:
            raise InputError(
                f"The forward intensity from {early:.6g} to {late:.6g} years is {rate:.4g}. It must lie from 0 to "
                f"{MAX_INTENSITY:g}: a curve holds averages from today."
            )
        begin, stop = max(start, early), min(end, late) if late < totals[-1][0] else end
        if begin < stop:
            yield begin, stop, max(rate, 0.0)


class Storing:
    """Gathers contracts, and then makes all of their records in one go."""

    def __init__(self) -> None:
        self.rows: list[tuple[Any, ...]] = []  # one for each clause in each state: its count of times, and `_REPEATED`
        self.times: list[Sequence[float]] = []
        self.by_time: list[tuple[int, str, tuple[float, ...]]] = []
        self.firsts, self.states, self.maturities = [0], [0], [0.0]  # each contract's first row, and so on

    def add(self, contract: ContractBase, clock: Clock | None = None) -> int:
        """Returns its number. One that has dates needs a clock."""
        depths, first = vars(contract)["_depths"], len(self.rows)
        numbers, latest = {state: number for number, state in enumerate(depths)} | {ENDED: END}, -math.inf
        try:
            for place, clause in enumerate(contract.clauses):
                times: Any = clock(clause._times) if clock else clause._times
                latest, by = max(latest, *times), PARTIES.index(clause.by)
                guard = (
                    -math.inf if clause.above is None else clause.above,
                    math.inf if clause.below is None else clause.below,
                )
                for state in states_of(clause, depths):
                    own = (place, numbers[state], numbers[clause.then or state], depths[state], by)
                    if clause.on is None:
                        self._add_window(clause, times, (*own, *guard), clock)
                    else:
                        self._add_dated(times, own, (*guard, clause.cash, clause.shares))
        except InputError as reason:
            del self.rows[first:], self.times[first:]
            self.by_time = [entry for entry in self.by_time if entry[0] < first]
            raise InputError(f"In clause {place}: {reason}") from None
        self.firsts.append(first)
        self.states.append(len(depths))
        self.maturities.append(latest)
        return len(self.firsts) - 1

    def _add_dated(self, times: Sequence[float], own: tuple[int, ...], values: tuple[Any, ...]) -> None:
        if tuple in map(type, values):
            self.by_time += [
                (len(self.rows), *pair) for pair in zip(BY_TIME, values, strict=True) if type(pair[1]) is tuple
            ]
            values = tuple(0.0 if type(value) is tuple else value for value in values)
        self.rows.append((len(times), ON, 0.0, *own, *values, 0.0, 0.0, 0.0))
        self.times.append(times)

    def _add_window(self, clause: Clause, times: Sequence[float], own: tuple[Any, ...], clock: Clock | None) -> None:
        (start, end), curve = times, clause.intensity
        if start > end:
            raise InputError("Its window ends before it starts. Give (from, to).")
        pieces: Any = [(start, end, curve or 0.0)]
        if isinstance(curve, Curve):
            pieces = _pieces(curve, clock(curve.times) if clock else curve.times, start, end)
        for begin, stop, intensity in pieces:
            lasts = stop - begin > 2.0 * SAME_TIME
            if curve is None or (intensity > 0.0 and lasts):
                cash = clause.cash + clause.accrual * (begin - start)
                self.rows.append(
                    (
                        1,
                        DURING if lasts else ON,
                        stop,
                        *own,
                        cash,
                        clause.shares,
                        clause.accrual,
                        intensity,
                        clause.drop,
                    )
                )
                self.times.append((begin,))

    def stored(self) -> Stored:
        counts, *columns = np.array(self.rows, float).reshape(-1, 1 + len(_REPEATED)).T
        counts = counts.astype(np.int64)
        starts = np.append(0, counts.cumsum())
        clauses = np.zeros(starts[-1], PackedClause.dtype)
        for name, column in zip(_REPEATED, columns, strict=True):
            clauses[name] = np.repeat(column, counts)
        clauses["start"] = np.fromiter(itertools.chain.from_iterable(self.times), float, len(clauses))
        clauses["end"] = np.where(clauses["timing"] == DURING, clauses["end"], clauses["start"])
        for row, name, values in self.by_time:
            clauses[name][starts[row] : starts[row + 1]] = values
        contracts = np.zeros(len(self.firsts), StoredContract.dtype)
        contracts["first"], contracts["states"], contracts["maturity"] = (
            starts[self.firsts],
            self.states,
            self.maturities,
        )
        contracts["count"] = np.diff(contracts["first"], append=len(clauses))
        owner = np.repeat(np.arange(len(contracts)), contracts["count"])
        grown = clauses["cash"] + clauses["accrual"] * (clauses["end"] - clauses["start"])
        np.maximum.at(contracts["most_cash"], owner, np.maximum(np.abs(clauses["cash"]), np.abs(grown)))
        np.maximum.at(contracts["most_shares"], owner, np.abs(clauses["shares"]))
        # The sort is stable, so clauses with one start stay in the order of their list.
        return with_forms(contracts, clauses.take(np.argsort(owner + 1j * clauses["start"], kind="stable")))


def with_forms(contracts: Table, clauses: Table) -> Stored:
    """Contracts have one form if they differ only in cash, and a mesh can roll them.

    It cannot where events come at random, or where a window has any right but a plain one of the holder's.
    """
    lasts, guarded = clauses["timing"] == DURING, np.isfinite(clauses["above"]) | np.isfinite(clauses["below"])
    rights = lasts & (clauses["by"] != NOBODY)
    odd = (clauses["intensity"] > 0.0) | (rights & (guarded | (clauses["by"] == ISSUER) | (clauses["then"] != END)))
    odd |= lasts & (clauses["accrual"] != 0.0)
    shapes, forms = clauses.copy(), {b"": 0}
    shapes["cash"], whole = 0.0, np.append(0, odd.cumsum())
    text, size = shapes.tobytes(), PackedClause.dtype.itemsize
    spans = zip(contracts["first"].tolist(), (contracts["first"] + contracts["count"]).tolist(), strict=True)
    contracts["form"] = [
        -number if whole[end] > whole[first] else forms.setdefault(text[first * size : end * size], len(forms))
        for number, (first, end) in enumerate(spans)
    ]
    return Stored(contracts, clauses)
