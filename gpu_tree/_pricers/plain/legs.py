"""A lattice's way back through time.

Events part its life into legs. A leg's steps all have the same variance, and those that also lie in one period of the
market make a run, with one set of weights. A step that straddles a pillar is a run of its own.
"""

import math
from typing import NamedTuple

from gpu_tree._core.portable import Floats, inlined, portable, root
from gpu_tree._core.simd.rows import Flags, Lanes, any_lane, floor, larger, smaller, where
from gpu_tree._pricers.plain.option import Option
from gpu_tree._pricers.sheet import (
    END,
    EVENT,
    EXERCISE,
    FORWARD_RATE,
    FORWARD_YIELD,
    PACE,
    VARIANCE,
    VARIANCE_SLOPE,
    cell,
    of_period,
)
from gpu_tree._products.kinds import BERMUDAN

# Between two close exercise dates a cell is split in up to this many, so that the first one's kink has smoothed out.
MOST_REFINEMENT = 6.0
# A step that is too long could not hold a surface's variance, so counts are mostly rounded up.
ROUNDING_UP = 0.7
# A leg's deviation should be the cell at this resolution, or more.
GAP_RESOLUTION = 3.0


class Cursor(NamedTuple):
    time: Lanes
    period: Lanes  # the one that holds just before it


class Run(NamedTuple):
    """One step's share of a run, and how many steps are left in it."""

    steps: Lanes
    time: Lanes
    interest: Lanes
    income: Lanes
    variance: Lanes  # over the row's sigma squared
    period: Lanes  # in which it ends


@inlined
def has_kinks(option: Option, sheet: Floats, row: Lanes) -> Flags:
    """Whether the holder may exercise on the date of an event."""
    return (option.american & (option.side > 0.0)) | (cell(sheet, EXERCISE, row) >= BERMUDAN)


@inlined
def refinement(whole: Lanes, gap: Lanes) -> Lanes:
    """Given the variance in a cell at resolution 1, and that between two events."""
    return smaller(larger(floor(root(whole / gap) / GAP_RESOLUTION + 0.5), 1.0), MOST_REFINEMENT)


@inlined
def start_of(option: Option, periods: Floats, period: Lanes) -> Lanes:
    later = period > option.first_period
    return where(later, of_period(periods, END, where(later, period - 1.0, period)), 0.0)


@portable
def back_to_event(option: Option, periods: Floats, now: Cursor) -> tuple[Lanes, Lanes]:
    """The variance since the event before, or since today, and the earliest period in that time."""
    time, period = now.time, now.period
    variance, going = 0.0 * time, time > 0.0
    while any_lane(going):
        start = start_of(option, periods, period)
        variance = where(going, variance + of_period(periods, VARIANCE, period) * (time - start), variance)
        going = going & (period > option.first_period)
        going = going & (of_period(periods, EVENT, where(going, period - 1.0, period)) == 0.0)
        time, period = where(going, start, time), where(going, period - 1.0, period)
    return variance, period


@portable
def next_run(
    option: Option,
    periods: Floats,
    now: Cursor,
    left: Lanes,
    step: Lanes,
    earliest: Lanes,
    whole: Flags,
    shift: Lanes,
    by_period: bool,
) -> tuple[Run, Cursor]:
    """The first run of the `left` steps of variance `step`, and the moment at which it starts.

    If the leg is `whole`, its last run goes to the start of the `earliest` period. `shift` moves the volatility.
    A run that goes `by_period` is the rest of its period, in as many steps as suit that.
    """
    time, period = now.time, now.period
    within = of_period(periods, VARIANCE, period) * (time - start_of(option, periods, period))
    steps = where(period > earliest, smaller(larger(floor(within / step), 1.0), left), left)
    budget = where(whole & (steps == left), math.inf, steps * step)
    if by_period:
        steps = where(left > 0.0, larger(floor(within / step + ROUNDING_UP), 1.0), 0.0)
        budget = where(period > earliest, within, math.inf)
    going, duration = left > 0.0, 0.0 * time
    interest, income, variance = duration, duration, duration
    while any_lane(going):
        start, speed = start_of(option, periods, period), of_period(periods, VARIANCE, period)
        passes = (speed * (time - start) <= budget) | (speed == 0.0)
        span = where(going, where(passes, time - start, budget / speed), 0.0)
        duration = duration + span
        interest = interest + span * (option.rate + of_period(periods, FORWARD_RATE, period))
        income = income + span * (option.dividend_yield + of_period(periods, FORWARD_YIELD, period))
        bumped = speed
        if any_lane(shift != 0.0):
            slope = of_period(periods, VARIANCE_SLOPE, period) + shift * of_period(periods, PACE, period)
            bumped = larger(speed + shift * slope, 0.0)
        variance = variance + span * bumped
        budget, time = budget - speed * span, where(going & passes, start, time - span)
        going = going & passes & (period > earliest)
        period = where(going, period - 1.0, period)
    each = 1.0 / larger(steps, 1.0)
    return Run(steps, duration * each, interest * each, income * each, variance * each, now.period), Cursor(
        time, period
    )
