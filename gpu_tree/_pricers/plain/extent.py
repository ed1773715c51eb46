"""How far a row's nodes must reach, and so how many there can be."""

import math
from typing import NamedTuple

from gpu_tree._core.portable import inlined, root
from gpu_tree._core.simd.rows import Flags, Lanes, exp, floor, larger, log, smaller, where
from gpu_tree._pricers.packing.batch import Inputs
from gpu_tree._pricers.plain.grid import Stretch, lowered
from gpu_tree._pricers.plain.legs import MOST_REFINEMENT, has_kinks
from gpu_tree._pricers.plain.option import Option, distance_at
from gpu_tree._pricers.plain.state import EVEN, MOST_WIDTH
from gpu_tree._pricers.plain.survey import Scales, Survey
from gpu_tree._products.kinds import EUROPEAN

# The reach is the root of 2 log(deviation / tol) less this. The far cuts then cost a few hundredths of `tol`.
REACH_DISCOUNT, LEAST_REACH = 2.0, 2.5
# They cost theta that over the maturity, so a shorter life than this has them further out, down to this share of it.
SHORT_LIFE, LEAST_LIFE_SHARE = 0.1, 1e-5
# Out to an end and back to a bend, a path needs this much more than the reach.
RETURN_EXTRA = 0.2
# Room for a leg's nodes, in deviations: a little to spare, and at most this much for dividends. A row that finds too
# little is given back.
EXTRA_WIDTH, MOST_FOR_DIVIDENDS = 1.0, 6.0
# Putting a spot of 0 on a node can make the cells of a power so much smaller.
FOR_A_POWER = 1.7


class Extent(NamedTuple):
    reach: Lanes  # in deviations. The rest are distances.
    window: Lanes  # the lattice is read from here
    window_width: Lanes
    inward: Lanes  # how far the drift and the dividends can carry the spot into the money,
    outward: Lanes  # and out of it
    boundary: Lanes  # of exercise, at expiry,
    unreached: Flags  # and whether no path is likely to get there
    low_cap: Lanes
    high_cap: Lanes
    straight: Flags  # see `has_straight_tails`


@inlined
def reach_for(inputs: Inputs, scales: Scales) -> Lanes:
    cut = inputs.tol * smaller(larger(inputs.maturity * (1.0 / SHORT_LIFE), LEAST_LIFE_SHARE), 1.0)
    square = 2.0 * log(larger(scales.deviation / (scales.slope * cut), 1.0)) - REACH_DISCOUNT
    return root(larger(square, LEAST_REACH * LEAST_REACH))


@inlined
def displacements(option: Option, spacing: int, survey: Survey, past: Stretch, log_spot: Lanes) -> tuple[Lanes, Lanes]:
    """How far the drift and the dividends can carry a spot into the money, and out of it."""
    here = distance_at(option, spacing, log_spot)
    up = abs(distance_at(option, spacing, log_spot + survey.rates.rise * past.time) - here)
    down = abs(distance_at(option, spacing, lowered(log_spot, survey.rates.fall, past)) - here)
    return where(option.side > 0.0, up, down), where(option.side > 0.0, down, up)


@inlined
def boundary_at_expiry(option: Option, spacing: int) -> Lanes:
    """On constant coefficients, the distance at which exercise starts to pay."""
    growth = option.carried * (option.rate - option.dividend_yield) - option.reversion
    spot = (option.rate + option.reversion * option.level) / (option.rate - growth)
    falls = option.rate > growth
    distance = distance_at(option, spacing, log(larger(where(falls, spot, 1.0), 1e-9)))
    return smaller(where(option.american & (falls | (option.side < 0.0)), distance, -math.inf), 0.0)


@inlined
def has_straight_tails(inputs: Inputs, option: Option, survey: Survey, scales: Scales, reach: Lanes) -> Flags:
    """Whether under a schedule the value still bends only where a path may yet cross the strike.

    With no yield, every time to exercise gives a line of the same slope, so the best one does not depend on the spot.
    A dividend that could use up the spot would bend a put far from its strike.
    """
    lowest = scales.ratio * exp(-(reach + 0.5 * scales.deviation) * scales.deviation)
    parallel = (inputs.exercise == EUROPEAN) | ~survey.rates.yielding
    usual = (option.first_period > 0.0) & (option.beta == 0.0) & (inputs.in_escrow == 0.0) & survey.events.all_cash
    return usual & parallel & ((option.side > 0.0) | (survey.events.paid < 0.5 * lowest))


@inlined
def extent_of(inputs: Inputs, option: Option, spacing: int, survey: Survey, scales: Scales) -> Extent:
    deviation, reach = scales.deviation, reach_for(inputs, scales)
    # Lattices are laid out for a window of spots, so that strikes on one market share them and keep their own prices.
    shares = (option.beta == 0.0) & (survey.events.count == 0.0)
    window = where(shares, floor(scales.distance / deviation) * deviation, scales.distance)
    window_width = where(shares, deviation, 0.0)

    life = Stretch(inputs.maturity, deviation, survey.events.kept, survey.events.paid)
    inward, outward = displacements(option, spacing, survey, life, where(shares, 0.0, smaller(scales.log_spot, 0.0)))
    if spacing != EVEN:
        more_inward, more_outward = displacements(option, spacing, survey, life, larger(scales.log_spot, 0.0))
        inward, outward = larger(inward, more_inward), larger(outward, more_outward)

    # Far from its bends the value is a line, which the ends follow. So an end matters only to paths that get there and
    # then come back to a bend: the strike, or the exercise boundary.
    round_trip = (reach + RETURN_EXTRA) * deviation + inward + outward + 0.5 * deviation * deviation
    straight = has_straight_tails(inputs, option, survey, scales, reach)
    boundary = where(straight & (inputs.exercise != EUROPEAN), 0.0, boundary_at_expiry(option, spacing))
    unreached = boundary < window - (reach + 1.0) * deviation - inward - 0.5 * deviation * deviation
    bend, far_side = where(unreached, 0.0, boundary - deviation), window + window_width
    low_cap = smaller(0.5 * (window + bend - round_trip), window - inward - deviation)
    high_cap = larger(0.5 * (far_side + round_trip), far_side + outward + deviation)
    # Under any other schedule the boundary may be anywhere. Dividends may use up a low spot, which bends a call too.
    low_cap = where((option.first_period > 0.0) & ~straight, -math.inf, low_cap)
    high_cap = where((option.side > 0.0) & (option.beta != 0.0), math.inf, high_cap)
    return Extent(reach, window, window_width, inward, outward, boundary, unreached, low_cap, high_cap, straight)


@inlined
def finest_split(inputs: Inputs, option: Option, survey: Survey) -> Lanes:
    """Into how many a cell is split between the two closest exercise dates."""
    return where(has_kinks(option, inputs), smaller(survey.events.refinement, MOST_REFINEMENT), 1.0)


@inlined
def width_of(option: Option, survey: Survey, scales: Scales, extent: Extent, drift: Lanes, split: Lanes) -> Lanes:
    """A bound on the cells at resolution 1, given the drift in deviations."""
    deviation, reach, events = scales.deviation, extent.reach, survey.events
    highest = smaller(extent.high_cap, extent.window + extent.window_width + reach * deviation + extent.outward)
    lowest = larger(extent.low_cap, extent.window - (reach + 0.5 * deviation) * deviation - extent.inward)
    lost = events.paid / (exp(-reach * deviation) * scales.ratio) + 1.0 - events.kept
    for_dividends = smaller(2.0 * lost * scales.slope / deviation, MOST_FOR_DIVIDENDS)
    with_events = (2.0 * reach + drift + deviation + for_dividends + EXTRA_WIDTH) * split
    width = where(events.count > 0.0, with_events, (highest - lowest) / deviation)
    return smaller(width * where(option.beta == 0.0, 1.0, FOR_A_POWER), MOST_WIDTH)
