"""Some rows can go side by side only once they are written as other rows, with the same value or a known difference."""

from collections.abc import Callable
from dataclasses import dataclass

from gpu_tree._core.portable import Floats, Ints
from gpu_tree._products.book import Book

# The price and any greeks, by name.
Figures = dict[str, Floats]


@dataclass
class Restated:
    rows: Ints  # of the book that was offered
    book: Book  # the rows that stand for them
    restore: Callable[[Figures], Figures] = dict  # from these rows' figures to those of the first
    tol_share: Floats | float = 1.0  # of each row's `tol`
    in_escrow: bool = False  # whether a cash dividend moves the value, and not the spot
