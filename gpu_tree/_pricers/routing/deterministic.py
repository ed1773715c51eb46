"""Rows with no randomness left: expired, knocked out, absorbed, or with next to no volatility.

The spot follows the drift, and each party picks its best moment on that one path.
"""

import math

import numpy as np

from gpu_tree._core.columns import compact
from gpu_tree._core.limits import MAX_TOL
from gpu_tree._core.portable import Floats, Ints, Mask, Records, compiled, portable, tail
from gpu_tree._market.periods import SAME_TIME, Period
from gpu_tree._models import GBM, Process, defined, domain, drift, volatility, yield_follows_rate
from gpu_tree._models.motion import flow
from gpu_tree._pricers.packing.process import process_on
from gpu_tree._pricers.packing.records import CHARM, DELTA, OVERFLOW, PRICED, RATE_BUMP, RHO, THETA, UNDEFINED, Result
from gpu_tree._pricers.rewriting.simplifying import FOLLOWS_PATH, STILL, Simplified
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.pricer import Tolerance, tol_of, with_only
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import ABSORBING_TERMS, BARRIER_TERMS, GAME_TERMS, VANILLA
from gpu_tree._products.records import PackedRow
from gpu_tree._products.rules.barriers import absorbed, knocked_out, past_barrier
from gpu_tree._products.rules.dividends import after_dividend, dividend_of, pays
from gpu_tree._products.rules.exercise import acts_any_time, acts_during, within_bounds
from gpu_tree._products.rules.payoff import payoff, size

MAX_PATH_STEPS = 200_000
MIN_PATH_STEPS = 16
# Rows are packed so many at a time, and an interrupt is heard after so many paths.
ROWS_AT_ONCE, PATHS_A_CALL = 1 << 14, 256
# A barrier this many standard deviations from the path is not hit by chance.
CLEARANCE = 8.0
SPOT_BUMP = 1e-6
# A step's squared change is at most this share of `tol`.
STEP_SHARE = 0.2
# The steps' own error, as a share of what is allowed.
PATH_ERROR = 0.05


@portable
def first_level(c: PackedRow, p: Process, x: float, to: float, waiting: bool) -> float:
    """The first level that matters on the way from `x` to `to`, or else `to`."""
    watched = c.dated == 0 and (waiting or c.knock_in == 0)
    lowest, highest = domain(p)
    if to > x:
        to = min(to, min(c.absorb_upper, highest), c.upper_barrier if watched else math.inf)
    else:
        to = max(to, max(c.absorb_lower, lowest), c.lower_barrier if watched else -math.inf)
    return c.strike if min(x, to) < c.strike < max(x, to) else to


@portable
def follow(c: PackedRow, table: Floats, dates: Records[Period], x: float) -> tuple[float, float]:
    """The value from spot `x`, and how much the neglected noise could change it."""
    if knocked_out(c, x):
        return c.rebate, 0.0
    # The holder can secure `least` and the writer can hold the value to `most`, by acting before `time`.
    least, most, time, k, discount = -math.inf, math.inf, 0.0, c.schedule, 1.0
    waiting, variance, noise, pace = c.knock_in == 1, 0.0, 0.0, math.sqrt(STEP_SHARE * c.tol)
    watched, bermudan, dropped = c.dated == 0, False, False
    while True:
        date, p = dates[k], process_on(c, table, dates[k], False)
        hit, spread = watched and past_barrier(c, x), CLEARANCE * math.sqrt(variance)
        near = (
            watched
            and min(abs(x - c.lower_barrier), abs(c.upper_barrier - x)) < spread
            and (waiting or c.knock_in == 0)
        )
        if (near and (c.dated == 1 or time >= c.maturity)) or (c.payout != VANILLA and abs(x - c.strike) < spread):
            noise = math.inf
        waiting, reward = waiting and not hit, discount * payoff(c, x)
        # A dividend that jumps the barrier, or a look at it, leaves no moment to act beyond it.
        if not (hit and c.knock_in == 0 and (dropped or c.dated == 1)):
            if (acts_during(c, date) or bermudan) and not waiting:
                least = min(max(reward, least), most)
            most = min(max(reward + discount * c.penalty, least), most)
        if not defined(p, x):
            return math.nan, 0.0
        if hit and c.knock_in == 0:
            return min(max(discount * c.rebate, least), most), noise
        due, watched, dropped = min(date.time, c.maturity), c.dated == 0, False
        if time >= due and date.time < c.maturity + SAME_TIME:
            if date.exercise == 1 and pays(date) and not bermudan:
                bermudan = True
            else:
                x, dropped, k = after_dividend(c, dividend_of(date), x), pays(date), k + 1
                watched, bermudan = watched or date.watch == 1, date.exercise == 1 and not pays(date)
            continue
        if time >= due:
            return min(max(discount * c.rebate if waiting else reward, least), most), noise

        speed, rate, bermudan = 0.0 if absorbed(c, x) else drift(p, x), c.rate + date.rate, False
        change = abs(rate) + (abs(speed) / max(abs(x), abs(c.strike) * 1e-3) if speed != 0.0 else 0.0)
        step = min(max(pace / max(change, 1e-300), c.maturity / MAX_PATH_STEPS), c.maturity / MIN_PATH_STEPS)
        step = min(step, due - time) if time + step > time else due - time
        to = x if speed == 0.0 else flow(p, x, step)
        level = first_level(c, p, x, to, waiting)
        if level != to and level != x:
            step = min(2.0 * (level - x) / (speed + drift(p, level)), step)
        if not absorbed(c, x):
            sigma = volatility(p, level)
            stretch = drift(p, level) / speed if speed != 0.0 else 1.0
            variance = variance * stretch * stretch + sigma * sigma * step
            noise = max(noise, discount * math.sqrt(variance))
        x, time, discount = level, due if step >= due - time else time + step, discount * math.exp(-rate * step)
        if not abs(x) < math.inf:
            return math.inf, 0.0


@compiled
def price_paths(
    contracts: Records[PackedRow],
    dates: Records[Period],
    memory: Floats,
    chosen: Ints,
    results: Records[Result],
    greeks: Floats,
) -> None:
    """Price the chosen rows, except those that turn out to need a lattice. `greeks` holds zeros, a row of them each."""
    table = tail(memory, 0)
    for r in chosen:
        c, result = contracts[r], results[r]
        value, noise = follow(c, table, dates, c.spot)
        allowed = c.tol * max(size(c), value)
        if noise > STILL * allowed:
            continue
        if not value < math.inf:
            result.outcome = OVERFLOW if value == math.inf else UNDEFINED
            continue
        ended = knocked_out(c, c.spot)
        result.price, result.outcome = value if ended else within_bounds(c, value), PRICED
        result.error = 0.0 if ended or c.maturity == 0.0 else noise + PATH_ERROR * allowed
        if greeks.shape[1] == 0 or ended:
            continue
        delta, today = 0.0, dates[c.schedule]
        if not absorbed(c, c.spot):
            room = min(
                abs(c.spot - max(c.lower_barrier, c.absorb_lower)), abs(min(c.upper_barrier, c.absorb_upper) - c.spot)
            )
            bump = SPOT_BUMP * (abs(c.spot) if c.spot != 0.0 else max(c.strike, 1.0))
            bump = min(bump, 0.5 * room) if room > 0.0 else bump
            low, high = max(c.spot - bump, min(c.spot, 0.0) - bump * (c.spot < 0.0)), c.spot + bump
            delta = (follow(c, table, dates, high)[0] - follow(c, table, dates, low)[0]) / (high - low)
        greeks[r, DELTA - 1] = delta
        if c.maturity > 0.0:
            if not (acts_any_time(c) and value == payoff(c, c.spot)) and value < payoff(c, c.spot) + c.penalty:
                p = process_on(c, table, today, True)
                greeks[r, THETA - 1] = (c.rate + today.rate) * value - drift(p, c.spot) * delta
                if greeks.shape[1] >= CHARM and delta != 0.0:
                    greeks[r, CHARM - 1] = (
                        c.rate + today.rate - (drift(p, high) - drift(p, low)) / (high - low)
                    ) * delta
            rate, dividend_yield = c.rate, c.dividend_yield
            c.rate = rate + RATE_BUMP
            c.dividend_yield += RATE_BUMP if yield_follows_rate(c.model, c.parameter0) else 0.0
            greeks[r, RHO - 1] = (follow(c, table, dates, c.spot)[0] - value) / RATE_BUMP
            c.rate, c.dividend_yield = rate, dividend_yield


class Deterministic:
    name = "deterministic"

    def takes(self, book: Book, options: Options) -> Mask:
        """Only a model's own formulas can tell which rows have next to no volatility, unless it is plainly GBM."""
        market, periods = book.market, book.structures.periods
        variance = compact(market.sigma) ** 2 * compact(book.terms.maturity) * periods["variance"].min()
        moves = (compact(market.model) == GBM) & (compact(market.spot) > 0.0) & (variance > (STILL * MAX_TOL) ** 2)
        known = with_only(book, (*BARRIER_TERMS, *ABSORBING_TERMS, *GAME_TERMS))
        return known & ~(moves & with_only(book, (*BARRIER_TERMS, *GAME_TERMS)))

    def price(self, book: Book, options: Options, tol: Tolerance) -> Prices:
        found = Prices.open(len(book), options)
        for begin in range(0, len(book), ROWS_AT_ONCE):
            rows = slice(begin, begin + ROWS_AT_ONCE)
            some = Simplified.of(book if len(book) <= ROWS_AT_ONCE else book.take(rows), options, tol_of(tol, rows))
            packed, still = some.packed, np.flatnonzero(some.bands == FOLLOWS_PATH)
            for first in range(0, len(still), PATHS_A_CALL):
                chosen = still[first : first + PATHS_A_CALL]
                price_paths(packed.contracts, packed.dates, packed.table, chosen, some.results, some.greeks)
            if len(still):
                found.fill(rows, some.prices(options, ""))
        return found
