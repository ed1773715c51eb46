"""Rows with no randomness left: expired, knocked out, absorbed, or with next to no volatility.

The spot follows the drift, and each party picks its best moment on that one path.
"""

import math

from gpu_tree._engine.plan import STILL
from gpu_tree._lattice.events import after_dividend
from gpu_tree._lattice.process import flow
from gpu_tree._lattice.terms import absorbed, knocked_out, past_barrier, payoff
from gpu_tree._models import defined, drift, highest, lowest, volatility
from gpu_tree._portable import Floats, Ints, Records, compiled, portable, tail
from gpu_tree._readout.judge import within_bounds
from gpu_tree._records import AMERICAN, BUMP, OVERFLOW, PRICED, UNDEFINED, Contract, Event, Greeks, Quote

MAX_PATH_STEPS = 200_000
MIN_PATH_STEPS = 16
# A barrier this many standard deviations from the path is not hit by chance.
CLEARANCE = 8.0


@portable
def first_level(c: Contract, table: Floats, x: float, to: float, waiting: bool) -> float:
    """The first level that matters on the way from `x` to `to`, or else `to`."""
    watched = waiting or c.knock_in == 0
    if to > x:
        to = min(to, min(c.absorb_upper, highest(c, table)), c.upper_barrier if watched else math.inf)
    else:
        to = max(to, max(c.absorb_lower, lowest(c, table)), c.lower_barrier if watched else -math.inf)
    return c.strike if min(x, to) < c.strike < max(x, to) else to


@portable
def follow(c: Contract, table: Floats, events: Records[Event], x: float, tol: float) -> tuple[float, float]:
    """The value from spot `x`, and how much the neglected noise could change it."""
    if knocked_out(c, x):
        return c.rebate, 0.0
    # The holder can secure `least` and the writer can hold the value to `most`, by acting before `time`.
    least, most, time, k = -math.inf, math.inf, 0.0, c.first_event
    waiting, variance, doubt, end = c.knock_in == 1, 0.0, 0.0, c.first_event + c.events
    pace, exercise_date = math.sqrt(0.2 * tol), False
    while True:
        discount = math.exp(-c.rate * time)
        waiting = waiting and not past_barrier(c, x)
        reward = discount * payoff(c, x)
        # A dividend that jumps the barrier leaves no moment to act beyond it.
        jumped = x < c.lower_barrier and c.knock_in == 0
        if (c.exercise == AMERICAN or exercise_date) and not waiting and not jumped:
            least = min(max(reward, least), most)
        if not jumped:
            most = min(max(reward + discount * c.penalty, least), most)
        if not defined(c, table, x):
            return math.nan, 0.0
        if knocked_out(c, x):
            return min(max(discount * c.rebate, least), most), doubt
        due = min(events[k].time, c.maturity) if k < end else c.maturity
        if time >= due and k < end:
            if events[k].exercise == 1 and not exercise_date:
                exercise_date = True
            else:
                x, exercise_date, k = after_dividend(c, x, events[k].dividend), False, k + 1
            continue
        if time >= due:
            near = min(x - c.lower_barrier, c.upper_barrier - x) < CLEARANCE * math.sqrt(variance)
            value = min(max(discount * c.rebate if waiting else reward, least), most)
            return value, math.inf if near and (waiting or c.knock_in == 0) else doubt

        speed = 0.0 if absorbed(c, x) else drift(c, table, x)
        rate = abs(c.rate) + (abs(speed) / max(abs(x), c.strike * 1e-3) if speed != 0.0 else 0.0)
        step = min(max(pace / max(rate, 1e-300), c.maturity / MAX_PATH_STEPS), c.maturity / MIN_PATH_STEPS)
        step = min(step, due - time) if time + step > time else due - time
        to = x if speed == 0.0 else flow(c, table, x, step)
        level = first_level(c, table, x, to, waiting)
        if level != to and level != x:
            step = min(2.0 * (level - x) / (speed + drift(c, table, level)), step)
        if not absorbed(c, x):
            sigma = volatility(c, table, level)
            stretch = drift(c, table, level) / speed if speed != 0.0 else 1.0
            variance = variance * stretch * stretch + sigma * sigma * step
            doubt = max(doubt, discount * math.sqrt(variance))
        x, time = level, due if step >= due - time else time + step
        if not abs(x) < math.inf:
            return math.inf, 0.0


@compiled
def price_paths(
    contracts: Records[Contract],
    table: Floats,
    events: Records[Event],
    chosen: Ints,
    tol: float,
    quotes: Records[Quote],
    greeks: Records[Greeks],
) -> None:
    """Price the chosen rows, except those that turn out to need a lattice. `greeks` may be empty."""
    table_at = tail(table, 0)
    for r in chosen:
        c, quote = contracts[r], quotes[r]
        value, doubt = follow(c, table_at, events, c.spot, tol)
        if doubt > STILL * tol * max(c.spot, value):
            continue
        if not value < math.inf:
            quote.outcome = OVERFLOW if value == math.inf else UNDEFINED
            continue
        ended = knocked_out(c, c.spot)
        quote.price, quote.outcome = value if ended else within_bounds(c, value), PRICED
        quote.error = 0.0 if ended or c.maturity == 0.0 else doubt + 0.05 * tol * max(c.spot, value)
        if len(greeks) == 0:
            continue
        g = greeks[r]
        g.delta, g.gamma, g.theta, g.vega, g.rho = 0.0, 0.0, 0.0, 0.0, 0.0
        if ended:
            continue
        if not absorbed(c, c.spot):
            room = 0.5 * min(
                c.spot - max(c.lower_barrier, c.absorb_lower), min(c.upper_barrier, c.absorb_upper) - c.spot
            )
            bump = min(BUMP * (c.spot if c.spot > 0.0 else max(c.strike, 1.0)), room)
            low, high = max(c.spot - bump, 0.0), c.spot + bump
            g.delta = (follow(c, table_at, events, high, tol)[0] - follow(c, table_at, events, low, tol)[0]) / (
                high - low
            )
        if c.maturity > 0.0:
            if not (c.exercise == AMERICAN and value == payoff(c, c.spot)) and value < payoff(c, c.spot) + c.penalty:
                g.theta = c.rate * value - drift(c, table_at, c.spot) * g.delta
            rate = c.rate
            c.rate = rate + BUMP
            g.rho = (follow(c, table_at, events, c.spot, tol)[0] - value) / BUMP
            c.rate = rate
