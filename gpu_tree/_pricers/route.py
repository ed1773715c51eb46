"""Price checked contracts: plan them, have the chunks priced, and gather the results."""

import dataclasses

import numpy as np

from gpu_tree._backends.choice import Backend, Load, choose_backend
from gpu_tree._backends.dispatch import SAMPLED_FAMILIES, by_family, cpu_seconds, deal, price_chunk, price_families
from gpu_tree._core.portable import Floats, Ints, Table
from gpu_tree._models import LOCAL, models_with
from gpu_tree._pricers.calendars import has_calendar, price_on_calendar
from gpu_tree._pricers.general.groups import restore_units
from gpu_tree._pricers.options import Options
from gpu_tree._pricers.packing import pack
from gpu_tree._pricers.plain.state import GREEKS_OPEN
from gpu_tree._pricers.prices import Prices
from gpu_tree._pricers.records import PRICED, Packed
from gpu_tree._pricers.row_pricer import price_side_by_side
from gpu_tree._pricers.rules.payoff import payoffs
from gpu_tree._pricers.select import Selection, select, shares_nothing
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import AMERICAN, ASSET, BERMUDAN_TODAY, VANILLA

# From this many rows, a book's records no longer fit the processor's cache.
LARGE_BOOK = 1 << 17
# The power of a row's unit of price in each greek.
UNIT_POWERS = {"delta": 0, "gamma": -1, "theta": 1, "vega": 1, "rho": 1, "vanna": 0, "volga": 1, "charm": 0}


def price_book(book: Book, options: Options, tol: Floats | None = None) -> Prices:
    """Price every row. `tol` gives each its own tolerance, in place of the options'."""
    if not len(book):
        return dataclasses.replace(Prices.open(0, options), backend=choose_backend(options, Load()).name)
    if has_calendar(book):
        each = np.full(len(book), options.tol if tol is None else tol)
        return price_on_calendar(book, options, each, price_as_scheduled)
    return price_as_scheduled(book, options, tol)


def price_as_scheduled(book: Book, options: Options, tol: Floats | None) -> Prices:
    found = price_side_by_side(book, options, tol)
    if not found.backend:
        return price_general_rows(book, options, tol)
    if len(left := (found.outcome != PRICED).nonzero()[0]):
        rest = price_general_rows(book.take(left), options, None if tol is None else tol[left])
        kept = found.outcome[left] == GREEKS_OPEN
        rest.price[kept], rest.error[kept] = found.price[left[kept]], found.error[left[kept]]
        found.fill(left, rest)
    return found


def price_general_rows(book: Book, options: Options, tol: Floats | None) -> Prices:
    if len(book) >= LARGE_BOOK and options.scheme == "adaptive" and shares_nothing(book):
        return _price_in_runs(book, options, tol)
    packed = pack(book, options.tol if tol is None else tol)
    chosen = select(packed, options)
    return _finish(book, packed, chosen, options, price_families(packed, chosen, options))


def _price_in_runs(book: Book, options: Options, tol: Floats | None) -> Prices:
    """Each run of rows is packed where it is priced, so its records stay in the cache and never fill the memory."""
    count = len(book)
    whole = Prices.open(count, options)

    def price_run(backend: Backend, starts: Ints, halt: Ints) -> None:
        rows = slice(starts[0], starts[-1])
        run = book.take(rows)
        packed = pack(run, options.tol if tol is None else tol[rows])
        chosen = select(packed, options, share=False)
        if len(chosen.plan.order):
            price_chunk(packed, chosen, options, backend, chosen.plan.starts, halt)
        whole.fill(rows, _finish(run, packed, chosen, options, backend.name))

    sample = pack(book.take(slice(None, None, count // SAMPLED_FAMILIES + 1)), options.tol)
    backend = choose_backend(options, Load("general", count, cpu_seconds(sample, count, options)))
    whole.backend = deal(
        price_run, np.arange(count + 1), by_family(lambda starts: starts - starts[0]), backend, options
    )
    return whole


def _finish(book: Book, packed: Packed, chosen: Selection, options: Options, backend: str) -> Prices:
    contracts, results, greeks, scales = packed.contracts, chosen.results, chosen.greeks, chosen.scales
    found = _finish_greeks(book, contracts, options, greeks, scales["unit"], results["price"]) if options.greeks else {}
    restore_units(contracts, scales, results)
    error = results["error"].copy() if options.scheme == "adaptive" else np.full(len(book), np.nan)
    return Prices(results["price"].copy(), error, results["outcome"], found, backend)


def _finish_greeks(
    book: Book, contracts: Table, options: Options, greeks: Floats, units: Floats, price: Floats
) -> dict[str, Floats]:
    c = contracts.view(np.recarray)
    found = dict(zip(options.quantities[1:], greeks.T, strict=True))
    # A lattice knows nothing of a Bermudan's date today, nor of a digital's spot at its very strike.
    clipped = (c.exercise == BERMUDAN_TODAY) | ((c.exercise == AMERICAN) & (c.payout != VANILLA))
    if clipped.any():
        clipped &= (c.knock_in == 0) & (price > 0.0) & (price == payoffs(c, c.spot))
        greeks[clipped] = 0.0
        found["delta"][clipped] = np.where(c.payout == VANILLA, c.side, c.payout == ASSET)[clipped]
    # These are convex in the spot, so a gamma below 0 is noise. A dividend that can exceed the spot bends a put.
    convex = models_with("linear_drift", c.model) & book.terms.are_plain()
    convex &= (c.schedule == 0) | (c.side > 0) | (found["gamma"] * c.spot > -1e-4)
    found["gamma"] = np.where(convex, np.maximum(found["gamma"], 0.0), found["gamma"])
    blank = np.where(np.isnan(price), np.nan, 1.0)
    moves = np.where(models_with("has_sigma", c.model) | (c.model == LOCAL), blank, np.nan)
    return {
        name: values * units ** UNIT_POWERS[name] * (moves if name in ("vega", "vanna", "volga") else blank)
        for name, values in found.items()
    }
