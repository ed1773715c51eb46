"""Each node's volatility on a surface, whose table lies after the periods. `_models.local` describes a row of it.

A kink that is sampled at the nodes makes an error that swings with its place among them. So a node takes the harmonic
mean of the variance between the middles of its cells, less the bias that this puts on a smooth function.
"""

from gpu_tree._core.portable import Floats, inlined, portable, root, tail
from gpu_tree._core.simd.rows import (
    Lanes,
    Work,
    any_lane,
    floor,
    get,
    larger,
    most,
    narrow,
    nodes,
    number_of,
    pick,
    put,
    slide,
    smaller,
    where,
    widen,
)
from gpu_tree._models.local import LEAST_VOLATILITY, SLOWNESS, SPOT, VOLATILITY
from gpu_tree._pricers.plain.columns import Sweep
from gpu_tree._pricers.plain.option import Option

# The bias that is taken off a mean is at most this share of it.
MOST_BIAS = 0.2


@inlined
def middle_spot(option: Option, money: Work, node: int, strike: Lanes) -> Lanes:
    """Halfway to the next node."""
    return strike * (1.0 + 0.5 * option.side * (widen(get(money, node)) + widen(get(money, node + 1))))


@portable
def find_knots(sweep: Sweep, top: Lanes, table: Floats, start: Lanes) -> None:
    """The knot below the middle of each cell, which is the same in all of a surface's rows."""
    option, knots, money = sweep.option, sweep.columns.down_slopes, sweep.columns.money
    count, strike = pick(table, start), 1.0 / option.per_strike
    for node in nodes(0, most(top) + 2):
        spot = middle_spot(option, money, node, strike)
        low, high = where(spot > 0.0, 0.0, 0.0), where(spot > 0.0, count - 1.0, 1.0)
        while any_lane(high > low + 1.0):
            middle = floor(0.5 * (low + high))
            below = pick(tail(table, 1 + SPOT), start + middle) <= spot
            low, high = where(below, middle, low), where(below | (high == low + 1.0), high, middle)
        put(knots, node, narrow(knots, low))


@portable
def fill_volatilities(sweep: Sweep, top: Lanes, table: Floats, start: Lanes) -> None:
    """From the surface's row at `start`."""
    option, columns = sweep.option, sweep.columns
    volatilities, knots, spare, money = columns.up_slopes, columns.down_slopes, columns.spare, columns.money
    count, strike, end = pick(table, start), 1.0 / option.per_strike, most(top) + 2
    for node in nodes(0, end):
        spot, at = middle_spot(option, money, node, strike), start + widen(get(knots, node))
        below, above = pick(tail(table, 1), at), pick(tail(table, 2), at)
        first = larger(pick(tail(table, 1), at + VOLATILITY * count), LEAST_VOLATILITY)
        second = larger(pick(tail(table, 2), at + VOLATILITY * count), LEAST_VOLATILITY)
        inside = smaller(larger(below, spot), above)
        there = first + (second - first) * (inside - below) / (above - below)
        crossed = ((inside - below) * there + (spot - inside) * first) / (first * there * there)
        put(volatilities, node, narrow(spare, pick(tail(table, 1), at + SLOWNESS * count) + crossed))
    for node in nodes(1, end):
        width = 0.5 * narrow(spare, strike) * (get(money, node + 1) - get(money, node - 1))
        crossing = get(volatilities, node) - get(volatilities, node - 1)
        put(spare, node, where(crossing != 0.0, root(abs(width / crossing)), 0.0))
    here, right = get(spare, 1), get(spare, 1)
    for node in nodes(1, end):
        left, here, right = slide(spare, node, here, right)
        lower, own, upper = get(money, node - 1), get(money, node), get(money, node + 1)
        # Differences are taken in nodes. The middle of the averaged stretch is a little off the node.
        skew, slope = (upper - 2.0 * own + lower) / (upper - lower), 0.5 * (right - left)
        bend = right - 2.0 * here + left - 2.0 * skew * slope
        bias = 0.5 * skew * slope + (1.0 / 24.0) * (bend - 3.0 * slope * slope / here)
        inner = (number_of(spare, node) > 1.0) & (number_of(spare, node) <= top) & (abs(bias) < MOST_BIAS * here)
        put(volatilities, node, where(inner, here - bias, here))
