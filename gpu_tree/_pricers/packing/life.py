"""A row's market from today to its maturity, added up. Rows go side by side."""

from typing import NamedTuple

from gpu_tree._core.portable import Floats, inlined
from gpu_tree._core.simd.rows import Flags, Lanes, any_lane, filled, smaller, where
from gpu_tree._market.periods import SAME_TIME
from gpu_tree._models import BACHELIER, BLACK
from gpu_tree._pricers.packing.batch import Inputs, period_at


class Life(NamedTuple):
    interest: Lanes  # the integral of the rate,
    income: Lanes  # of the yield, which for a future is the rate,
    variance: Lanes  # of the variance over the row's sigma squared,
    variance_slope: Lanes  # and of that one's slope
    traded: Lanes  # the trading years
    kept: Lanes  # the share of the spot that proportional dividends leave
    cash: Lanes  # the sum of the cash dividends
    tempting: Flags  # whether exercising a call or a put early might pay


@inlined
def tempts(side: Lanes, rate: Lanes, income: Lanes) -> Flags:
    """Exercise earns the rate on a put's strike or the yield on a call's spot, and gives up the other on less."""
    earned, given_up = where(side > 0.0, income, rate), where(side > 0.0, rate, income)
    return (earned > 0.0) | (earned > given_up)


@inlined
def is_future(model: Lanes) -> Flags:
    return (model == BLACK) | (model == BACHELIER)


@inlined
def life_of(inputs: Inputs, periods: Floats) -> Life:
    side, maturity, period = inputs.side, inputs.maturity, inputs.schedule
    future = is_future(inputs.model)
    rate = inputs.rate
    dividend_yield = where(future, rate, inputs.dividend_yield)
    interest, income = rate * maturity, dividend_yield * maturity
    going = period > 0.0
    variance = where(going, 0.0, maturity)
    variance_slope, traded = 2.0 * variance, variance
    tempting = ~going & (maturity > 0.0) & tempts(side, rate, dividend_yield)
    time, kept, cash = filled(side, 0.0), filled(side, 1.0), filled(side, 0.0)
    while any_lane(going):
        end = period_at(periods, period).time
        span = where(going, smaller(end, maturity) - time, 0.0)
        forward_rate = period_at(periods, period).rate
        forward_yield = where(future, forward_rate, period_at(periods, period).dividend_yield)
        interest = interest + forward_rate * span
        income = income + forward_yield * span
        variance = variance + period_at(periods, period).variance * span
        variance_slope = variance_slope + period_at(periods, period).variance_slope * span
        traded = traded + period_at(periods, period).pace * span
        tempting = tempting | ((span > 0.0) & tempts(side, rate + forward_rate, dividend_yield + forward_yield))
        due = going & (end < maturity + SAME_TIME)
        kept = where(due, kept * (1.0 - period_at(periods, period).share), kept)
        cash = where(due, cash + period_at(periods, period).cash, cash)
        going = going & (end <= maturity - SAME_TIME)
        time, period = where(going, end, time), where(going, period + 1.0, period)
    tempting = tempting | ((side > 0.0) & ((kept < 1.0) | (cash > 0.0)))
    return Life(interest, income, variance, variance_slope, traded, kept, cash, tempting)


@inlined
def market_today(inputs: Inputs, periods: Floats) -> tuple[Lanes, Lanes, Lanes]:
    """The rate, the yield, and the variance over the row's sigma squared."""
    period = inputs.schedule
    rate, dividend_yield, variance = inputs.rate, inputs.dividend_yield, filled(period, 1.0)
    if any_lane(period > 0.0):
        rate = rate + period_at(periods, period).rate
        dividend_yield = dividend_yield + period_at(periods, period).dividend_yield
        variance = period_at(periods, period).variance + period_at(periods, period).coming
    return rate, where(is_future(inputs.model), rate, dividend_yield), variance
