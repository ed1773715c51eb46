"""A book's prices and statuses after some moves of the market: for every combination, or for a table of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpu_tree._analytics.moves import at_spots, moved, moves_as_a_whole, passed_fixings
from gpu_tree._analytics.status import FAULTS, REASONS
from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._market.periods import added_up
from gpu_tree._models import ESCROWED
from gpu_tree._pricers.packing.records import ROUGH_GREEKS
from gpu_tree._pricers.rewriting.calendars import has_calendar
from gpu_tree._pricers.rewriting.escrow import escrows
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.route import LAST_PRICERS, PRICERS, price_book
from gpu_tree._products.book import Book

ROWS_AT_ONCE, TABLE_ROWS_AT_ONCE = 1 << 18, 1 << 15
# From this many spots, one general lattice costs less than a plain one for each.
MANY_SPOTS = 10
ABSORBED = "the moved spot is beyond an absorbing level"
EMPTIED = "the moved spot is worth no more than its escrowed dividends"
WORDS = np.array(
    [REASONS.get(code, FAULTS.get(code, ("", "The price is not defined there."))[1]) for code in range(ROUGH_GREEKS)],
    object,
)


class Moves(NamedTuple):
    spot_move: Any
    sigma_move: Any
    rate_move: Any
    days: Any


@dataclass
class Repricer:
    book: Book
    still: Mask  # the rows whose volatility stands at 0 for want of any time value, and falls no further
    options: Options
    by_moneyness: bool  # whether implied surfaces move with the spot

    def take(self, rows: Ints) -> "Repricer":
        return Repricer(self.book.take(rows), self.still[rows], self.options, self.by_moneyness)

    def _along_smiles(self, rows: Ints, spread: Book) -> Book:
        """Each of `spread` is one of these rows at a moved spot. Its volatility changes as the surface's does."""
        today = self.book.take(rows)
        scale = today.market.spot / np.maximum(spread.market.spot, 1e-12 * today.market.spot + 1e-300)
        change = today.on_smiles(today.terms.strike * scale) - today.market.sigma
        return spread.with_market(sigma=np.maximum(spread.market.sigma + change, 0.0), smile_scale=scale)

    def reprice(self, moves: Moves) -> tuple[Floats, Any]:
        """Prices and statuses over contract and spot. A contract's spots are priced together, and so share a sweep.

        `spot_move` has a column for each spot, and one row for all the contracts or one for each.
        """
        book, count, spots = self.book, len(self.book), moves.spot_move.shape[1]
        if self.still.any():
            book = book.with_market(sigma=np.where(self.still, np.maximum(-moves.sigma_move, 0.0), book.market.sigma))
        shifted, reasons = moved(book, moves.sigma_move, moves.rate_move, moves.days)
        fixings, spot_moves = passed_fixings(book, moves.days), np.broadcast_to(moves.spot_move, (count, spots))
        price, status = np.full((count, spots), np.nan), np.empty((count, spots), object)
        status[:], run, sound = ABSORBED, max(ROWS_AT_ONCE // spots, 1), ~np.any(list(reasons.values()), axis=0)
        general = np.zeros(count, bool)
        if spots >= MANY_SPOTS and not has_calendar(shifted):
            general = _have_cash_dividends(shifted) & ~(self.by_moneyness & (book.market.smile > 0))
        for rows, pricers in ((sound & ~general, PRICERS), (sound & general, LAST_PRICERS)):
            for some in np.array_split(np.flatnonzero(rows), np.count_nonzero(rows) // run + 1) if rows.any() else ():
                moved_spots = shifted.market.spot[some, None] * (1.0 + spot_moves[some])
                spread, absorbed = at_spots(shifted.take(some), fixings[some], moved_spots)
                if self.by_moneyness and book.structures.smiles:
                    spread = self._along_smiles(np.repeat(some, spots), spread)
                places, emptied = (some[:, None] * spots + np.arange(spots)).ravel(), _are_emptied(spread)
                status.ravel()[places[emptied]] = EMPTIED
                if len(places := places[kept := ~(absorbed | emptied)]):
                    found = price_book(spread if kept.all() else spread.take(kept), self.options, None, pricers)
                    price.ravel()[places], status.ravel()[places] = found.price, WORDS[found.outcome]
        for reason, holds in reasons.items():
            status[holds] = reason
        return price, status

    def today(self) -> Floats:
        return self.reprice(Moves(np.zeros((1, 1)), 0.0, 0.0, 0.0))[0][:, 0]

    def under_table(self, table: Moves, of_row: Ints, advance: Callable[[int], object]) -> tuple[Floats, Any]:
        """Over contract and scenario. The table's moves are over underlying and scenario, and `of_row` is the first."""
        count, scenarios = len(self.book), table.days.shape[1]
        price, status = np.empty(count * scenarios), np.empty(count * scenarios, object)
        whole = moves_as_a_whole(self.book)
        for begin in range(0, len(price), TABLE_ROWS_AT_ONCE):
            places = np.arange(begin, min(begin + TABLE_ROWS_AT_ONCE, len(price)))
            rows, scenario = np.divmod(places, scenarios)
            own = Moves(*(moves[of_row[rows], scenario] for moves in table))
            # Rows go together if their schedules and their local surfaces shift alike.
            for as_a_whole in np.unique(whole[rows]):
                among = np.flatnonzero(whole[rows] == as_a_whole)
                kinds = own.days[among] + 1j * own.sigma_move[among] * as_a_whole
                order = among[np.argsort(kinds, kind="stable")]
                for some in np.split(order, np.flatnonzero(np.diff(np.sort(kinds))) + 1):
                    sigma_move = own.sigma_move[some[0] if as_a_whole else some]
                    moves = Moves(own.spot_move[some, None], sigma_move, own.rate_move[some], own.days[some[0]])
                    found = self.take(rows[some]).reprice(moves)
                    price[places[some]], status[places[some]] = (values[:, 0] for values in found)
            advance(len(places))
        return price.reshape(count, scenarios), status.reshape(count, scenarios)


def _have_cash_dividends(book: Book) -> Mask:
    periods = book.structures.periods
    paying = added_up(periods, book.market.schedule, book.terms.maturity, periods["cash"] > 0) > 0
    return paying & (book.market.model != ESCROWED)


def _are_emptied(book: Book) -> Mask:
    if not (book.market.model == ESCROWED).any():
        return np.zeros(len(book), bool)
    escrow = escrows(book).amount
    return (escrow > 0.0) & (book.market.spot <= escrow)
