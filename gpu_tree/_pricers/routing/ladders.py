"""Many spots of one contract with dates. They share a general lattice, where the plain pricer gives each its own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_tree._core.columns import is_shared
from gpu_tree._core.portable import Mask
from gpu_tree._pricers.routing.offering import offer
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.pricer import NO_ROW, Pricer, Tolerance
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._pricers.routing.sharing import differing_in
from gpu_tree._products.book import Book

# So many spots pay for a lattice that is several times dearer than a plain one.
FEWEST_SPOTS = 48


@dataclass
class Ladders:
    """It prices nothing itself. It only sends a ladder's rows past the plain pricer, to these."""

    pricers: Sequence[Pricer]
    name: str = "ladders"

    def takes(self, book: Book, options: Options) -> Mask:
        market = book.market
        if len(book) < FEWEST_SPOTS or is_shared(market.spot) or not book.structures.periods["event"].any():
            return NO_ROW
        if options.scheme != "adaptive" or np.count_nonzero(market.spot[1:] != market.spot[:-1]) < FEWEST_SPOTS - 1:
            return NO_ROW
        return (market.schedule > 0) & (differing_in(book, "spot") >= FEWEST_SPOTS)

    def price(self, book: Book, options: Options, tol: Tolerance) -> Prices:
        return offer(book, options, tol, self.pricers)
