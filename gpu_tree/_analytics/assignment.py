"""Which options their holders do best to exercise before the next open, at today's spot, and what that right adds."""

import dataclasses

import numpy as np

from gpu_tree._analytics.moves import moved
from gpu_tree._core.portable import Floats, Mask
from gpu_tree._io.parse.spelling import DAYS_A_YEAR
from gpu_tree._market.periods import SAME_TIME
from gpu_tree._pricers.packing.records import PRICED
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.route import price_book
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import AMERICAN, BERMUDAN_TODAY, EUROPEAN
from gpu_tree._products.rules.barriers import past_barriers
from gpu_tree._products.rules.payoff import payoffs

# Two values are the same if they differ by less than this share of the error allowed.
SAME_VALUE = 0.1


def held_to_the_end(book: Book) -> Book:
    periods = book.structures.periods.copy()
    periods["exercise"] = 0
    return Book(
        book.terms.replace(exercise=EUROPEAN), book.market, dataclasses.replace(book.structures, periods=periods)
    )


def premiums(book: Book, price: Floats, options: Options) -> tuple[Floats, Mask]:
    """What the right to exercise early adds to each price, and the rows whose European falls short of `tol`."""
    rows = np.flatnonzero((book.terms.exercise != EUROPEAN) & (book.terms.maturity > 0))
    found = price_book(held_to_the_end(book.take(rows)), dataclasses.replace(options, greeks=False))
    european, short = price.copy(), np.zeros(len(book), bool)
    european[rows], short[rows] = found.price, found.outcome != PRICED
    return np.where(book.terms.contract > 0, np.nan, np.maximum(price - european, 0.0)), short


def _after_dividends(book: Book, horizon: Floats) -> tuple[Floats, Floats]:
    """The spot after the dividends up to the horizon, and the time of the last of them, or 0."""
    periods, place = book.structures.periods, book.market.schedule.copy()
    spot, last = book.market.spot.copy(), np.zeros(len(book))
    while len(rows := np.flatnonzero(periods["time"][place] <= horizon)):
        ending = periods[place[rows]]
        spot[rows] = np.maximum(spot[rows] * (1.0 - ending["share"]) - ending["cash"], 0.0)
        last[rows] = np.where((ending["share"] > 0) | (ending["cash"] > 0), ending["time"], last[rows])
        place[rows] += 1
    return np.maximum(spot, book.terms.absorb_lower), last


def exercise_tonight(book: Book, price: Floats, night: Floats, options: Options) -> Mask:
    """`night` has two times a row: see `years_to_next_day`."""
    options = dataclasses.replace(options, greeks=False, progress=False)
    terms, spot = book.terms, book.market.spot
    payoff, same = payoffs(terms, spot), SAME_VALUE * options.tol * np.abs(spot)
    paying = (payoff > 0) & (past_barriers(terms, spot) == (terms.knock_in == 1)) & ~terms.are_stock()
    now = paying & (terms.maturity < night[:, 0] - SAME_TIME)
    free = paying & ~now & ((terms.exercise == AMERICAN) | (terms.exercise == BERMUDAN_TODAY))

    # An option that is worth just its payoff is exercised, unless holding it to the end is as good.
    if len(rows := np.flatnonzero(free & (price <= payoff + same))):
        now[rows] = payoff[rows] > price_book(held_to_the_end(book.take(rows)), options).price + same[rows]

    # A call is exercised just before the spot drops, if it is worth less than its payoff afterwards.
    calls = np.flatnonzero(free & ~now & (terms.side > 0) & (terms.exercise == AMERICAN) & (book.market.schedule > 0))
    horizon = np.minimum(night[:, 1], terms.maturity) + SAME_TIME
    dropped, last = _after_dividends(book.take(calls), horizon[calls])
    for time in np.unique(last[last > 0]):
        rows = calls[last == time]
        later = moved(book.take(rows), 0.0, 0.0, time * DAYS_A_YEAR)[0].with_market(spot=dropped[last == time])
        now[rows] = payoff[rows] > price_book(later, options).price + same[rows]
    return now
