"""The shape of every pricer, and the tests of rows that several of them share."""

from typing import Protocol

import numpy as np

from gpu_tree._core.columns import compact, is_shared
from gpu_tree._core.portable import Floats, Mask
from gpu_tree._pricers.options import Options
from gpu_tree._pricers.prices import Prices
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import LEVELS

EVERY_ROW, NO_ROW = np.ones(1, bool), np.zeros(1, bool)

# One `tol` for all of a book's rows, or one for each.
Tolerance = Floats | float


class Pricer(Protocol):
    name: str

    def takes(self, book: Book, options: Options) -> Mask:
        """The rows that are worth offering, or one value for all. It must be quick."""

    def price(self, book: Book, options: Options, tol: Tolerance) -> Prices:
        """Of rows that it takes. It gives a row back by leaving it OPEN, and may say why in `declined`."""


def tol_of(tol: Tolerance, rows: Mask | slice | np.ndarray) -> Tolerance:
    return tol[rows] if isinstance(tol, np.ndarray) else tol


def lack(book: Book, names: tuple[str, ...]) -> Mask:
    """The rows with none of these levels or penalties, or one value for all."""
    lacking = EVERY_ROW
    for name in names:
        limits = getattr(book.terms, name)
        if not (is_shared(limits) and abs(limits.item(0)) == np.inf):
            lacking = lacking & np.isinf(compact(limits))
    return lacking


def with_no_levels(book: Book, models: Mask) -> Mask:
    """The rows with no barrier, absorbing level or penalty, on one of some models. `models` is by a model's code."""
    on_one = models[compact(book.market.model)]
    return on_one & lack(book, (*LEVELS, "penalty")) if np.count_nonzero(on_one) else NO_ROW
