"""A book after a move of the market."""

import dataclasses
from typing import Any

import numpy as np

from gpu_tree._analytics.passing import walked
from gpu_tree._core.columns import compact
from gpu_tree._core.limits import MAX_GROWTH
from gpu_tree._core.portable import Floats, Mask
from gpu_tree._io.parse.spelling import DAYS_A_YEAR
from gpu_tree._market.periods import SAME_TIME, added_up, after_dividends
from gpu_tree._market.shifts import shift_sigma, shift_surfaces, shift_time
from gpu_tree._models import LOCAL, yield_follows_rate
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import AMERICAN, BERMUDAN, BERMUDAN_TODAY, IN_A_WINDOW, LOCKED_OUT
from gpu_tree._products.rules.barriers import past_barriers
from gpu_tree._products.rules.payoff import payoffs

# A little under a day, so that yesterday's fixing is not today's, however its time was rounded.
LAST_DAY = 0.9


def moves_as_a_whole(book: Book) -> Mask:
    """The rows whose volatility is a curve or a local surface. They are `moved` by one `sigma_move` at a time."""
    return book.market.curved | (book.market.model == LOCAL)


def _spots_after(book: Book, years: Any) -> Floats:
    """An option's spot falls by the dividends up to its expiry. One that is knocked, or absorbed, stays so."""
    terms, spot = book.terms, book.market.spot
    horizon = np.where(terms.are_stock(), years, np.minimum(years, terms.maturity))
    later = after_dividends(book.structures.periods, book.market.schedule, horizon, spot)
    decided = past_barriers(terms, spot) & (terms.knock_in == 0) | (spot >= terms.absorb_upper)
    return np.where(decided, spot, np.maximum(later, terms.absorb_lower))


def paid_within(book: Book, days: Floats) -> Floats:
    """To each row that is stock or has clauses, within each of its `days`."""
    paid, rows = np.zeros(days.shape), np.flatnonzero(book.terms.are_stock() | (book.terms.contract > 0))
    each, years = book.take(np.repeat(rows, days.shape[1])), days[rows].ravel() / DAYS_A_YEAR
    dividends = (each.market.spot - _spots_after(each, years)) * each.terms.are_stock()
    paid[rows] = (dividends + walked(each, years)[1] * (years > 0.0)).reshape(len(rows), days.shape[1])
    return paid


def moved(book: Book, sigma_move: Any, rate_move: Any, days: float) -> tuple[Book, dict[str, Mask]]:
    """The moved book, and the reasons why some of its rows make no sense. An expired option is worth its payoff.

    Either move may have a place for each row.
    """
    years = days / DAYS_A_YEAR
    if book.structures.contracts:
        book, paid = walked(book, years)
        # With no time to pass, what is paid today stays in the price.
        book = book if years else book.with_stored(book.stored, rebate=book.terms.rebate + paid)
    terms, market, shared = book.terms, book.market, book.structures
    yield_move = rate_move * yield_follows_rate(compact(market.model), compact(market.parameter0))
    market = market.replace(rate=market.rate + rate_move, dividend_yield=market.dividend_yield + yield_move)
    reasons = {"the moved rate is past the limit": np.abs(market.rate) * terms.maturity > MAX_GROWTH}
    if shared.smiles:
        market = market.replace(smile_spot=market.spot)
    if np.any(sigma_move):
        market, shared, more = shift_sigma(market, shared, sigma_move)
        reasons |= {reason: rows & ~terms.are_stock() & (sigma_move != 0) for reason, rows in more.items()}
    if years:
        later = _spots_after(book, years)
        # A knock-in that was hit is the plain option, wherever its dividends take the spot.
        hit = past_barriers(terms, market.spot) & (terms.knock_in == 1)
        terms = terms.replace(lower_barrier=np.where(hit, later, terms.lower_barrier)) if hit.any() else terms
        market = market.replace(spot=later)
    return aged(Book(terms, market, shared), years, sigma_move), reasons


def aged(book: Book, years: float, surface_move: Any = 0.0) -> Book:
    """At the same spots, with every date where it was. Local volatilities rise by `surface_move`."""
    terms, market, shared = book.terms, book.market, book.structures
    if years:
        before = market.schedule
        market, shared = shift_time(market, shared, years)
        if np.count_nonzero((exercise := compact(terms.exercise)) >= BERMUDAN):
            passed, own = market.schedule - 1, shared.periods
            today = (market.schedule > before) & (own["time"][passed] > -SAME_TIME) & (own["exercise"][passed] == 1)
            exercise = np.where(exercise >= BERMUDAN, np.where(today, BERMUDAN_TODAY, BERMUDAN), exercise)
        if np.count_nonzero(locked := exercise == LOCKED_OUT):
            exercise = np.where(locked & (shared.periods["unlocked"][market.schedule] == 1), AMERICAN, exercise)
        left = terms.maturity - years
        terms = terms.replace(exercise=exercise, maturity=np.where(left > SAME_TIME, left, 0.0))
        if shared.contracts:
            shared = dataclasses.replace(shared, contracts=book.stored.later(years))
        if np.count_nonzero(windows := terms.have_windows()):
            # A window that has opened stays one, however long it lasts, until `at_spots` has looked at it.
            start = np.where(windows, np.maximum(terms.barrier_start - years, -SAME_TIME), 0.0)
            terms = terms.replace(
                barrier_start=np.where(windows & (start == 0.0), -SAME_TIME, start),
                barrier_end=terms.barrier_end - years,
            )
    if shared.surfaces and (years or np.any(surface_move)) and (local := market.model == LOCAL).any():
        shared = shift_surfaces(shared, np.unique(market.table_start[local]), surface_move, years)
    return Book(terms, market, shared)


def passed_fixings(book: Book, days: float) -> Mask:
    """For each row, whether a barrier date passes before the last day, and whether one falls on that day."""
    periods, first = book.structures.periods, book.market.schedule
    horizon = np.minimum(days / DAYS_A_YEAR, book.terms.maturity)
    terms, eve = book.terms, horizon - LAST_DAY / DAYS_A_YEAR

    def looks_until(times: Floats) -> Floats:
        before = added_up(periods, first, terms.barrier_start - 2.0 * SAME_TIME, periods["watch"])
        return added_up(periods, first, np.minimum(times, terms.barrier_end), periods["watch"]) - before

    early = np.maximum(looks_until(eve), 0.0)
    opened = (
        (terms.dated == IN_A_WINDOW)
        & (terms.barrier_start <= np.maximum(horizon - SAME_TIME, 0.0))
        & (terms.barrier_end >= 0.0)
    )
    return np.column_stack([(early > 0) | opened, looks_until(horizon) > early])


def at_spots(book: Book, fixings: Mask, spots: Floats) -> tuple[Book, Mask]:
    """Each contract at each of its spots in turn, and which of those lie beyond an absorbing level.

    `spots` has a row for each contract. What has happened to a contract stays so: a move revives no knocked
    option, and frees no absorbed spot.
    """
    rows = np.repeat(np.arange(len(book)), spots.shape[1])
    each = book.take(rows)
    terms, today = each.terms, each.market.spot
    stuck = (today <= terms.absorb_lower) | (today >= terms.absorb_upper)
    spots = np.where(stuck, today, spots.ravel())
    earlier = ((terms.dated == 0) | fixings[rows, 0]) & terms.outside_barriers(today)
    now = ~earlier & fixings[rows, 1] & terms.outside_barriers(spots)
    if (knocked := earlier | now).any():
        last_chance = now & (terms.exercise == AMERICAN) & (terms.knock_in == 0)
        # A barrier that is always watched, and lies at the spot, marks an option as knocked.
        terms = terms.replace(
            rebate=np.where(last_chance, np.maximum(terms.rebate, payoffs(terms, spots)), terms.rebate),
            dated=np.where(knocked, 0, terms.dated),
            barrier_start=np.where(knocked, 0.0, terms.barrier_start),
            barrier_end=np.where(knocked, np.inf, terms.barrier_end),
            lower_barrier=np.where(knocked, spots, terms.lower_barrier),
            upper_barrier=np.where(knocked, np.inf, terms.upper_barrier),
        )
    beyond = (spots < terms.absorb_lower) | (spots > terms.absorb_upper)
    return Book(terms, each.market.replace(spot=spots), book.structures), beyond
