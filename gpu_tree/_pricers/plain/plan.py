"""Which rows go side by side, and what all of a row's lattices have in common."""

import math
from typing import NamedTuple

from gpu_tree._core.portable import Floats, inlined, root
from gpu_tree._core.simd.rows import Flags, Lanes, any_lane, exp, filled, floor, larger, log, smaller, where
from gpu_tree._market.periods import SAME_TIME
from gpu_tree._models import BACHELIER, CIR, LOCAL
from gpu_tree._pricers.plain.grid import Past, lowered
from gpu_tree._pricers.plain.legs import GAP_RESOLUTION, MOST_REFINEMENT, has_kinks
from gpu_tree._pricers.plain.option import Option, distance_at, option_of
from gpu_tree._pricers.plain.state import (
    CLOCK,
    COARSENESS,
    DEMAND,
    ERRATIC,
    EVEN,
    FALL,
    HIGH_CAP,
    KEPT,
    LAST_PERIOD,
    LATTICES,
    LOW_CAP,
    MANNER,
    MOST_WIDTH,
    NO_DEMAND,
    ORDER,
    PAID,
    POWER,
    REACH,
    RISE,
    RUNGS,
    SMOOTH,
    SPOT_DISTANCE,
    STEADY,
    STRIKE_SIGMA,
    SURFACE,
    UNBALANCED,
    WIDTH,
    WINDOW,
    WINDOW_WIDTH,
)
from gpu_tree._pricers.records import OPEN
from gpu_tree._pricers.sheet import (
    CASH_PAID,
    END,
    EVENT,
    EXERCISE,
    FORWARD_RATE,
    FORWARD_YIELD,
    MATURITY,
    MODEL,
    OUTCOME,
    PARAMETER1,
    PAYOUT,
    SHARE,
    SIGMA,
    SPOT,
    TOL,
    VARIANCE,
    cell,
    of_period,
    report,
    reported,
)
from gpu_tree._products.kinds import BERMUDAN, VANILLA

# The general lattice takes the rows that pass any of these limits.
LEAST_TOL = 1e-7
LEAST_DEVIATION, MOST_DEVIATION = 1e-4, 2.5
MOST_LOG_MONEYNESS = 8.0
MOST_GROWTH = 2.0  # a rate, a carry or a speed of reversion, times the maturity
MOST_DRIFT = 4.5  # in deviations
MOST_PAID = 0.3  # as a share of the spot
NEAREST_EVENT = 1e-5  # the variance up to the first, as a share of it all
NEAREST_ZERO = 0.7  # the distance of a spot of 0 from the strike and from the spot, in deviations

# From this `tol` over the deviation, refining starts with two cells in a deviation, and not three.
LOOSE_TOL = 1.2e-3
# The first lattice has this many cells in a deviation for each deviation of drift.
CELLS_FOR_DRIFT = 2.6
# The reach is the root of 2 log(deviation / tol) less this. The far cuts then cost a few hundredths of `tol`.
REACH_DISCOUNT, LEAST_REACH = 2.0, 2.5
# They cost theta that over the maturity, so a shorter life than this has them further out, down to this share of it.
SHORT_LIFE, LEAST_LIFE_SHARE = 0.1, 1e-5
# A surface may be above the model that spaces its nodes.
SURFACE_REACH = 1.15
# Out to an end and back to a bend, a path needs this much more than the reach.
RETURN_EXTRA = 0.2
# Steps have equal variances, so those in a period with less than this share of the mean are long.
QUIET_SHARE = 0.5
# An exercise boundary also moves erratically if the rate or the yield changes by this many deviations over the life.
SWING = 0.1
# Dates so close that the finest cells may not part them count as this many deviations of drift.
CLOSEST_DATES = 2.0
# A Bermudan's first two lattices can agree by luck, so its roughness asks for a third.
NEVER_TWO = 1e4
# Room for a leg's nodes, in deviations: a little to spare, and at most this much for dividends. A row that finds too
# little goes to the general lattice.
EXTRA_WIDTH, MOST_FOR_DIVIDENDS = 1.0, 6.0


class Survey(NamedTuple):
    clock: Lanes
    last_period: Lanes
    rise: Lanes
    fall: Lanes
    steepest: Lanes  # the greatest drift of the log of the spot, over the periods' variance
    dearest: Lanes  # the greatest rate, in size
    kept: Lanes
    paid: Lanes
    events: Lanes
    refinement: Lanes  # the most that two close events ask for
    first_event: Lanes  # the clock then
    quietest: Lanes  # the least variance of any period
    swing: Lanes  # how far the rate and the yield move from today's
    tempting: Flags  # whether an American may be exercised between events
    two_boundaries: Flags


@inlined
def survey_of(option: Option, periods: Floats, maturity: Lanes, log_spot: Lanes) -> Survey:
    period, time = option.first_period, filled(maturity, 0.0)
    clock, rise, fall, steepest, dearest, paid, events, last_event = time, time, time, time, time, time, time, time
    kept, finest, first_event = time + 1.0, time + 1.0, time + math.inf
    going, tempting, two_boundaries, quietest = time == 0.0, time != 0.0, time != 0.0, first_event
    pull, swing = time, time
    first_rate = of_period(periods, FORWARD_RATE, period)
    first_yield = of_period(periods, FORWARD_YIELD, period)
    if any_lane(option.reversion > 0.0):
        pull = option.reversion * (option.level * exp(-log_spot) - 1.0)
    while any_lane(going):
        end, rate, dividend_yield, variance = time + math.inf, option.rate, option.dividend_yield, time * 0.0 + 1.0
        scheduled = any_lane(period > 0.0)
        if scheduled:
            end, variance = of_period(periods, END, period), of_period(periods, VARIANCE, period)
            forward_rate, forward_yield = (
                of_period(periods, FORWARD_RATE, period),
                of_period(periods, FORWARD_YIELD, period),
            )
            rate, dividend_yield = rate + forward_rate, dividend_yield + forward_yield
            swing = larger(swing, abs(forward_rate - first_rate) + abs(forward_yield - first_yield))
        clock = where(going, clock + variance * (smaller(end, maturity) - time), clock)
        carry = option.carried * (rate - dividend_yield)
        drift = carry + pull
        rise, fall = larger(rise, drift), smaller(fall, drift)
        steepest = larger(steepest, where(variance > 0.0, abs(drift) / variance, math.inf))
        dearest, quietest = larger(dearest, abs(rate)), smaller(quietest, variance)
        # What exercise earns deep in the money, and what it earns more at the strike.
        earned = where(option.side > 0.0, rate - carry + option.reversion, rate + option.reversion * option.level)
        more = -option.side * (carry + option.reversion * (option.level - 1.0))
        two_boundaries = two_boundaries | ((earned < 0.0) & ((more > 0.0) | (option.reversion > 0.0)))
        tempting = tempting | (earned > 0.0) | (more > 0.0)
        if scheduled:
            due = going & (end < maturity + SAME_TIME) & (of_period(periods, EVENT, period) > 0.0)
            kept = where(due, kept * (1.0 - of_period(periods, SHARE, period)), kept)
            paid = where(due, paid + of_period(periods, CASH_PAID, period) * option.per_strike, paid)
            closes = (due | (going & (end > maturity))) & (events > 0.0)
            finest = where(closes, larger(finest, root(clock / (clock - last_event)) / GAP_RESOLUTION + 0.5), finest)
            first_event, last_event = (
                where(due, smaller(first_event, clock), first_event),
                where(due, clock, last_event),
            )
            events = where(due, events + 1.0, events)
        going = going & (end <= maturity - SAME_TIME)
        time, period = where(going, end, time), where(going, period + 1.0, period)
    return Survey(
        clock,
        period,
        rise,
        fall,
        steepest,
        dearest,
        kept,
        paid,
        events,
        finest,
        first_event,
        quietest,
        swing,
        tempting,
        two_boundaries,
    )


@inlined
def displacements(option: Option, kind: int, survey: Survey, past: Past, log_spot: Lanes) -> tuple[Lanes, Lanes]:
    """How far the drift and the dividends can carry a spot into the money, and out of it."""
    here = distance_at(option, kind, log_spot)
    up = abs(distance_at(option, kind, log_spot + survey.rise * past.time) - here)
    down = abs(distance_at(option, kind, lowered(log_spot, survey.fall, past)) - here)
    return where(option.side > 0.0, up, down), where(option.side > 0.0, down, up)


@inlined
def boundary_at_expiry(option: Option, kind: int) -> Lanes:
    """On constant coefficients, the distance at which exercise starts to pay."""
    growth = option.carried * (option.rate - option.dividend_yield) - option.reversion
    spot = (option.rate + option.reversion * option.level) / (option.rate - growth)
    falls = option.rate > growth
    distance = distance_at(option, kind, log(larger(where(falls, spot, 1.0), 1e-9)))
    return smaller(where(falls | (option.side < 0.0), distance, -math.inf), 0.0)


@inlined
def graded(value: Lanes, most: float) -> Lanes:
    return smaller(larger(floor(value), 0.0), most)


@inlined
def scrambled(value: Lanes, grades: float) -> Lanes:
    spread = value * 7919.123456789
    return floor((spread - floor(spread)) * grades)


@inlined
def plan_rows(
    row: Lanes, sheet: Floats, periods: Floats, results: Floats, state: Floats, count: int, quantities: int, kind: int
) -> None:
    """Of the rows that are OPEN. `kind` is EVEN if all of the sheet's are."""
    option, maturity, tol = option_of(sheet, row), cell(sheet, MATURITY, row), cell(sheet, TOL, row)
    taken = (reported(results, count, OUTCOME, row) == OPEN) & (cell(sheet, PAYOUT, row) == VANILLA)
    ratio, model = cell(sheet, SPOT, row) * option.per_strike, cell(sheet, MODEL, row)
    taken = taken & (ratio > math.exp(-MOST_LOG_MONEYNESS)) & (ratio < math.exp(MOST_LOG_MONEYNESS))
    log_spot = log(where(taken, ratio, 1.0))
    sigma, slope = cell(sheet, SIGMA, row), filled(row, 1.0)
    if kind != EVEN:
        reference = where((model == CIR) | (model == BACHELIER), 1.0, cell(sheet, PARAMETER1, row)) * option.per_strike
        sigma = sigma * exp(-option.beta * log(where(taken & (option.beta != 0.0), reference, 1.0)))
        slope = exp(-option.beta * log_spot)
    survey = survey_of(option, periods, maturity, log_spot)
    deviation, distance = sigma * root(survey.clock), distance_at(option, kind, log_spot)
    drift = survey.steepest * larger(slope, 1.0) * deviation / (sigma * sigma)
    cut = tol * smaller(larger(maturity * (1.0 / SHORT_LIFE), LEAST_LIFE_SHARE), 1.0)
    reach = root(larger(2.0 * log(larger(deviation / (slope * cut), 1.0)) - REACH_DISCOUNT, LEAST_REACH * LEAST_REACH))

    # Lattices are laid out for a window of spots, so that strikes on one market share them and keep their own prices.
    on_surface = model == LOCAL
    reach = where(on_surface, SURFACE_REACH * reach, reach)
    shares = (option.beta == 0.0) & (survey.events == 0.0) & ~on_surface
    band = floor(distance / deviation)
    window, window_width = where(shares, band * deviation, distance), where(shares, deviation, 0.0)

    # Far from its bends the value is a line, which the ends follow. So an end matters only to paths that get there and
    # then come back to a bend.
    life = Past(maturity, deviation, survey.kept, survey.paid)
    inward, outward = displacements(option, kind, survey, life, smaller(log_spot, 0.0) * where(shares, 0.0, 1.0))
    if kind != EVEN:
        more_inward, more_outward = displacements(option, kind, survey, life, larger(log_spot, 0.0))
        inward, outward = larger(inward, more_inward), larger(outward, more_outward)
    round_trip = (reach + RETURN_EXTRA) * deviation + inward + outward + 0.5 * deviation * deviation
    boundary = where(option.american, boundary_at_expiry(option, kind), -math.inf)
    unreached = boundary < window - (reach + 1.0) * deviation - inward - 0.5 * deviation * deviation
    bend = where(unreached, 0.0, boundary - deviation)
    low_cap = where(
        option.first_period > 0.0, -math.inf, smaller(0.5 * (window + bend - round_trip), window - inward - deviation)
    )
    far_side = window + window_width
    high_cap = larger(0.5 * (far_side + round_trip), far_side + outward + deviation)
    # A call's dividends may use up all of a low spot, which is another bend.
    high_cap = where((option.side > 0.0) & (option.beta != 0.0), math.inf, high_cap)

    taken = taken & (tol >= LEAST_TOL) & (deviation > LEAST_DEVIATION * slope) & (deviation < MOST_DEVIATION * slope)
    taken = taken & (larger(larger(survey.rise, -survey.fall), survey.dearest) * maturity < MOST_GROWTH)
    taken = taken & (drift < MOST_DRIFT) & ~(survey.two_boundaries & option.american)
    taken = taken & (survey.paid < MOST_PAID * ratio) & (survey.kept > 1.0 - MOST_PAID)
    taken = taken & (survey.first_event > NEAREST_EVENT * survey.clock)
    if kind != EVEN:
        # Only CEV's absorbing 0 may be in reach, and not CIR's, nor the infinity that a beta above 0 brings near.
        clearance = where(
            (model == CIR) | (option.beta > 0.0), reach + 2.0 + (inward + outward) / deviation, NEAREST_ZERO
        )
        taken = taken & (abs(option.beta) * clearance * deviation < where(clearance > 1.0, slope, smaller(slope, 1.0)))
        taken = taken & (option.reversion * maturity < MOST_GROWTH)
        drift = larger(drift, 0.25 * reach * (option.reversion * maturity))

    spanned = smaller(high_cap, far_side + reach * deviation + outward) - larger(
        low_cap, window - (reach + 0.5 * deviation) * deviation - inward
    )
    finest = where(has_kinks(option, sheet, row), smaller(survey.refinement, MOST_REFINEMENT), 1.0)
    lowest = exp(-reach * deviation) * ratio
    for_dividends = smaller(2.0 * (survey.paid / lowest + 1.0 - survey.kept) * slope / deviation, MOST_FOR_DIVIDENDS)
    width = where(
        survey.events > 0.0,
        (2.0 * reach + drift + deviation + for_dividends + EXTRA_WIDTH) * finest,
        spanned / deviation,
    )
    cells = larger(CELLS_FOR_DRIFT * drift, where(tol * slope < LOOSE_TOL * deviation, 3.0, 2.0))
    rung = (
        where(cells > 2.0, 1.0, 0.0)
        + where(cells > 3.0, 1.0, 0.0)
        + where(cells > 4.0, 1.0, 0.0)
        + where(cells > 6.0, 1.0, 0.0)
    )
    rung = (
        rung + where(cells > 8.0, 1.0, 0.0) + RUNGS * where(on_surface, SURFACE, where(option.beta == 0.0, EVEN, POWER))
    )

    # Neighbours should have the same dates, and their exercise boundaries on the same nodes.
    order = where(option.first_period > 0.0, 1.0 + graded(survey.last_period - option.first_period, 62.0), 0.0)
    order = 2.0 * order + where(option.side > 0.0, 1.0, 0.0) * smaller(survey.events, 1.0)
    soon = graded(-8.0 * log(larger(smaller(survey.first_event / survey.clock, 1.0), 1e-9)), 63.0)
    dates = 64.0 * soon + scrambled(maturity * (1.0 + option.first_period), 64.0)
    order = 4096.0 * order + where(option.first_period > 0.0, dates, 0.0)
    if kind != EVEN:
        to_zero = larger(-1.0 / (option.beta * deviation), 1.0)
        order = 16.0 * order + where(
            to_zero < reach + 2.0, graded(12.0 * floor(to_zero + 0.5) / to_zero - 6.0, 15.0), 6.0
        )
    order = 16.0 * order + graded(band + 8.0, 15.0)
    order = 8.0 * order + where(unreached, 7.0, graded(-2.0 * boundary / deviation, 6.0))
    incentive = where(option.side > 0.0, option.dividend_yield, option.rate) * maturity / deviation
    order = 64.0 * order + graded(48.0 + 6.0 * log(larger(incentive, 1e-9)), 63.0)
    order = 4096.0 * order + scrambled(deviation + incentive + band * math.pi, 4096.0)

    report(
        state, count, DEMAND, row, where(taken, 2.0 * rung + where(on_surface | (quantities == 1), 1.0, 0.0), NO_DEMAND)
    )
    report(state, count, ORDER, row, where(taken, order, -1.0 - row))
    report(state, count, SPOT_DISTANCE, row, distance)
    report(state, count, WINDOW, row, window)
    report(state, count, WINDOW_WIDTH, row, window_width)
    report(state, count, STRIKE_SIGMA, row, sigma)
    report(state, count, CLOCK, row, survey.clock)
    report(state, count, LAST_PERIOD, row, survey.last_period)
    report(state, count, REACH, row, reach)
    report(state, count, RISE, row, survey.rise)
    report(state, count, FALL, row, survey.fall)
    report(state, count, KEPT, row, survey.kept)
    report(state, count, PAID, row, survey.paid)
    report(state, count, LOW_CAP, row, low_cap)
    report(state, count, HIGH_CAP, row, high_cap)
    report(
        state, count, WIDTH, row, where(taken, smaller(width * where(option.beta == 0.0, 1.0, 1.7), MOST_WIDTH), 0.0)
    )
    erratic = (survey.events > 0.0) | (survey.quietest * maturity < QUIET_SHARE * survey.clock)
    erratic = erratic | (survey.swing * maturity * slope > SWING * deviation)
    manner = where(option.american & survey.tempting, where(erratic, ERRATIC, STEADY), SMOOTH)
    report(state, count, MANNER, row, where(on_surface, UNBALANCED, manner))
    roughness = 1.0 + deviation / slope + drift + where(finest == MOST_REFINEMENT, CLOSEST_DATES, 0.0)
    roughness = where(cell(sheet, EXERCISE, row) >= BERMUDAN, NEVER_TWO, roughness)
    report(state, count, COARSENESS, row, roughness * roughness * deviation * larger(ratio / slope, 1.0))
    report(state, count, LATTICES, row, filled(row, 0.0))
