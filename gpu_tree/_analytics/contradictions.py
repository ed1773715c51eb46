"""Quotes that contradict the market that they came with."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpu_tree._core.errors import InputError
from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.checks.quotes import Quotes
from gpu_tree._io.parse.closing import EPOCH, SECONDS_A_DAY
from gpu_tree._io.vendors.habits import fill_from_symbols
from gpu_tree._io.vendors.holidays import SATURDAY, SUNDAY, is_us_holiday
from gpu_tree._io.vendors.names import QUOTE_COLUMNS
from gpu_tree._io.vendors.roots import Fact
from gpu_tree._models import BLACK, models_with
from gpu_tree._pricers.search.black import black_deviations, present_values
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import EUROPEAN

# Pairs are compared among this many quotes at most: those that expire first, with strikes this near the spot.
MOST_QUOTES, NEAR_THE_MONEY = 2000, 0.1
PAIRS_COMPARED, FEWEST_PAIRS = 7, 2
# A spot may be off by this share, and by this much a year if no yield is given.
SPOT_SLACK, UNKNOWN_YIELD = 1e-3, 0.04
# Volatilities that listed options seldom leave, and those of a coin.
USUAL, USUAL_FOR_A_COIN = (0.02, 3.0), (0.15, 2.5)
QUIETEST_COIN, CHEAPEST_COIN = 0.08, 20.0
SAMPLED_QUOTES = 200


def check_stamp(inputs: Inputs) -> None:
    """A date that the caller typed is taken as meant."""
    if inputs.spelling.calendar:  # No variance accrues while the market is closed.
        return
    given = inputs.columns.get("valuation_date")
    from_the_clock = isinstance(given, str) and given.strip().casefold() in ("today", "now")
    fill_from_symbols(inputs)
    if not (from_the_clock or "valuation_date" in inputs.labels) or "expiry" not in inputs.columns:
        return

    def days_in(name: str) -> Floats:
        return inputs.dates(name)[0] // SECONDS_A_DAY

    def dates_among(days: Floats) -> dict[float, dt.date]:
        return {day: EPOCH.date() + dt.timedelta(day) for day in pd.unique(days[np.isfinite(days)])}

    # A market that has expiries on Sundays trades all week.
    if any(date.weekday() == SUNDAY for date in dates_among(days_in("expiry")).values()):
        return
    days, header = days_in("valuation_date"), inputs.labels.get("valuation_date", "valuation_date")
    weekends, holidays = (
        np.isin(days, [day for day, date in dates_among(days).items() if is_shut(date)])
        for is_shut in (lambda date: date.weekday() >= SATURDAY, is_us_holiday)
    )
    if header not in inputs.kept and (weekends | holidays).any():
        shut = weekends & ~inputs.listings.having(Fact.ALL_WEEK) | holidays & inputs.listings.having(Fact.US_CONTRACT)
        inputs.refuse(
            shut,
            "valuation_date",
            "Nothing traded that day. If the quotes are from the last close, give its time as valuation_date (--set "
            f"valuation_date=...). If they are from then, pass keep=[{header!r}] (--keep {header}).",
        )


@dataclass
class _Sample:
    """Some plain quotes on traded assets, with today's worth of the spot and of the strike at maturity."""

    spot: Floats
    strike: Floats
    maturity: Floats
    side: Floats
    early: Mask
    has_yield: Mask
    asset: Floats
    cash: Floats
    price: Floats
    half_spread: Floats


def _sample(book: Book, chosen: Ints, rows: Ints, quotes: Quotes) -> _Sample:
    book = book.take(chosen)
    c, model = book.terms, book.market.model
    usable = (
        c.are_plain() & (c.maturity > 0) & (book.market.spot > 0) & (c.strike > 0) & (quotes.price[rows[chosen]] > 0)
    )
    usable &= models_with("has_yield", model) | (model == BLACK)
    book, rows = book.take(usable), rows[chosen[usable]]
    c, spot, values = book.terms, book.market.spot, present_values(book)
    return _Sample(
        spot,
        c.strike,
        c.maturity,
        c.side,
        c.exercise != EUROPEAN,
        book.market.model != BLACK,
        values[:, 0],
        values[:, 1] * c.strike,
        quotes.price[rows],
        np.nan_to_num(0.5 * (quotes.ask[rows] - quotes.bid[rows])),
    )


def _typical_volatility(some: _Sample, scale: Floats | float) -> float:
    """The median, were the prices multiplied by `scale`. A price past a bound counts as 0 or as infinite."""
    share = (some.price * scale - np.maximum(some.side * (some.asset - some.cash), 0.0)) / np.minimum(
        some.asset, some.cash
    )
    deviations = np.empty(len(share))
    black_deviations(np.abs(np.log(some.asset / some.cash)), share, deviations)
    deviations = np.where(share >= 1.0, np.inf, np.nan_to_num(deviations))
    return float(np.sort(deviations / np.sqrt(some.maturity))[len(share) // 2])


def _other_unit(some: _Sample) -> str | None:
    if not len(some.price):
        return None
    if some.price.max() < 1.0 and some.spot.min() > CHEAPEST_COIN:
        in_coins = _typical_volatility(some, some.spot)
        if _typical_volatility(some, 1.0) < QUIETEST_COIN and USUAL_FOR_A_COIN[0] < in_coins < USUAL_FOR_A_COIN[1]:
            return (
                "The premiums look like shares of the spot, as a coin's options are quoted: that would give a "
                f"volatility near {in_coins:.0%}. If so, multiply them by the spot."
            )
    if len(some.price) > 1 and _typical_volatility(some, 1.0) == np.inf:
        if USUAL[0] < (a_share := _typical_volatility(some, 0.01)) < USUAL[1]:
            return (
                "The premiums look like cents, or like the price of a contract on 100 shares: that would give a "
                f"volatility near {a_share:.0%}. If so, divide them by 100."
            )
    return None


def _other_spots(some: _Sample) -> Iterator[tuple[float, float]]:
    """Each spot that its quotes contradict, with the one that they imply.

    Call less put is the spot less the strike, in today's worth. Early exercise widens that to a range.
    """
    order = np.lexsort((some.side, some.strike, some.maturity, some.spot))
    puts, calls = order[:-1], order[1:]
    paired = some.side[puts] < some.side[calls]
    for column in (some.spot, some.maturity, some.strike, some.asset):
        paired &= column[puts] == column[calls]
    puts, calls = puts[paired], calls[paired]
    spot, asset, cash, strike = (column[calls] for column in (some.spot, some.asset, some.cash, some.strike))
    early, difference = some.early[calls] | some.early[puts], some.price[calls] - some.price[puts]
    least = asset - np.where(early, np.maximum(strike, cash), cash)
    most = np.where(early, np.maximum(spot, asset), asset) - cash
    slack = some.half_spread[calls] + some.half_spread[puts] + SPOT_SLACK * spot
    too_low = difference < least - slack - UNKNOWN_YIELD * some.has_yield[calls] * some.maturity[calls] * spot
    off = (difference > most + slack).astype(int) - too_low
    for level in np.unique(spot[off != 0]):
        own = np.flatnonzero(spot == level)
        own = own[some.maturity[calls[own]] == some.maturity[calls[own[0]]]]
        own = own[np.argsort(np.abs(strike[own] - level))[:PAIRS_COMPARED]]
        if len(own) >= FEWEST_PAIRS and abs(off[own].mean()) > 0.6:
            yield level, np.median((difference + cash - asset)[own]) + level


def refuse_other_units(inputs: Inputs, book: Book, rows: Ints, quotes: Quotes) -> None:
    """`rows` are the book's places in the input."""
    header = next((inputs.labels.get(name, name) for name in QUOTE_COLUMNS if name in inputs.columns), None)
    if header in inputs.kept:
        return
    with np.errstate(all="ignore"):
        doubt = _other_unit(_sample(book, np.arange(0, len(book), len(book) // SAMPLED_QUOTES + 1), rows, quotes))
    if doubt:
        raise InputError(f"{doubt} If they are as meant, pass keep=[{header!r}] (--keep {header}).")


def refuse_other_spots(inputs: Inputs, book: Book, rows: Ints, quotes: Quotes) -> None:
    """A yield that is stated settles it, since one can explain any forward."""
    c, spot = book.terms, book.market.spot
    if not len(book) or c.side.min() == c.side.max():
        return
    unstated = (inputs.empty("dividend_yield") & inputs.empty("borrow_rate"))[rows]
    near = np.flatnonzero(unstated & (np.abs(c.strike - spot) < NEAR_THE_MONEY * spot))
    if len(near) > MOST_QUOTES:
        near = near[np.argpartition(c.maturity[near], MOST_QUOTES)[:MOST_QUOTES]]
    with np.errstate(all="ignore"):
        contradicted = list(_other_spots(_sample(book, near, rows, quotes)))
    for level, implied in contradicted:
        inputs.refuse(
            np.isin(np.arange(inputs.count), rows[unstated & (spot == level)]),
            "spot",
            f"The first expiry's calls and puts imply {implied:.5g}. If the spot is from another time than the quotes, "
            "give that one (--set spot=...). If a dividend or the rate explains the gap, give that. To go on as it "
            "is, state a dividend_yield, even of 0.",
        )
