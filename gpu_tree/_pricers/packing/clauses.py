"""Any packed row as clauses, which are all that the general lattice knows of it."""

from typing import NamedTuple

import numpy as np

from gpu_tree._core.portable import Ints, Records, inlined, portable
from gpu_tree._market.periods import SAME_TIME, Period
from gpu_tree._pricers.packing.records import Packed
from gpu_tree._products.option import CLAUSES_A_DATE, OTHER_CLAUSES, write_option
from gpu_tree._products.records import DURING, END, PackedClause, PackedRow
from gpu_tree._products.rules.payoff import size, spot_scale
from gpu_tree._products.stored import StoredContract

# A contract that pays next to nothing is priced as one of this size.
LEAST_SIZE = 1e-100


class Library(NamedTuple):
    """What the rows' clauses are written from."""

    periods: Records[Period]
    contracts: Records[StoredContract]
    clauses: Records[PackedClause]
    numbers: Ints  # these two have room for each state of a contract
    since: Ints


def library_of(book: Packed) -> Library:
    contracts, clauses = book.stored
    return Library(book.dates, contracts, clauses, *np.empty((2, contracts["states"].max()), np.int64))  # type: ignore[arg-type]


def most_clauses(book: Packed) -> int:
    """That any one row has."""
    dates = np.diff(np.flatnonzero(np.isinf(book.dates["time"]))).max(initial=0) if len(book.dates) > 1 else 0
    return max(OTHER_CLAUSES + CLAUSES_A_DATE * int(dates), int(book.stored.contracts["count"].max()))


@portable
def follow_windows(library: Library, first: int, end: int, now: int, reached: int) -> int:
    """Number the states that the open windows among these clauses lead to. Returns how many have numbers."""
    before, time = 0, max(library.clauses[now].start, 2.0 * SAME_TIME)
    while before < reached:
        before = reached
        for k in range(first, end):
            clause = library.clauses[k]
            if clause.timing == DURING and clause.end > time - SAME_TIME and clause.then != END:
                if library.numbers[clause.state] >= 0 and library.numbers[clause.then] < 0:
                    library.numbers[clause.then], library.since[clause.then], reached = reached, now, reached + 1
    return reached


@portable
def number_states(c: PackedRow, library: Library, first: int, end: int) -> None:
    """In the order in which the row can reach them after today, and -1 if it never can.

    `since` gets the first clause that can find each.
    """
    numbers, reached, last_link = library.numbers, 1, first
    for state in range(library.contracts[c.contract].states):
        numbers[state], library.since[state] = 0 if state == c.state else -1, first
    for k in range(first, end):
        clause, before = library.clauses[k], reached
        if clause.end < SAME_TIME or clause.then == END:
            continue
        if clause.timing == DURING:
            last_link = k + 1
        elif numbers[clause.state] >= 0 and numbers[clause.then] < 0:
            numbers[clause.then], library.since[clause.then], reached = reached, k, reached + 1
        if clause.timing == DURING or reached > before:
            reached = follow_windows(library, first, last_link, k, reached)


@portable
def write_stored(c: PackedRow, library: Library, clauses: Records[PackedClause]) -> int:
    """Those that can still act. What acts today has been settled already: see `rewriting.contracts`."""
    first, count = library.contracts[c.contract].first, 0
    end = first + library.contracts[c.contract].count
    number_states(c, library, first, end)
    for k in range(first, end):
        clause = library.clauses[k]
        then = END if clause.then == END else library.numbers[clause.then]
        found = library.numbers[clause.state] >= 0 and (clause.timing == DURING or k >= library.since[clause.state])
        if found and clause.end > SAME_TIME and (then >= 0 or clause.then == END):
            clauses[count] = clause
            clauses[count].state, clauses[count].then = library.numbers[clause.state], then
            count += 1
    return count


@inlined
def write_clauses(c: PackedRow, library: Library, clauses: Records[PackedClause]) -> int:
    """Returns their count."""
    return write_stored(c, library, clauses) if c.contract > 0 else write_option(c, library.periods, clauses)


@inlined
def size_of(c: PackedRow, library: Library) -> float:
    if c.contract == 0:
        return size(c)
    own = library.contracts[c.contract]
    return max(max(own.most_cash, own.most_shares * spot_scale(c, 1.0)), LEAST_SIZE)
