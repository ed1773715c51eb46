"""What becomes of rows with clauses as days pass. Their clauses see today's spot, and nobody uses a right."""

import numpy as np

from gpu_tree._core.portable import Floats, Ints, Records, compiled
from gpu_tree._market.periods import BLANK_SCHEDULE, SAME_TIME, Period
from gpu_tree._pricers.packing.rows import pack
from gpu_tree._products.book import Book
from gpu_tree._products.records import PackedClause, PackedRow
from gpu_tree._products.rules.dividends import after_dividend, dividend_of, pays
from gpu_tree._products.stored import StoredContract
from gpu_tree._products.walking import LOG_WORDS, Path, walk_path


@compiled
def _walk_rows(
    rows: Records[PackedRow],
    periods: Records[Period],
    contracts: Records[StoredContract],
    clauses: Records[PackedClause],
    horizons: Floats,
    points: Floats,
    due: Ints,
    log: Floats,
    paid: Floats,
) -> None:
    """A clause that is dated at the horizon itself is still to come. Each row is left in its new state."""
    times, spots = points[0], points[1]
    for r in range(len(rows)):
        c, count, k, horizon = rows[r], 1, rows[r].schedule, horizons[r]
        times[0], spots[0] = 0.0, c.spot
        while periods[k].time < horizon:
            if pays(periods[k]):
                times[count], spots[count] = (
                    periods[k].time,
                    after_dividend(c, dividend_of(periods[k]), spots[count - 1]),
                )
                count += 1
            k += 1
        own, until = contracts[c.contract], horizon - SAME_TIME
        walk = walk_path(
            clauses,
            own.first,
            own.first + own.count,
            c.state,
            Path(times, spots, count, max(until, 0.0), until),
            due,
            log,
        )
        c.state, paid[r] = walk.state, walk.paid


def walked(book: Book, years: Floats | float, with_dividends: bool = True) -> tuple[Book, Floats]:
    """The book with each row in its state after so many years, and what it has been paid by then.

    Even with no time, a window that holds today acts, so that no move of the spot undoes it.
    """
    paid, rows = np.zeros(len(book)), np.flatnonzero(book.terms.contract > 0)
    if not len(rows):
        return book, paid
    packed, states, found = pack(book.take(rows)), book.terms.state.copy(), np.empty(len(rows))
    packed.contracts["schedule"] *= with_dividends
    periods = packed.dates if with_dividends else BLANK_SCHEDULE
    room = (
        np.empty((2, len(periods))),
        np.empty(book.stored.contracts["count"].max(), np.int64),
        np.empty((0, LOG_WORDS)),
    )
    _walk_rows(packed.contracts, periods, *book.stored, np.broadcast_to(years, len(book))[rows], *room, found)
    states[rows], paid[rows] = packed.contracts["state"], found
    return book.with_stored(book.stored, state=states), paid
