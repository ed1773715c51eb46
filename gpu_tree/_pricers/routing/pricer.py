"""The shape of every pricer, and the tests of rows that several of them share."""

from collections.abc import Callable, Collection
from typing import Protocol

import numpy as np

from gpu_tree._core.columns import compact, is_shared
from gpu_tree._core.portable import Floats, Mask
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._products.book import Book
from gpu_tree._products.terms import Terms

EVERY_ROW, NO_ROW = np.ones(1, bool), np.zeros(1, bool)

# One `tol` for all of a book's rows, or one for each.
Tolerance = Floats | float
# How a pricer hands rows that it has rewritten to the others.
Pricing = Callable[[Book, Options, Tolerance], Prices]


class Pricer(Protocol):
    name: str

    def takes(self, book: Book, options: Options) -> Mask:
        """The rows that are worth offering, or one value for all. It must be quick."""

    def price(self, book: Book, options: Options, tol: Tolerance) -> Prices:
        """Of rows that it takes. It gives a row back by leaving it OPEN, and may say why in `declined`."""


def tol_of(tol: Tolerance, rows: Mask | slice | np.ndarray) -> Tolerance:
    return tol[rows] if isinstance(tol, np.ndarray) else tol


def with_only(book: Book, known: Collection[str] = ()) -> Mask:
    """The rows that use no term but those of `Terms.BASIC` and these, or one value for all.

    A pricer names what it knows. So a term that is added later sends its rows on, and is never ignored.
    """
    rows = EVERY_ROW
    for name, unused in Terms.DEFAULTS.items():
        if name not in Terms.BASIC and name not in known:
            column = getattr(book.terms, name)
            if not (is_shared(column) and column.item(0) == unused):
                rows = rows & (compact(column) == unused)
    return rows


def with_no_levels(book: Book, models: Mask) -> Mask:
    """The rows with only the basic terms, on one of some models. `models` is by a model's code."""
    on_one = models[compact(book.market.model)]
    return on_one & with_only(book) if np.count_nonzero(on_one) else NO_ROW
