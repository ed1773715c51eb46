"""Rows whose outcome is already decided: those that are knocked out, and those that expire now."""

import numpy as np

from gpu_tree._core.columns import compact
from gpu_tree._core.portable import Mask
from gpu_tree._pricers.packing.records import PRICED
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.pricer import NO_ROW, Tolerance, with_only
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import ABSORBING_TERMS, ASSET, BARRIER_TERMS, CASH, GAME_TERMS
from gpu_tree._products.rules.barriers import past_barriers
from gpu_tree._products.rules.payoff import payoffs


class Decided:
    """It comes first, so that no other pricer sees such a row."""

    name = "decided"

    def takes(self, book: Book, options: Options) -> Mask:
        terms = book.terms
        decided = compact(terms.maturity) == 0.0
        if compact(terms.lower_barrier).max() > -np.inf or compact(terms.upper_barrier).min() < np.inf:
            decided = decided | (past_barriers(terms, book.market.spot) & (terms.knock_in == 0))
        if not np.count_nonzero(decided):
            return NO_ROW
        return decided & with_only(book, (*BARRIER_TERMS, *ABSORBING_TERMS, *GAME_TERMS))

    def price(self, book: Book, options: Options, tol: Tolerance) -> Prices:
        """A knock-out that was hit pays its rebate, and so does a knock-in that never was."""
        terms, spot, count = book.terms, book.market.spot, len(book)
        pays_off = past_barriers(terms, spot) == (terms.knock_in == 1)
        price = np.where(pays_off, payoffs(terms, spot), terms.rebate)
        greeks = {name: np.zeros(count) for name in options.quantities[1:]}
        if greeks:
            free = pays_off & (spot > terms.absorb_lower) & (spot < terms.absorb_upper)
            slope = np.select([terms.payout == CASH, terms.payout == ASSET], [0.0, 1.0], terms.side)
            # At the strike, delta is the mean of those on either side.
            in_the_money = np.heaviside(terms.side * (spot - terms.strike), 0.5)
            greeks["delta"] = np.where(free, slope * in_the_money + 0.0, 0.0)
        error = np.full(count, 0.0 if options.scheme == "adaptive" else np.nan)
        return Prices(price, error, np.full(count, PRICED), greeks, "")
