"""Finish every pricer's greeks: where they are the payoff's, where gamma has a sign, and where there are none."""

import numpy as np

from gpu_tree._core.columns import compact
from gpu_tree._models import LOCAL, models_with
from gpu_tree._pricers.routing.pricer import with_only
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import AMERICAN, ASSET, BERMUDAN_TODAY, VANILLA
from gpu_tree._products.rules.barriers import past_barriers
from gpu_tree._products.rules.payoff import payoffs

# Gamma times the spot. A put's can be below this only because a dividend may exceed the spot.
CONCAVE = -1e-4


def _as_the_payoff(book: Book, found: Prices) -> None:
    """A lattice knows nothing of a Bermudan's date today, nor of a digital's spot at its very strike."""
    terms, spot, exercise = book.terms, book.market.spot, compact(book.terms.exercise)
    unseen = (exercise == BERMUDAN_TODAY) | ((exercise == AMERICAN) & (compact(terms.payout) != VANILLA))
    if not np.count_nonzero(unseen):
        return
    alive = (terms.knock_in == 0) | past_barriers(terms, spot)
    exercised = unseen & alive & (found.price > 0.0) & (found.price == payoffs(terms, spot))
    for values in found.greeks.values():
        values[exercised] = 0.0
    found.greeks["delta"][exercised] = np.where(terms.payout == VANILLA, terms.side, terms.payout == ASSET)[exercised]


def _with_no_negative_gamma(book: Book, found: Prices) -> None:
    """Under a linear drift, calls and puts are convex in the spot, so a gamma below 0 is noise."""
    gamma = found.greeks["gamma"]
    if not np.count_nonzero(negative := gamma < 0.0):
        return
    terms, market = book.terms, book.market
    convex = models_with("linear_drift", market.model) & (terms.payout == VANILLA) & with_only(book)
    gamma[negative & convex & ((market.schedule == 0) | (terms.side > 0) | (gamma * market.spot > CONCAVE))] = 0.0


def _blank_where_undefined(book: Book, found: Prices) -> None:
    model = compact(book.market.model)
    no_price, no_sigma = np.isnan(found.price), ~models_with("has_sigma", model) & (model != LOCAL)
    if np.count_nonzero(no_price) or np.count_nonzero(no_sigma):
        for name, values in found.greeks.items():
            values[no_price | (no_sigma & (name in ("vega", "vanna", "volga")))] = np.nan


def finish(book: Book, found: Prices) -> Prices:
    if found.greeks:
        with np.errstate(all="ignore"):  # A row that is still open holds no figures.
            _as_the_payoff(book, found)
            _with_no_negative_gamma(book, found)
        _blank_where_undefined(book, found)
    return found
