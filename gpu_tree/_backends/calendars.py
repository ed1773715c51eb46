"""Price a book that is on a trading calendar. Two periods a day are slow to sweep, so many rows get a smoothed one.

Near its exercise boundary a row keeps the coming sessions. Where `tol` leaves no room for the error of smoothing, it
keeps them all. Either way it then goes to the general lattice, since a step side by side needs some variance.
"""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from gpu_tree._backends.results import Prices
from gpu_tree._core.portable import Floats, Ints, Mask, Table
from gpu_tree._market.periods import BLANK_SCHEDULE, SAME_TIME, period_holding
from gpu_tree._market.sessions import DAY, SESSIONS_A_YEAR
from gpu_tree._market.smoothing import smoothed, smoothed_later
from gpu_tree._models import BACHELIER, CIR, models_with
from gpu_tree._pricers.blur import paid_within, smoothing_errors
from gpu_tree._pricers.options import Options
from gpu_tree._pricers.rules.payoff import payoffs
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import AMERICAN, LOCKED_OUT, VANILLA

Pricer = Callable[[Book, Options, Floats], Prices]
# Smoothing may take this share of the error allowed. The lattice's own is independent of it, so their squares add.
MOST_BLUR = 0.9
# A time value under this many days of what exercise earns is near the boundary.
NEAR_DAYS = 15.0
KEPT_SESSIONS, SOON = 8, 7 * DAY
# A row is surely exercised if, smoothed, it still is after a move of this many sessions' deviation.
MARGIN_SESSIONS = 2.0


def has_calendar(book: Book) -> bool:
    return len(book.structures.periods) > 1 and bool((book.structures.periods["pace"] != 1.0).any())


def rescheduled(book: Book, change: Callable[[Table, float], Table]) -> Book:
    """Each distinct schedule and maturity gets a changed schedule of its own."""
    periods, parts = book.structures.periods, [BLANK_SCHEDULE]
    pairs, pair_of_row = np.unique(book.market.schedule + 1j * book.terms.maturity, return_inverse=True)
    firsts, maturities = pairs.real.astype(np.int64), pairs.imag
    lasts = period_holding(periods, firsts, maturities - SAME_TIME)
    for first, last, maturity in zip(firsts.tolist(), lasts.tolist(), maturities.tolist(), strict=True):
        parts.append(change(periods[first : last + 1], maturity))
    starts = np.cumsum([len(part) for part in parts[:-1]])
    market = book.market.replace(schedule=starts[pair_of_row])
    return Book(book.terms, market, dataclasses.replace(book.structures, periods=np.concatenate(parts)))


def _surely_exercised(book: Book, options: Options, pricer: Pricer) -> Mask:
    """The book is smoothed."""
    market, sessions = book.market, np.maximum(book.trading_years() * SESSIONS_A_YEAR, MARGIN_SESSIONS)
    move = -book.terms.side * book.deviations() * np.sqrt(MARGIN_SESSIONS / sessions)
    spot = np.where(market.model == BACHELIER, market.spot + move, market.spot * np.exp(np.clip(move, -9.0, 9.0)))
    price = pricer(
        book.with_market(spot=spot), dataclasses.replace(options, greeks=False), np.full(len(book), options.tol)
    )
    return (price.price <= payoffs(book.terms, spot)) & (price.price > 0.0)


def price_on_calendar(book: Book, options: Options, tol: Floats, pricer: Pricer) -> Prices:
    terms, market, found = book.terms, book.market, Prices.open(len(book), options)
    blur, earnings = smoothing_errors(book)
    payoff = payoffs(terms, market.spot)
    allowed = tol * np.maximum(np.abs(market.spot), book.deviations() * (market.model == BACHELIER))
    plain = ~terms.have_levels() & (terms.penalty == np.inf) & (book.trading_years() > SAME_TIME) & (allowed > 0.0)
    plain &= (market.model != CIR) & ((terms.payout == VANILLA) | ~np.isin(terms.exercise, (AMERICAN, LOCKED_OUT)))
    has_room = plain & (blur <= MOST_BLUR * allowed)
    blur = np.where(has_room, blur, 0.0)

    def price(rows: Ints, some: Book) -> None:
        found.fill(rows, pricer(some, options, tol[rows] * np.sqrt(1.0 - (blur[rows] / allowed[rows]) ** 2)))
        found.error[rows] = np.hypot(found.error[rows], blur[rows])

    # Under these models only the total variance counts between two dates.
    by_totals = has_room & (earnings == 0.0) & (models_with("geometric", market.model) | (market.model == BACHELIER))
    if len(rows := np.flatnonzero(by_totals)):
        price(rows, rescheduled(book.take(rows), partial(smoothed, fitted=False)))
    done = has_room.copy()
    if len(rows := np.flatnonzero(plain & ~by_totals & (has_room | (payoff > 0.0)))):
        some = rescheduled(book.take(rows), partial(smoothed, fitted=True))
        price(rows, some)
        time_value = found.price - payoff
        # A put may be near its boundary once a dividend that is soon has been paid.
        near = time_value - (terms.side < 0.0) * paid_within(book, SOON) < NEAR_DAYS * earnings
        done[rows] &= ~(near & (payoff > 0.0) & (earnings > 0.0))[rows]
        if (exercised := ((payoff > 0.0) & (time_value <= 0.0) & (terms.exercise == AMERICAN))[rows]).any():
            done[rows[exercised]] = _surely_exercised(some.take(exercised), options, pricer)
    if len(rows := np.flatnonzero(has_room & ~done)):
        price(rows, rescheduled(book.take(rows), partial(smoothed_later, sessions=KEPT_SESSIONS)))
    if len(rows := np.flatnonzero(~has_room & ~done)):
        found.fill(rows, pricer(book.take(rows), options, tol[rows]))
    return found
