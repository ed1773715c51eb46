"""Rows on an implied surface whose price depends on the whole smile."""

import dataclasses

import numpy as np

from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._pricers.packing.records import NO_LOCAL_VOLATILITY, PRICED
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.pricer import NO_ROW, Pricing, Tolerance, tol_of
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._pricers.smile.fitting import LocalFit, Reading, fit_local_volatility
from gpu_tree._pricers.smile.greeks import groups_of
from gpu_tree._pricers.smile.switching import on_local_volatilities
from gpu_tree._pricers.smile.underlying import Underlying
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import VANILLA
from gpu_tree._products.terms import Terms

FIRST_ORDER = ("delta", "theta", "vega", "rho")
# A vanilla is taken to be worth at least this share of the spot.
LEAST_WORTH = 1e-8


def on_fitted_models(book: Book, price: Pricing) -> tuple[Book, Mask]:
    """Rows with a surface, each on the local volatility of that. Also returns those whose life it does not fit."""
    market, which, fits = book.market, np.zeros(len(book), np.int64), list[LocalFit]()
    spots = np.where(market.smile_spot > 0.0, market.smile_spot, market.spot)
    moved = (market.smile_shift, market.smile_age, market.smile_scale)
    for rows in groups_of(book, market.smile, spots, *moved):
        surface, row = book.structures.smiles[market.smile[rows[0]] - 1], rows[0]
        reading = Reading(surface, float(spots[row]), surface.exercise, *(float(column[row]) for column in moved))
        which[rows] = len(fits)
        fits.append(fit_local_volatility(reading, Underlying.of(book, row), price))
    unfit = book.terms.maturity > np.array([fit.sound_until for fit in fits])[which]
    return on_local_volatilities(book, which, [fit.model for fit in fits]), unfit


def as_vanillas(book: Book) -> Book:
    unused = {name: value for name, value in Terms.DEFAULTS.items() if name not in Terms.BASIC}
    return Book(book.terms.replace(**unused), book.market, book.structures)


def with_copies(book: Book, every: Ints, rebated: int) -> Book:
    """`every` has all the rows, then so many that lose their rebates, and then some that become plain."""
    copies, place = book.take(every), np.arange(len(every))
    columns = {
        name: np.where(place < len(book) + rebated * (name != "rebate"), getattr(copies.terms, name), unused)
        for name, unused in Terms.DEFAULTS.items()
        if name not in Terms.BASIC
    }
    return Book(copies.terms.replace(**columns), copies.market, copies.structures)


def _worth(vanillas: Floats, spots: Floats) -> Floats:
    return np.maximum(vanillas, LEAST_WORTH * spots)


def shares_of_vanillas(book: Book, price: Pricing, options: Options) -> Floats:
    """Of calls and puts with levels: the value of each without its rebate, over its vanilla's."""
    local = on_fitted_models(book, price)[0]
    local = Book(local.terms.replace(rebate=0.0), local.market, local.structures)
    own, vanillas = (price(some, options, options.tol).price for some in (local, as_vanillas(local)))
    return (own / _worth(vanillas, book.market.spot)).clip(0.0, 1.0)


class OnSurface:
    """The local volatility misses the surface's vanillas by a little. A call or a put with levels is corrected by
    that, times the share of its vanilla's value that it has. So a knock-in and a knock-out add up to the vanilla."""

    name = "surface"

    def __init__(self, price: Pricing, with_desk_greeks: Pricing) -> None:
        self.inner, self.with_desk_greeks = price, with_desk_greeks

    def takes(self, book: Book, options: Options) -> Mask:
        return book.depend_on_the_smile() if book.structures.smiles else NO_ROW

    def price(self, book: Book, options: Options, tol: Tolerance) -> Prices:
        options = dataclasses.replace(options, sticky="strike") if options.sticky == "local" else options
        local, unfit = on_fitted_models(book, self.inner)
        rows, count = np.flatnonzero(book.terms.payout == VANILLA), len(book)
        has_rebate = book.terms.rebate[rows] != 0.0
        every, rebated = np.concatenate([np.arange(count), rows[has_rebate], rows]), np.count_nonzero(has_rebate)
        priced = self.with_desk_greeks(with_copies(local, every, int(rebated)), options, tol_of(tol, every))
        found = Prices.open(count, options)
        found.price[:], found.error[:], found.backend = priced.price[:count], priced.error[:count], priced.backend
        found.outcome[:], found.greeks = (
            priced.outcome[:count],
            {name: own[:count].copy() for name, own in priced.greeks.items()},
        )
        if len(rows):
            wanted = self.with_desk_greeks(as_vanillas(book.take(rows)), options, tol_of(tol, rows))
            own, vanilla = np.where(has_rebate, count + has_rebate.cumsum() - 1, rows), slice(count + rebated, None)
            worth = _worth(priced.price[vanilla], book.market.spot[rows])
            share, miss = (priced.price[own] / worth).clip(0.0, 1.0), wanted.price - priced.price[vanilla]
            found.price[rows] += share * miss
            for name, values in priced.greeks.items():
                moved: Floats | float = (values[own] - share * values[vanilla]) / worth if name in FIRST_ORDER else 0.0
                found.greeks[name][rows] += share * (wanted.greeks[name] - values[vanilla]) + moved * miss.clip(
                    -worth, worth
                )
            found.outcome[rows] = np.where(found.outcome[rows] == PRICED, wanted.outcome, found.outcome[rows])
        found.price[unfit], found.error[unfit], found.outcome[unfit] = np.nan, np.nan, NO_LOCAL_VOLATILITY
        return found
