"""How far a call's or a put's price may move when its trading calendar is smoothed.

It moves only if it can be exercised between dates, and then by a share of what exercise earns in a day. The shares
were measured against the whole schedule, and cover about 19 rows in 20. The worst was twice as far off.
"""

from typing import NamedTuple

import numpy as np

from gpu_tree._core.portable import Floats
from gpu_tree._market.periods import SAME_TIME, accrued, added_up, period_holding
from gpu_tree._market.sessions import DAY, SESSIONS_A_YEAR
from gpu_tree._models import BACHELIER, models_with
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import AMERICAN, LOCKED_OUT

# In a life of up to this many sessions, single nights count.
FEW_SESSIONS = 10
# In days, for a row that is at the money. They shrink with its chance of ending in the money. In a longer life the
# error is the first figure, plus the second over the root of its sessions. Dividends make it this many times larger.
ENDLESS_LIFE, NEAR_MATURITY, WITH_DIVIDENDS = 0.01, 0.08, 1.35
SHORT_LIFE, SHORT_AND_IN_THE_MONEY = 0.12, 1.0
# The error grows by this share for each closed day just before maturity, and by less after this many sessions.
FOR_A_LATE_END, LATE_END_FADES = 4.0, 20.0


class Blur(NamedTuple):
    """For a row that is not near its exercise boundary, or keeps its first sessions."""

    smoothed: Floats
    with_ends_kept: Floats
    earnings: Floats  # about the most that exercise earns in a day


def _extremes(book: Book, name: str) -> tuple[Floats, Floats]:
    """The least and the most that the rate or the yield is, anywhere in each row's schedule."""
    periods, own = book.structures.periods, getattr(book.market, name)
    starts = np.flatnonzero(np.append(True, np.isinf(periods["time"][:-1])))
    number = np.searchsorted(starts, book.market.schedule, "right") - 1
    least, most = (own + extreme.reduceat(periods[name], starts)[number] for extreme in (np.minimum, np.maximum))
    return least, most


def paid_within(book: Book, years: float) -> Floats:
    """About what the dividends take from the spot in that time, or in each row's life if that is shorter."""
    periods, first, times = book.structures.periods, book.market.schedule, np.minimum(book.terms.maturity, years)
    cash, shares = (added_up(periods, first, times, periods[name]) for name in ("cash", "share"))
    return cash + book.market.spot * shares


def _days_closed_at_the_end(book: Book) -> Floats:
    """Those since the last close. They count for less as the next session goes on, and for nothing at its close."""
    periods, first, maturity = book.structures.periods, book.market.schedule, book.terms.maturity
    places, closed = np.arange(len(periods)), periods["pace"] == 0.0
    last_closed = np.maximum.accumulate(places * closed)[period_holding(periods, first, maturity - SAME_TIME)]
    last_open = np.maximum.accumulate(places * ~closed)[last_closed]
    close = np.where(last_open >= first, periods["time"][last_open], 0.0)
    opening = np.where(last_closed >= first, np.minimum(periods["time"][last_closed], maturity), 0.0)
    since = (book.trading_years() - accrued(periods, first, np.minimum(close, maturity), "pace")) * SESSIONS_A_YEAR
    return np.maximum(opening - close, 0.0) / DAY * np.maximum(1.0 - since, 0.0) ** 2


def smoothing_errors(book: Book) -> Blur:
    from scipy.special import ndtr

    terms, market, calls = book.terms, book.market, book.terms.side > 0.0
    least_rate, most_rate = _extremes(book, "rate")
    least_yield, most_yield = _extremes(book, "dividend_yield")
    future, normal = models_with("future", market.model), market.model == BACHELIER
    money, deviation = terms.side * (market.spot - terms.strike), book.deviations()
    spread = deviation * np.where(normal, 1.0, np.sqrt(np.abs(market.spot * terms.strike)))

    earned = np.maximum(np.where(calls, most_yield, most_rate), 0.0)
    earned -= np.minimum(np.where(calls, least_rate, least_yield), 0.0)
    on_an_asset = earned * np.where(calls, np.maximum(market.spot, terms.strike) + spread, terms.strike)
    on_a_future = np.maximum(most_rate, 0.0) * (np.maximum(money, 0.0) + 2.0 * spread)
    american = (terms.exercise == AMERICAN) | (terms.exercise == LOCKED_OUT)
    earnings = DAY * american * np.where(future, on_a_future, on_an_asset)

    pull = np.maximum(np.where(calls, most_rate - least_yield, most_yield - least_rate), 0.0) * ~future
    paid = paid_within(book, np.inf)
    inwards = money + pull * terms.maturity * market.spot + paid * ~calls + 0.5 * deviation * spread * ~normal
    sessions = np.maximum(book.trading_years() * SESSIONS_A_YEAR, FEW_SESSIONS)
    with np.errstate(all="ignore"):
        likely = np.fmin(3.0 * ndtr(inwards / spread), 1.0)
    short = np.where(money < 0.0, SHORT_LIFE * likely, SHORT_AND_IN_THE_MONEY)
    long = (ENDLESS_LIFE + NEAR_MATURITY / np.sqrt(sessions)) * np.where(paid > 0.0, WITH_DIVIDENDS, 1.0) * likely
    error = earnings * np.where(sessions > FEW_SESSIONS, long, short)
    late = FOR_A_LATE_END * _days_closed_at_the_end(book) * np.sqrt(np.minimum(LATE_END_FADES / sessions, 1.0))
    return Blur(error * (1.0 + late), error, earnings)
