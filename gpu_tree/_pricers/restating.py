"""Some rows can go side by side only once they are written as other rows, with the same value or a known difference."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpu_tree._core.portable import Floats, Ints
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import VANILLA

# In deviations.
CLEARANCE = 8.0

# The price and any greeks, by name.
Figures = dict[str, Floats]


@dataclass
class Restated:
    rows: Ints  # of the book that was offered
    book: Book  # the rows that stand for them
    restore: Callable[[Figures], Figures] = dict  # from these rows' figures to those of the first
    tol_share: Floats | float = 1.0  # of each row's `tol`
    in_escrow: bool = False  # whether a cash dividend moves the value, and not the spot


def clear_of_zero(book: Book) -> Restated:
    """Under Bachelier's model only the gap between spot and strike counts, so both move to where 0 is out of reach."""
    rows = np.flatnonzero((book.terms.payout == VANILLA) & (book.deviations() > 0.0))
    book = book.take(rows)
    deviation, gap = book.deviations(), book.market.spot - book.terms.strike
    strike = CLEARANCE * deviation + np.maximum(-gap, 0.0)
    tol_share = np.maximum(np.abs(book.market.spot), deviation) / np.maximum(strike, strike + gap)
    moved = Book(book.terms.replace(strike=strike), book.market.replace(spot=strike + gap), book.structures)
    return Restated(rows, moved, tol_share=np.minimum(tol_share, 1.0))
