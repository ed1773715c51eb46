"""A row's market from today to maturity, added up as its lattice needs it."""

import math
from typing import NamedTuple

from gpu_tree._core.portable import Floats, inlined, root
from gpu_tree._core.simd.rows import Flags, Lanes, any_lane, exp, filled, larger, log, nowhere, smaller, where, zeros
from gpu_tree._market.periods import SAME_TIME
from gpu_tree._models import BACHELIER, CIR
from gpu_tree._pricers.batch import Inputs, period_at
from gpu_tree._pricers.plain.legs import GAP_RESOLUTION
from gpu_tree._pricers.plain.option import Option, distance_at
from gpu_tree._pricers.plain.state import EVEN


class Rates(NamedTuple):
    rise: Lanes  # the most
    fall: Lanes  # and the least that the drift adds to the log of the spot in a year
    steepest: Lanes  # the greatest drift, in size, over its period's variance
    dearest: Lanes  # the greatest rate, in size
    quietest: Lanes  # the least variance of any period
    swing: Lanes  # how far the rate and the yield move from today's
    tempting: Flags  # whether an American may be exercised between events
    two_boundaries: Flags


class Events(NamedTuple):
    count: Lanes
    kept: Lanes  # the share of the spot that proportional dividends leave
    paid: Lanes  # the sum of the cash ones, in strikes
    first: Lanes  # the variance up to the first,
    last: Lanes  # and up to the last
    refinement: Lanes  # the most that two close ones ask for


class Survey(NamedTuple):
    variance: Lanes  # over sigma squared
    last_period: Lanes
    rates: Rates
    events: Events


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
def with_period(
    so_far: Rates, option: Option, pull: Lanes, rate: Lanes, income: Lanes, variance: Lanes, moved: Lanes
) -> Rates:
    """`pull` is the drift of mean reversion, and `moved` how far the rate and the yield are from today's."""
    carry = option.carried * (rate - income)
    drift = carry + pull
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
    )


@inlined
def survey_of(option: Option, periods: Floats, maturity: Lanes, log_spot: Lanes) -> Survey:
    zero, one, endless, no = zeros(maturity), filled(maturity, 1.0), filled(maturity, math.inf), nowhere(maturity)
    rates, events = Rates(zero, zero, zero, zero, endless, zero, no, no), Events(zero, one, zero, endless, zero, one)
    period, time, total, pull, going = option.first_period, zero, zero, zero, ~no
    if any_lane(option.reversion > 0.0):
        pull = option.reversion * (option.level * exp(-log_spot) - 1.0)
    if not any_lane(period > 0.0):  # Nothing changes with time.
        return Survey(
            maturity, period, with_period(rates, option, pull, option.rate, option.dividend_yield, one, zero), events
        )
    first_rate, first_yield = period_at(periods, period).rate, period_at(periods, period).dividend_yield
    while any_lane(going):
        date = period_at(periods, period)
        end, rate, income, variance = date.time, date.rate, date.dividend_yield, date.variance
        moved = abs(rate - first_rate) + abs(income - first_yield)
        rates = with_period(rates, option, pull, option.rate + rate, option.dividend_yield + income, variance, moved)
        total = where(going, total + variance * (smaller(end, maturity) - time), total)
        due = going & (end < maturity + SAME_TIME) & (date.event > 0.0)
        events = with_event(events, date.share, date.cash * option.per_strike, total, due, going & (end > maturity))
        going = going & (end <= maturity - SAME_TIME)
        time, period = where(going, end, time), where(going, period + 1.0, period)
    return Survey(total, period, rates, events)


@inlined
def scales_of(inputs: Inputs, option: Option, spacing: int, survey: Survey, log_spot: Lanes, usable: Flags) -> Scales:
    sigma, slope = inputs.sigma, filled(log_spot, 1.0)
    if spacing != EVEN:
        reference = (
            where((inputs.model == CIR) | (inputs.model == BACHELIER), 1.0, inputs.parameter1) * option.per_strike
        )
        sigma = sigma * exp(-option.beta * log(where(usable & (option.beta != 0.0), reference, 1.0)))
        slope = exp(-option.beta * log_spot)
    deviation, distance = sigma * root(survey.variance), distance_at(option, spacing, log_spot)
    drift = survey.rates.steepest * larger(slope, 1.0) * deviation / (sigma * sigma)
    return Scales(inputs.spot * option.per_strike, log_spot, distance, slope, sigma, deviation, drift)
