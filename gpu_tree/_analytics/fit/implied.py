"""The surface fitter's other view: its prices, read as implied volatilities.

Each quote's own implied volatility takes out early exercise and dividends, once and for all. What is fitted is then a
chain of Europeans on the forward with those volatilities, for which the forward equation needs no correction.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_tree._analytics.fit.carry import Carry
from gpu_tree._analytics.fit.chain import Chain
from gpu_tree._analytics.fit.surface import SurfaceFit
from gpu_tree._core.errors import InputError
from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._market.points import call_prices
from gpu_tree._market.smiles import Smiles
from gpu_tree._market.state import MarketColumns, Structures
from gpu_tree._pricers.search.black import black_deviations
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import AMERICAN, EUROPEAN

# Given some of the chain's rows and keywords, it gives the sigma that each one's quote implies.
Inverter = Callable[[Ints, dict[str, Any]], Floats]
CARRY_ROUNDS = 2
# A smile's points go as far as an option is worth this share of the forward, and are every so many of the equation's.
LEAST_PRICE, STRIKES_A_POINT = 1e-9, 2


def _settle_carry(chain: Chain, carry: Carry, invert: Inverter) -> None:
    """Each pair is priced at the volatility of its side that is out of the money."""
    for _ in range(CARRY_ROUNDS * (carry.early and len(carry.times) > 0)):
        cheaper = np.where(chain.mid[carry.calls] < chain.mid[carry.puts], carry.calls, carry.puts)
        sigma = invert(cheaper, carry.parameters())
        carry.improve({"sigma": np.nan_to_num(sigma, nan=0.2)}, 2)
    carry.smooth()


def _as_europeans(chain: Chain, rows: Ints, sigma: Floats) -> Chain:
    """On a forward that stays at the spot, with no interest."""
    book, places = chain.book.take(rows), np.log(chain.cash / chain.asset)[rows]
    put, variances = book.terms.side < 0, sigma**2 * book.terms.maturity
    # A put is a call at the opposite place, which keeps a small price's digits.
    mid = chain.spot * np.where(put, np.exp(places), 1.0) * call_prices(np.where(put, -places, places), variances)
    terms = book.terms.replace(strike=chain.spot * np.exp(places), exercise=EUROPEAN)
    plain = Book(terms, MarketColumns(len(rows), {"spot": chain.spot}), Structures())
    europeans = dataclasses.replace(
        chain, book=plain, mid=mid, half_spread=(chain.half_spread * chain.spot / chain.asset)[rows]
    )
    europeans.unbid = chain.unbid[rows]
    return europeans


def _points(strikes: Floats, calls: Floats) -> tuple[Floats, Floats]:
    """The strikes that are kept, and their deviations. Both arrays are over the forward."""
    # Parity is taken from the equation's own line at low strikes, so that a small put keeps its digits.
    cheaper = np.where(strikes < 1.0, calls - calls[0] + (strikes - strikes[0]), calls)
    money = int(np.abs(strikes - 1.0).argmin())
    faint = np.flatnonzero(~(cheaper > LEAST_PRICE))
    # The equation holds its two ends to their limits, which spoils the strikes near them.
    spoilt = len(strikes) // 20
    first, end = faint[faint < money].max(initial=spoilt) + 1, faint[faint > money].min(initial=len(strikes) - spoilt)
    kept = np.arange(first + (money - first) % STRIKES_A_POINT, end, STRIKES_A_POINT)
    deviations = np.empty(len(kept))
    black_deviations(np.abs(np.log(strikes[kept])), cheaper[kept] / np.minimum(strikes[kept], 1.0), deviations)
    return strikes[kept][deviations > 0.0], deviations[deviations > 0.0]


def fit_implied(chain: Chain, carry: Carry, used: Mask, invert: Inverter, tick: Callable[[], object]) -> Smiles:
    _settle_carry(chain, carry, invert)
    rows = np.flatnonzero(used)
    sigma = invert(rows, carry.parameters())
    # A quote that is too small for a tree to invert is too small for early exercise to matter.
    sigma = np.where(np.isnan(sigma) & chain.unbid[rows], chain.black_volatility(chain.mid)[rows], sigma)
    rows, sigma = rows[sigma > 0.0], sigma[sigma > 0.0]
    if chain.unbid[rows].all():
        raise InputError(
            "Too few quotes can be used: none with a bid implies a volatility. Check the spot and the rate."
        )
    europeans = _as_europeans(chain, rows, sigma)
    fit = SurfaceFit(europeans, Carry(europeans, False), np.ones(len(rows), bool))
    forwards, points = (chain.strike * chain.asset / chain.cash)[rows], []
    for time, own, calls in zip(fit.times, fit.slices, fit.fit_rows(tick)[1], strict=True):
        strikes, deviations = _points(fit.equation.strikes / chain.spot, calls / chain.spot)
        forward = float(np.median(forwards[own]))
        points.append(np.broadcast_arrays(time, forward * strikes, deviations / np.sqrt(time), forward))
    maturities, strikes, volatilities, forwards = np.concatenate(points, axis=1)
    exercise = "american" if (chain.book.terms.exercise[used] == AMERICAN).any() else "european"
    return Smiles(maturities, strikes, volatilities, forwards, exercise)
