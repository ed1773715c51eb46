"""The pillars of a curve that a lattice must treat as dates.

A step may straddle a pillar, with the mean of the rates on its two sides. But where exercise suddenly starts to pay,
the holder waits for that very moment, and a step that misses it loses what lattices of every size may lose alike.
"""

from typing import NamedTuple

from gpu_tree._core.portable import Floats, inlined
from gpu_tree._core.simd.rows import Flags, Lanes, any_lane, larger, where
from gpu_tree._pricers.packing.batch import period_at
from gpu_tree._pricers.plain.option import Option

# A rise in what exercise earns is sudden if it is over this share of what that was, and this much a year more.
SUDDEN_SHARE, LEAST_RISE = 0.5, 0.002


class Exposure(NamedTuple):
    """The times of the first and the last sudden pillar at which a row may be exercised."""

    first: Lanes
    last: Lanes
    deepest: Lanes  # the spot that it is likely to get furthest into the money, over the strike


@inlined
def earned_at_strike(option: Option, rate: Lanes, income: Lanes) -> Lanes:
    """By exercise, on an option that is just in the money."""
    return -option.side * option.carried * (rate - income)


@inlined
def earned_deep(option: Option, rate: Lanes, income: Lanes) -> Lanes:
    """Likewise far into the money: on a call's spot, or a put's strike."""
    return where(option.side > 0.0, rate - option.carried * (rate - income), rate)


@inlined
def sudden_rise(option: Option, periods: Floats, period: Lanes, going: Flags, deepest: Lanes) -> Lanes:
    """In what exercise earns a year, at the pillar that ends the period, or else 0. Only rows `going` need have one."""
    before, after = period_at(periods, period), period_at(periods, where(going, period + 1.0, period))
    rate, income = option.rate + before.rate, option.dividend_yield + before.dividend_yield
    later_rate, later_income = option.rate + after.rate, option.dividend_yield + after.dividend_yield
    near, deep = earned_at_strike(option, rate, income), earned_deep(option, rate, income)
    later_near = earned_at_strike(option, later_rate, later_income)
    later_deep = earned_deep(option, later_rate, later_income)
    rises = (later_near - near > SUDDEN_SHARE * abs(near) + LEAST_RISE) & (later_near > 0.0)
    rises = rises | ((later_deep - deep > SUDDEN_SHARE * abs(deep) + LEAST_RISE) & (later_deep > 0.0))
    # What exercise earns is a line in the spot, and it must earn something at a spot that is within reach.
    earned = later_near + option.side * (deepest - 1.0) * (later_rate - option.carried * (later_rate - later_income))
    rises = rises & ((larger(later_near, earned) > 0.0) | (option.reversion > 0.0))
    rise = larger(later_near - larger(near, 0.0), later_deep - larger(deep, 0.0))
    return where(going & option.american & rises, larger(rise, LEAST_RISE), 0.0)


@inlined
def ends_in_a_date(option: Option, periods: Floats, period: Lanes, exposure: Exposure) -> Flags:
    date = period_at(periods, period)
    exposed = (date.time >= exposure.first) & (date.time <= exposure.last)
    if any_lane(exposed):
        return (date.event > 0.0) | (sudden_rise(option, periods, period, exposed, exposure.deepest) > 0.0)
    return date.event > 0.0
