"""Price checked contracts: plan them, have the chunks priced, and gather the results."""

from dataclasses import dataclass

import numpy as np

from gpu_tree._backends.dispatch import price_families
from gpu_tree._core.portable import Floats, Ints, Table
from gpu_tree._models import LOCAL, models_with
from gpu_tree._pricers.deterministic import price_paths
from gpu_tree._pricers.lattice.chunks import blank_results
from gpu_tree._pricers.lattice.groups import FOLLOWS_PATH, classify, make_plan, restore_units
from gpu_tree._pricers.options import Options
from gpu_tree._pricers.records import OPEN, Packed, Scale
from gpu_tree._pricers.rules import are_plain, payoffs
from gpu_tree._products.kinds import AMERICAN, ASSET, BERMUDAN_TODAY, VANILLA

PATHS_A_CALL = 256
# The power of a row's unit of price in each greek.
UNIT_POWERS = {"delta": 0, "gamma": -1, "theta": 1, "vega": 1, "rho": 1, "vanna": 0, "volga": 1, "charm": 0}


@dataclass
class Prices:
    price: Floats
    error: Floats
    outcome: Ints
    greeks: dict[str, Floats]
    backend: str


def price_book(book: Packed, options: Options) -> Prices:
    """Price every row. The book's contracts are rewritten in their simplest form."""
    contracts, count, adaptive = book.contracts, len(book.contracts), options.scheme == "adaptive"
    scales, bands = np.empty(count, Scale.dtype), np.empty(count, np.int64)
    classify(contracts, book.dates, book.table, adaptive, scales, bands)
    results, greeks = blank_results(count), np.zeros((count, len(options.quantities) - 1))
    still = (bands == FOLLOWS_PATH).nonzero()[0]
    for begin in range(0, len(still), PATHS_A_CALL):
        price_paths(contracts, book.dates, book.table, still[begin : begin + PATHS_A_CALL], results, greeks)
    # A row that needs a lattice after all has no band, and so shares with none.
    bands[still] += still
    candidates = (results["outcome"] == OPEN).nonzero()[0] if len(still) else np.arange(count)
    backend = price_families(book, make_plan(contracts, bands, candidates, adaptive), options, results, greeks)
    found = _finish_greeks(contracts, options, greeks, scales["unit"], results["price"]) if options.greeks else {}
    restore_units(contracts, scales, results)
    error = results["error"].copy() if adaptive else np.full(count, np.nan)
    return Prices(results["price"].copy(), error, results["outcome"], found, backend)


def _finish_greeks(
    contracts: Table, options: Options, greeks: Floats, units: Floats, price: Floats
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
    convex = models_with("linear_drift", c.model) & are_plain(c)
    convex &= (c.schedule == 0) | (c.side > 0) | (found["gamma"] * c.spot > -1e-4)
    found["gamma"] = np.where(convex, np.maximum(found["gamma"], 0.0), found["gamma"])
    blank = np.where(np.isnan(price), np.nan, 1.0)
    moves = np.where(models_with("has_sigma", c.model) | (c.model == LOCAL), blank, np.nan)
    return {
        name: values * units ** UNIT_POWERS[name] * (moves if name in ("vega", "vanna", "volga") else blank)
        for name, values in found.items()
    }
