"""Black's formula and a price's bounds, used only to steer the search for an implied volatility."""

import math

import numpy as np

from gpu_tree._core.portable import Floats, Records, compiled, portable
from gpu_tree._market.periods import SAME_TIME, Period
from gpu_tree._models import BLACK
from gpu_tree._pricers.packing.rows import pack
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import LEVELS, VANILLA
from gpu_tree._products.records import PackedRow
from gpu_tree._products.rules.exercise import acts_during, exercisable_today

MAX_DEVIATION = 40.0
ITERATIONS = 60
# Cash dividends leave at least this share of the spot. That suits a first guess, and no price.
LEAST_ASSET = 0.1
# A stand-in strike is this many deviations, or of a year's if that is more, as it is at a volatility of 20%.
DEVIATIONS_ABOVE_ZERO, SHORTEST = 5.0, 1e-9


@compiled
def _present_values(contracts: Records[PackedRow], dates: Records[Period], least: float, found: Floats) -> None:
    """A row each: today's worth of the spot and of 1 at maturity, and the most that either grows to on the way."""
    for r in range(len(contracts)):
        c = contracts[r]
        k, time, asset, discount, held, most_held, most_cash = c.schedule, 0.0, c.spot, 1.0, 1.0, 1.0, 1.0
        while True:
            date = dates[k]
            rate, span = c.rate + date.rate, min(date.time, c.maturity) - time
            kept = math.exp(-(rate if c.model == BLACK else c.dividend_yield + date.dividend_yield) * span)
            asset, held, discount = asset * kept, held * kept, discount * math.exp(-rate * span)
            most_held, most_cash = max(most_held, held), max(most_cash, discount)
            if date.time < c.maturity + SAME_TIME:
                asset = asset * (1.0 - date.share) - date.cash * discount
            if date.time > c.maturity - SAME_TIME:
                break
            k, time = k + 1, date.time
        found[r, 0], found[r, 1], found[r, 2], found[r, 3] = (
            max(asset, least * held * c.spot),
            discount,
            most_held,
            most_cash,
        )


def present_values(book: Book, least: float = LEAST_ASSET) -> Floats:
    """See `_present_values`."""
    packed, found = pack(book), np.empty((len(book), 4))
    _present_values(packed.contracts, packed.dates, least, found)
    return found


@portable
def _best_on_the_way(side: float, asset: float, cash: float, rate: float, income: float, span: float) -> float:
    """The most that exercise is worth today within a period, given today's worth of spot and strike at its start."""
    best = max(side * (asset - cash), side * (asset * math.exp(-income * span) - cash * math.exp(-rate * span)))
    if rate != income and rate * income > 0.0 and asset * cash > 0.0:
        turn = min(max(math.log(rate * cash / (income * asset)) / (rate - income), 0.0), span)
        best = max(best, side * (asset * math.exp(-income * turn) - cash * math.exp(-rate * turn)))
    return best


@compiled
def _still_values(contracts: Records[PackedRow], dates: Records[Period], found: Floats) -> None:
    for r in range(len(contracts)):
        c = contracts[r]
        k, time, asset, discount = c.schedule, 0.0, c.spot, 1.0
        best = max(c.side * (c.spot - c.strike), 0.0) if exercisable_today(c) else 0.0
        while True:
            date = dates[k]
            rate, span = c.rate + date.rate, min(date.time, c.maturity) - time
            income = rate if c.model == BLACK else c.dividend_yield + date.dividend_yield
            if acts_during(c, date):
                best = max(best, _best_on_the_way(c.side, asset, c.strike * discount, rate, income, span))
            asset, discount = asset * math.exp(-income * span), discount * math.exp(-rate * span)
            if date.time < c.maturity + SAME_TIME:
                if date.exercise == 1:
                    best = max(best, c.side * (asset - c.strike * discount))
                asset = max(asset * (1.0 - date.share) - date.cash * discount, 0.0)
            if date.time > c.maturity - SAME_TIME:
                break
            k, time = k + 1, date.time
        found[r] = max(best, c.side * (asset - c.strike * discount))


def still_values(book: Book) -> Floats:
    """The price at a volatility of 0, for plain calls and puts on a traded asset."""
    packed, found = pack(book), np.empty(len(book))
    _still_values(packed.contracts, packed.dates, found)
    return found


@portable
def time_value(distance: float, deviation: float) -> float:
    """The out-of-the-money option's price, over the smaller of forward and strike. `distance` is |log(F / K)|."""
    near, far = distance / deviation - 0.5 * deviation, distance / deviation + 0.5 * deviation
    return 0.5 * (math.erfc(near / math.sqrt(2.0)) - math.exp(distance) * math.erfc(far / math.sqrt(2.0)))


@compiled
def black_deviations(distances: Floats, values: Floats, deviations: Floats) -> None:
    """Invert `time_value`. NaN where a value is not between 0 and 1."""
    for r in range(len(values)):
        distance, wanted = distances[r], values[r]
        deviations[r] = math.nan
        if not (0.0 < wanted < 1.0 and distance < 600.0):
            continue
        low, high = 0.0, MAX_DEVIATION
        deviation = max(2.5 * wanted, distance / math.sqrt(1.0 - 2.0 * math.log(wanted)))
        for _ in range(ITERATIONS):
            value = time_value(distance, deviation)
            slope = math.exp(-0.5 * (distance / deviation - 0.5 * deviation) ** 2) / math.sqrt(2.0 * math.pi)
            low, high = (deviation, high) if value < wanted else (low, deviation)
            step = math.log(wanted / value) * value / slope if value > 0.0 else math.inf
            if abs(step) < 1e-9 * deviation:
                break
            deviation = deviation + step if low < deviation + step < high else 0.5 * (low + high)
        deviations[r] = deviation


def lognormal_stand_ins(book: Book, quotes: Floats) -> tuple[Floats, Floats]:
    """For Bachelier rows: a strike far enough above 0 for Black's formula to steer by, and a guess at the deviation."""
    terms, spot = book.terms, book.market.spot
    gap = np.abs(spot - terms.strike)
    time_value = np.maximum(quotes - np.maximum(terms.side * (spot - terms.strike), 0.0), 0.0)
    plain = 2.5 * time_value + gap / 3.0
    # Any other quote says little of the scale, which the distances to the levels then give.
    levels = [np.nan_to_num(np.abs(getattr(terms, name) - spot), posinf=0.0) for name in LEVELS]
    other = np.max([gap, *levels, np.where(terms.payout == VANILLA, plain, 0.0)], axis=0)
    deviation = np.nan_to_num(np.where(terms.are_plain(), plain, 2.0 * other))
    deviation = np.where(deviation > 0.0, deviation, 1.0)
    return 2.0 * gap + DEVIATIONS_ABOVE_ZERO * deviation / np.sqrt(np.clip(terms.maturity, SHORTEST, 1.0)), deviation
