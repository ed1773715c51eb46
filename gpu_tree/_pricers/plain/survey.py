"""A row's market from today to maturity, added up as its lattice needs it."""

import math
from typing import NamedTuple

from gpu_tree._core.portable import Floats, inlined, root
from gpu_tree._core.simd.rows import Flags, Lanes, any_lane, exp, filled, larger, log, nowhere, smaller, where, zeros
from gpu_tree._market.periods import SAME_TIME
from gpu_tree._models import BACHELIER, CIR
from gpu_tree._pricers.accuracy.controller import spell_matters
from gpu_tree._pricers.packing.batch import Inputs, period_at
from gpu_tree._pricers.packing.life import life_of
from gpu_tree._pricers.plain.legs import GAP_RESOLUTION
from gpu_tree._pricers.plain.option import Option, distance_at
from gpu_tree._pricers.plain.pillars import Exposure, sudden_rise
from gpu_tree._pricers.plain.spacing import MOST_SLACK, ZOOM
from gpu_tree._pricers.plain.state import EVEN

# A period whose drift is under this many of its own deviations cannot upset a step's weights, however short the step.
# So only its part in the drift from today counts, spread over this share of the life at least.
GENTLE_DRIFT, LEAST_SPREAD = 0.22, 1.0 / 9.0
# An exercise that is this many deviations away is too rare for its timing to matter.
RARE = 3.0
# A leg's unit squared is at most this times the variance from today to its end.
WIDEST_UNIT = (MOST_SLACK / ZOOM) ** 2


class Rates(NamedTuple):
    rise: Lanes  # the most
    fall: Lanes  # and the least that the drift adds to the log of the spot in a year
    steepest: Lanes  # the greatest drift, in size, over its period's variance
    dearest: Lanes  # the greatest rate, in size
    quietest: Lanes  # the least variance of any period
    swing: Lanes  # how far the rate and the yield move from today's
    tempting: Flags  # whether an American may be exercised between events
    two_boundaries: Flags
    yielding: Flags  # whether there is ever a yield


class Events(NamedTuple):
    count: Lanes
    kept: Lanes  # the share of the spot that proportional dividends leave
    paid: Lanes  # the sum of the cash ones, in strikes
    first: Lanes  # the variance up to the first,
    last: Lanes  # and up to the last
    refinement: Lanes  # the most that two close ones ask for
    all_cash: Flags  # whether each pays a cash dividend, and no other kind


class Survey(NamedTuple):
    variance: Lanes  # over sigma squared
    last_period: Lanes
    rates: Rates
    events: Events
    exposure: Exposure
    # A spell is a period that starts at a sudden pillar, and matters. This is the most that its leg's unit squared
    # can be, over its own variance.
    brevity: Lanes


class Spot(NamedTuple):
    """See `Scales`."""

    log: Lanes
    slope: Lanes
    sigma: Lanes


class PeriodRates(NamedTuple):
    """One period of a row's market."""

    rate: Lanes
    income: Lanes
    variance: Lanes  # a year, over the row's sigma squared
    drift: Lanes  # as the lattice feels it


class Scales(NamedTuple):
    """A row in the lattice's own measure, which is distance."""

    ratio: Lanes  # the spot over the strike
    log_spot: Lanes  # the log of that
    distance: Lanes  # of the spot
    slope: Lanes  # of the distance in the log of the spot, there. It is 1 under GBM.
    sigma: Lanes  # as a lognormal one at the strike
    deviation: Lanes  # of the distance, at maturity
    drift: Lanes  # over the life, in deviations


@inlined
def with_period(so_far: Rates, option: Option, period: PeriodRates, moved: Lanes) -> Rates:
    """`moved` is how far the rate and the yield are from today's."""
    rate, drift, variance = period.rate, period.drift, period.variance
    carry = option.carried * (rate - period.income)
    # What exercise earns deep in the money, and what it earns more at the strike.
    earned = where(option.side > 0.0, rate - carry + option.reversion, rate + option.reversion * option.level)
    more = -option.side * (carry + option.reversion * (option.level - 1.0))
    return Rates(
        larger(so_far.rise, drift),
        smaller(so_far.fall, drift),
        larger(so_far.steepest, where(variance > 0.0, abs(drift) / variance, math.inf)),
        larger(so_far.dearest, abs(rate)),
        smaller(so_far.quietest, variance),
        larger(so_far.swing, moved),
        so_far.tempting | (earned > 0.0) | (more > 0.0),
        so_far.two_boundaries | ((earned < 0.0) & ((more > 0.0) | (option.reversion > 0.0))),
        so_far.yielding | (carry != rate),
    )


@inlined
def with_event(so_far: Events, share: Lanes, cash: Lanes, variance: Lanes, due: Flags, ends: Flags) -> Events:
    """At the end of a period, which has an event that is `due`, or which `ends` the life, or neither."""
    wanted = root(variance / (variance - so_far.last)) / GAP_RESOLUTION + 0.5
    return Events(
        where(due, so_far.count + 1.0, so_far.count),
        where(due, so_far.kept * (1.0 - share), so_far.kept),
        where(due, so_far.paid + cash, so_far.paid),
        where(due, smaller(so_far.first, variance), so_far.first),
        where(due, variance, so_far.last),
        where((due | ends) & (so_far.count > 0.0), larger(so_far.refinement, wanted), so_far.refinement),
        so_far.all_cash & (~due | ((cash > 0.0) & (share == 0.0))),
    )


@inlined
def spot_of(inputs: Inputs, option: Option, spacing: int, log_spot: Lanes, usable: Flags) -> Spot:
    if spacing == EVEN:
        return Spot(log_spot, filled(log_spot, 1.0), inputs.sigma)
    reference = where((inputs.model == CIR) | (inputs.model == BACHELIER), 1.0, inputs.parameter1) * option.per_strike
    sigma = inputs.sigma * exp(-option.beta * log(where(usable & (option.beta != 0.0), reference, 1.0)))
    return Spot(log_spot, exp(-option.beta * log_spot), sigma)


@inlined
def deepest_spot(option: Option, spot: Spot, variance: Lanes) -> Lanes:
    """In the money, that is at all likely after this variance."""
    return exp(spot.log + option.side * (RARE * spot.sigma / spot.slope * root(variance)))


@inlined
def may_be_exercised(option: Option, spot: Spot, variance: Lanes, interest: Lanes, income: Lanes) -> Flags:
    """On a date, given the variance up to it, and the interest and the income that are still to come.

    The deepest spot that is likely must be in the money, and exercise there must beat holding on to the end.
    """
    deepest = deepest_spot(option, spot, variance)
    beats_holding = option.side * (deepest * income - interest) > 0.0
    return ((option.side * (deepest - 1.0) > 0.0) & beats_holding) | (option.reversion > 0.0)


@inlined
def survey_of(inputs: Inputs, option: Option, periods: Floats, spot: Spot) -> Survey:
    maturity = inputs.maturity
    zero, one, endless, no = zeros(maturity), filled(maturity, 1.0), filled(maturity, math.inf), nowhere(maturity)
    rates = Rates(zero, zero, zero, zero, endless, zero, no, no, no)
    events = Events(zero, one, zero, endless, zero, one, ~no)
    period, pull, exposure = option.first_period, zero, Exposure(endless, zero, one)
    if any_lane(option.reversion > 0.0):
        pull = option.reversion * (option.level * exp(-spot.log) - 1.0)
    if not any_lane(period > 0.0):  # Nothing changes with time.
        drift = option.carried * (option.rate - option.dividend_yield) + pull
        rates = with_period(rates, option, PeriodRates(option.rate, option.dividend_yield, one, drift), zero)
        return Survey(maturity, period, rates, events, exposure, zero)

    life, first = life_of(inputs, periods), period_at(periods, period)
    interest, income = life.interest, life.income + life.cash / inputs.spot + 1.0 - life.kept  # still to come
    deepest = deepest_spot(option, spot, life.variance)
    gentle = GENTLE_DRIFT * spot.sigma / larger(spot.slope, 1.0)
    time, total, drifted, going = zero, zero, zero, ~no
    spell, brevity = endless, zero  # the variance of the one that the present leg starts with
    while any_lane(going):
        date = period_at(periods, period)
        end, variance, span = date.time, date.variance, where(going, smaller(date.time, maturity) - time, 0.0)
        rate, dividend_yield = option.rate + date.rate, option.dividend_yield + date.dividend_yield
        carry = option.carried * (rate - dividend_yield)
        total, drifted = total + variance * span, drifted + (carry + pull) * span
        interest, income = interest - rate * span, income - (rate - carry) * span
        is_gentle = (option.first_period > 0.0) & ((carry + pull) * (carry + pull) * span < gentle * gentle * variance)
        drift = where(is_gentle, drifted / larger(smaller(end, maturity), LEAST_SPREAD * maturity), carry + pull)
        moved = abs(date.rate - first.rate) + abs(date.dividend_yield - first.dividend_yield)
        rates = with_period(rates, option, PeriodRates(rate, dividend_yield, variance, where(going, drift, 0.0)), moved)

        goes_on = going & (end <= maturity - SAME_TIME)
        rise = sudden_rise(option, periods, period, goes_on, deepest)
        sudden, next_spell = rise > 0.0, endless
        if any_lane(sudden):
            # After the first, every sudden pillar is a date: the sweep keeps no list.
            exposed = may_be_exercised(option, spot, total, interest, income)
            sudden = sudden & (exposed | (exposure.first < end))
            first_exposed = where(sudden, smaller(exposure.first, end), exposure.first)
            exposure = Exposure(first_exposed, where(sudden, end, exposure.last), deepest)
            following = period_at(periods, where(sudden, period + 1.0, period))
            length = smaller(following.time, maturity) - end
            matters = sudden & exposed & spell_matters(rise * length, spot.sigma * root(life.variance), inputs.tol)
            next_spell = where(matters, length * following.variance, endless)
        due = (going & (end < maturity + SAME_TIME) & (date.event > 0.0)) | sudden
        events = with_event(events, date.share, date.cash * option.per_strike, total, due, going & ~goes_on & ~due)
        if any_lane(spell < math.inf):
            ends_leg = due | (going & ~goes_on)
            brevity = where(ends_leg, larger(brevity, smaller(life.variance, WIDEST_UNIT * total) / spell), brevity)
        spell = where(due, next_spell, spell)
        going, time, period = goes_on, where(goes_on, end, time), where(goes_on, period + 1.0, period)
    return Survey(total, period, rates, events, exposure, brevity)


@inlined
def scales_of(inputs: Inputs, option: Option, spacing: int, survey: Survey, spot: Spot) -> Scales:
    deviation, distance = spot.sigma * root(survey.variance), distance_at(option, spacing, spot.log)
    drift = survey.rates.steepest * larger(spot.slope, 1.0) * deviation / (spot.sigma * spot.sigma)
    return Scales(inputs.spot * option.per_strike, spot.log, distance, spot.slope, spot.sigma, deviation, drift)
