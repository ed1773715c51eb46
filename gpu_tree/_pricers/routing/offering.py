"""Offer a book's rows to some pricers in turn."""

from collections.abc import Iterable

import numpy as np

from gpu_tree._pricers.packing.records import GREEKS_OPEN, OPEN
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.pricer import Pricer, Tolerance, tol_of
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._products.book import Book


def _priced_by(pricer: Pricer, book: Book, options: Options, tol: Tolerance) -> Prices:
    part = pricer.price(book, options, tol)
    if len(part.pricers.words) == 1:  # It has not passed them on to others.
        part.pricers.set(part.outcome > OPEN, pricer.name)
    return part


def offer(book: Book, options: Options, tol: Tolerance, pricers: Iterable[Pricer]) -> Prices:
    """Each pricer gets those of the open rows that it takes. Any that none of them prices stay OPEN."""
    found: Prices | None = None
    for pricer in pricers:
        taken = pricer.takes(book, options)
        if not (count := np.count_nonzero(taken)):
            continue
        if found is None and count == len(taken):
            found = _priced_by(pricer, book, options, tol)
        else:
            found = found or Prices.open(len(book), options)
            if not len(rows := np.flatnonzero(taken & (found.outcome <= OPEN))):
                continue
            part = _priced_by(pricer, book if len(rows) == len(book) else book.take(rows), options, tol_of(tol, rows))
            _keep_settled_prices(found, rows, part)
            found.fill(rows, part)
        if not np.count_nonzero(found.outcome <= OPEN):
            break
    return found or Prices.open(len(book), options)


def _keep_settled_prices(found: Prices, rows: np.ndarray, part: Prices) -> None:
    """A row that came back only for its greeks keeps its price, so that asking for greeks never changes one."""
    if np.count_nonzero(kept := found.outcome[rows] == GREEKS_OPEN):
        part.price[kept], part.error[kept] = found.price[rows[kept]], found.error[rows[kept]]
        part.outcome[kept & (part.outcome == OPEN)] = GREEKS_OPEN
