"""A lattice's way back through time.

Events part its life into legs. A leg's steps all have the same variance, and those that also lie in one period of the
market make a run, with one set of weights. A step that straddles a pillar is a run of its own.
"""

import math
from typing import NamedTuple

from gpu_tree._core.portable import Floats, inlined, portable, root
from gpu_tree._core.simd.rows import Flags, Lanes, any_lane, floor, larger, smaller, where, zeros
from gpu_tree._pricers.packing.batch import Inputs, period_at
from gpu_tree._pricers.plain.option import Option
from gpu_tree._pricers.plain.pillars import Exposure, ends_in_a_date
from gpu_tree._pricers.plain.spacing import Gap, Leg
from gpu_tree._products.kinds import BERMUDAN

# Between two close exercise dates a cell is split in up to this many, so that the first one's kink has smoothed out.
MOST_REFINEMENT = 6.0
# A leg's deviation should be the cell at this resolution, or more.
GAP_RESOLUTION = 3.0


class Cursor(NamedTuple):
    time: Lanes
    period: Lanes  # the one that holds just before it


class Task(NamedTuple):
    """One lattice of one row."""

    resolution: int
    shift: Lanes  # of the volatility, over the row's sigma, if it is bumped
    stretch: Lanes  # of the cells, likewise
    room: Lanes  # for nodes


class Stepping(NamedTuple):
    """One step's share of a run, and how many steps are left in it."""

    steps: Lanes
    time: Lanes
    interest: Lanes
    income: Lanes
    variance: Lanes  # over the row's sigma squared
    period: Lanes  # in which it ends


@inlined
def has_kinks(option: Option, inputs: Inputs) -> Flags:
    """Whether the holder may exercise on the date of an event."""
    return (option.american & (option.side > 0.0)) | (inputs.exercise >= BERMUDAN)


@inlined
def refinement(whole: Lanes, gap: Lanes) -> Lanes:
    """Given the variance in a cell at resolution 1, and that between two events."""
    return smaller(larger(floor(root(whole / gap) * (1.0 / GAP_RESOLUTION) + 0.5), 1.0), MOST_REFINEMENT)


@inlined
def start_of(option: Option, periods: Floats, period: Lanes) -> Lanes:
    later = period > option.first_period
    return where(later, period_at(periods, where(later, period - 1.0, period)).time, 0.0)


@portable
def back_to_event(option: Option, periods: Floats, now: Cursor, exposure: Exposure) -> Gap:
    time, period = now.time, now.period
    variance, going = zeros(time), time > 0.0
    while any_lane(going):
        start = start_of(option, periods, period)
        variance = where(going, variance + period_at(periods, period).variance * (time - start), variance)
        going = going & (period > option.first_period)
        going = going & ~ends_in_a_date(option, periods, where(going, period - 1.0, period), exposure)
        time, period = where(going, start, time), where(going, period - 1.0, period)
    return Gap(variance, period)


@portable
def next_run(
    option: Option, periods: Floats, now: Cursor, leg: Leg, left: Lanes, task: Task
) -> tuple[Stepping, Cursor]:
    """The first run of the leg's steps that are `left`, and the moment at which it starts."""
    step, earliest, shift = leg.step, leg.earliest, task.shift
    time, period = now.time, now.period
    steps = left
    if any_lane(period > earliest):
        within = period_at(periods, period).variance * (time - start_of(option, periods, period))
        steps = where(period > earliest, smaller(larger(floor(within / step), 1.0), left), left)
    budget = where(leg.whole & (steps == left), math.inf, steps * step)
    going, duration = left > 0.0, zeros(time)
    interest, income, variance = duration, duration, duration
    while any_lane(going):
        start, speed = start_of(option, periods, period), period_at(periods, period).variance
        passes = (speed * (time - start) <= budget) | (speed == 0.0)
        span = where(going, time - start, 0.0)
        if any_lane(going & ~passes):
            span = where(going & ~passes, budget / speed, span)
        duration = duration + span
        interest = interest + span * (option.rate + period_at(periods, period).rate)
        income = income + span * (option.dividend_yield + period_at(periods, period).dividend_yield)
        bumped = speed
        if any_lane(shift != 0.0):
            slope = period_at(periods, period).variance_slope + shift * period_at(periods, period).pace
            bumped = larger(speed + shift * slope, 0.0)
        variance = variance + span * bumped
        budget, time = budget - speed * span, where(going & passes, start, time - span)
        going = going & passes & (period > earliest)
        period = where(going, period - 1.0, period)
    each = 1.0 / larger(steps, 1.0)
    return Stepping(steps, duration * each, interest * each, income * each, variance * each, now.period), Cursor(
        time, period
    )
