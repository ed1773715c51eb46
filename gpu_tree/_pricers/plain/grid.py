"""The nodes of one leg of a lattice: a stretch of its life between two events."""

from typing import NamedTuple

from gpu_tree._core.portable import inlined, portable
from gpu_tree._core.simd.rows import (
    Flags,
    Lanes,
    any_lane,
    exp,
    floor,
    larger,
    log,
    smaller,
    where,
)
from gpu_tree._pricers.plain.option import Option, distance_at, log_spot_at
from gpu_tree._pricers.plain.state import EVEN, POWER, Plan

# Cash dividends are taken to leave at least this share of the lowest spot. Below it, values follow a line.
LEAST_LEFT = 0.15
# Nodes beyond the window, for the polynomial that is read there.
MARGIN = 3.0
# The line at a leg's end is carried far by the next leg. Its slope is good enough this many more deviations out.
FOR_THE_SLOPE = 1.0
# The polynomials at its ends are one-sided, so none of their nodes may feel the strike.
STENCIL = 6.0


class Stretch(NamedTuple):
    """A part of the life: from today to a leg's end, or from a leg's start to maturity."""

    time: Lanes
    deviation: Lanes
    kept: Lanes
    paid: Lanes


class Grid(NamedTuple):
    cell: Lanes
    strike: Lanes  # its node, which may lie beyond either end
    top: Lanes  # the last node. The first is 0.


@inlined
def lowered(log_spot: Lanes, fall: Lanes, past: Stretch) -> Lanes:
    """After the drift's `fall` a year, and the dividends."""
    log_spot = log_spot + fall * past.time
    pays = (past.kept < 1.0) | (past.paid > 0.0)
    if any_lane(pays):
        left = larger(past.kept - past.paid * exp(-log_spot), LEAST_LEFT * past.kept)
        log_spot = where(pays, log_spot + log(left), log_spot)
    return log_spot


@portable
def reach_of(option: Option, spacing: int, plan: Plan, past: Stretch) -> tuple[Lanes, Lanes]:
    """The lowest and the highest distance that a path from the window is likely enough to see."""
    window, spread = plan.window, plan.reach * past.deviation
    # In the money, a put's paths drift further by Ito's term. A call's count for more there, which comes to the same.
    inner = log_spot_at(option, spacing, window - spread - 0.5 * past.deviation * past.deviation)
    outer = log_spot_at(option, spacing, window + plan.window_width + spread)
    lowest = lowered(smaller(inner, outer), plan.fall, past)
    highest = larger(inner, outer) + plan.rise * past.time
    first, second = distance_at(option, spacing, lowest), distance_at(option, spacing, highest)
    return smaller(first, second), larger(first, second)


@inlined
def near_strike(option: Option, plan: Plan, ahead: Stretch, cell: Lanes) -> tuple[Lanes, Lanes]:
    """The lowest and the highest distance from which a path may still get to the strike. The nodes must be EVEN."""
    spread = (plan.reach + FOR_THE_SLOPE + 0.5 * ahead.deviation) * ahead.deviation + STENCIL * cell
    below, above = spread + plan.rise * ahead.time, spread - plan.fall * ahead.time + ahead.paid
    return -where(option.side > 0.0, above, below), where(option.side > 0.0, below, above)


@inlined
def is_near_zero(option: Option, low: Lanes, high: Lanes, unit: Lanes) -> Flags:
    """Whether a spot of 0, which is -1 / beta from the strike, may be a node."""
    return -option.beta * (where(option.side > 0.0, high, -low) + unit) > 1.0


@inlined
def fitted_unit(option: Option, spacing: int, low: Lanes, high: Lanes, unit: Lanes) -> Lanes:
    """The cell at resolution 1, changed so as to put a spot of 0 on a node."""
    if spacing != POWER:
        return unit
    to_zero = -1.0 / option.beta
    return where(is_near_zero(option, low, high, unit), to_zero / larger(floor(to_zero / unit + 0.5), 1.0), unit)


@portable
def grid_of(option: Option, spacing: int, plan: Plan, low: Lanes, high: Lanes, cell: Lanes) -> Grid:
    window = plan.window
    far_side = window + plan.window_width
    first = floor(smaller(larger(low, plan.low_cap) / cell + 0.5, window / cell - MARGIN + 1.0))
    last = floor(larger(smaller(high, plan.high_cap) / cell + 0.5, far_side / cell + MARGIN))
    # The line beyond an end would not hold across the payoff's kink.
    first, last = where(first == 0.0, -1.0, first), where(last == 0.0, 1.0, last)
    if spacing != EVEN:
        zero = where(option.beta < 0.0, floor(0.5 - 1.0 / (option.beta * cell)), 1e9)
        first = where(option.side < 0.0, larger(first, -zero), first)
        last = where(option.side > 0.0, smaller(last, zero), last)
    return Grid(cell, -first, last - first)
