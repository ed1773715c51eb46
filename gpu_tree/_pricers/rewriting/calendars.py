"""Price a book that is on a trading calendar. Two periods a day are slow to sweep, so many rows get a smoothed one.

Near its exercise boundary, or if it ends between two closes, a row may keep its first sessions and its last. Where
`tol` leaves no room for the error of smoothing, it keeps them all. Either way it then goes to the general lattice,
since a step side by side needs some variance.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._market.periods import SAME_TIME, schedule_numbers
from gpu_tree._market.sessions import DAY, SESSIONS_A_YEAR
from gpu_tree._market.smoothing import Style, smoothed
from gpu_tree._models import BACHELIER, CIR, models_with
from gpu_tree._pricers.rewriting.blur import paid_within, smoothing_errors
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import AMERICAN, LOCKED_OUT, VANILLA
from gpu_tree._products.rules.payoff import payoffs

Route = Callable[[Book, Options, Floats], Prices]
# Smoothing may take this share of the error allowed. The lattice's own is independent of it, so their squares add.
MOST_BLUR = 0.9
# A time value under this many days of what exercise earns is near the boundary.
NEAR_DAYS = 15.0
KEPT_SESSIONS, SOON = 8, 7 * DAY
# A row is surely exercised if, smoothed, it still is after a move of this many sessions' deviation.
MARGIN_SESSIONS = 2.0


def has_calendar(book: Book) -> bool:
    return len(book.structures.periods) > 1 and bool((book.structures.periods["pace"] != 1.0).any())


def rescheduled(book: Book, style: Style) -> Book:
    """Each distinct schedule and maturity gets a smoothed schedule of its own."""
    pairs, pair_of_row = np.unique(book.market.schedule + 1j * book.terms.maturity, return_inverse=True)
    periods, starts = smoothed(book.structures.periods, pairs.real.astype(np.int64), pairs.imag.copy(), style)
    market = book.market.replace(schedule=starts[pair_of_row])
    return Book(book.terms, market, dataclasses.replace(book.structures, periods=periods))


def _with_finer_first_sessions(book: Book) -> Book:
    """An event, at which nothing happens, gets them finer nodes. Without those, a lattice can miss the gain from
    waiting for a close, and take the row as exercised."""
    periods = book.structures.periods.copy()
    closes = np.flatnonzero((periods["pace"][:-1] > 0.0) & (periods["pace"][1:] == 0.0))
    closes = closes[np.isfinite(periods["time"][closes])]
    schedules = schedule_numbers(periods)[closes]
    periods["event"][closes[np.arange(len(closes)) - np.searchsorted(schedules, schedules) == KEPT_SESSIONS - 1]] = 1
    return Book(book.terms, book.market, dataclasses.replace(book.structures, periods=periods))


def _surely_exercised(book: Book, options: Options, pricer: Route) -> Mask:
    """The book is smoothed."""
    market, sessions = book.market, np.maximum(book.trading_years() * SESSIONS_A_YEAR, MARGIN_SESSIONS)
    move = -book.terms.side * book.deviations() * np.sqrt(MARGIN_SESSIONS / sessions)
    spot = np.where(market.model == BACHELIER, market.spot + move, market.spot * np.exp(np.clip(move, -9.0, 9.0)))
    price = pricer(
        book.with_market(spot=spot), dataclasses.replace(options, greeks=False), np.full(len(book), options.tol)
    )
    return (price.price <= payoffs(book.terms, spot)) & (price.price > 0.0)


def _can_be_smoothed(book: Book) -> Mask:
    terms = book.terms
    plain = ~terms.have_levels() & (terms.penalty == np.inf) & (book.trading_years() > SAME_TIME)
    plain &= (terms.payout == VANILLA) | ~np.isin(terms.exercise, (AMERICAN, LOCKED_OUT))
    return plain & (book.market.model != CIR)


def price_on_calendar(book: Book, options: Options, tol: Floats, pricer: Route) -> Prices:
    terms, market, found = book.terms, book.market, Prices.open(len(book), options)
    blur, payoff = smoothing_errors(book), payoffs(terms, market.spot)
    allowed = tol * np.maximum(np.abs(market.spot), book.deviations() * (market.model == BACHELIER))
    plain = _can_be_smoothed(book) & (allowed > 0.0) & options.uses_row_pricers

    def price(rows: Ints, some: Book, error: Floats) -> None:
        found.fill(rows, pricer(some, options, tol[rows] * np.sqrt(1.0 - (error[rows] / allowed[rows]) ** 2)))
        found.error[rows] = np.hypot(found.error[rows], error[rows])

    done = plain & (blur.smoothed <= MOST_BLUR * allowed)
    error, tempted = np.where(done, blur.smoothed, 0.0), blur.earnings > 0.0
    # Under these models only the total variance counts between two dates.
    by_totals = done & ~tempted & (models_with("geometric", market.model) | (market.model == BACHELIER))
    if len(rows := np.flatnonzero(by_totals)):
        price(rows, rescheduled(book.take(rows), Style(fitted=False)), error)
    if len(rows := np.flatnonzero(plain & ~by_totals & (done | (payoff > 0.0)))):
        some = rescheduled(book.take(rows), Style(fitted=True))
        price(rows, some, error)
        time_value = found.price - payoff
        # A put may be near its boundary once a dividend that is soon has been paid.
        near = time_value - (terms.side < 0.0) * paid_within(book, SOON) < NEAR_DAYS * blur.earnings
        done[rows] &= ~(near & (payoff > 0.0) & tempted)[rows]
        if (exercised := ((payoff > 0.0) & (time_value <= 0.0) & (terms.exercise == AMERICAN))[rows]).any():
            done[rows[exercised]] = _surely_exercised(some.take(exercised), options, pricer)
    if done.all():
        return found
    book = _with_finer_first_sessions(book)
    if len(rows := np.flatnonzero(plain & ~done & (blur.with_ends_kept <= MOST_BLUR * allowed))):
        price(rows, rescheduled(book.take(rows), Style(fitted=True, kept_sessions=KEPT_SESSIONS)), blur.with_ends_kept)
        done[rows] = True
    if len(rows := np.flatnonzero(~done)):
        found.fill(rows, pricer(book.take(rows), options, tol[rows]))
    return found
