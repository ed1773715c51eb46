"""Price checked contracts: plan them, have the chunks priced, and gather the results."""

from dataclasses import dataclass

import numpy as np

from gpu_tree._backends.dispatch import price_families
from gpu_tree._core.portable import Floats, Ints, Table
from gpu_tree._models import LOCAL, models_with
from gpu_tree._pricers.lattice.groups import restore_units
from gpu_tree._pricers.options import Options
from gpu_tree._pricers.packing import pack
from gpu_tree._pricers.rules.payoff import payoffs
from gpu_tree._pricers.select import select
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import AMERICAN, ASSET, BERMUDAN_TODAY, VANILLA

# The power of a row's unit of price in each greek.
UNIT_POWERS = {"delta": 0, "gamma": -1, "theta": 1, "vega": 1, "rho": 1, "vanna": 0, "volga": 1, "charm": 0}


@dataclass
class Prices:
    price: Floats
    error: Floats
    outcome: Ints
    greeks: dict[str, Floats]
    backend: str


def price_book(book: Book, options: Options, tol: Floats | None = None) -> Prices:
    """Price every row. `tol` gives each its own tolerance, in place of the options'."""
    packed = pack(book, options.tol if tol is None else tol)
    chosen = select(packed, options)
    contracts, results, greeks, scales = packed.contracts, chosen.results, chosen.greeks, chosen.scales
    backend = price_families(packed, chosen.plan, options, results, greeks)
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
