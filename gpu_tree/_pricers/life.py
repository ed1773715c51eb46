"""A row's market from today to its maturity, added up. Rows go side by side."""

from typing import NamedTuple

from gpu_tree._core.portable import Floats, inlined
from gpu_tree._core.simd.rows import Flags, Lanes, any_lane, filled, smaller, where
from gpu_tree._market.periods import SAME_TIME
from gpu_tree._models import BACHELIER, BLACK
from gpu_tree._pricers.sheet import (
    CASH_PAID,
    COMING,
    END,
    FORWARD_RATE,
    FORWARD_YIELD,
    MATURITY,
    MODEL,
    PACE,
    RATE,
    SCHEDULE,
    SHARE,
    SIDE,
    VARIANCE,
    VARIANCE_SLOPE,
    YIELD,
    cell,
    of_period,
)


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
def life_of(sheet: Floats, periods: Floats, row: Lanes) -> Life:
    side, maturity, period = cell(sheet, SIDE, row), cell(sheet, MATURITY, row), cell(sheet, SCHEDULE, row)
    future = is_future(cell(sheet, MODEL, row))
    rate = cell(sheet, RATE, row)
    dividend_yield = where(future, rate, cell(sheet, YIELD, row))
    interest, income = rate * maturity, dividend_yield * maturity
    going = period > 0.0
    variance = where(going, 0.0, maturity)
    variance_slope, traded = 2.0 * variance, variance
    tempting = ~going & (maturity > 0.0) & tempts(side, rate, dividend_yield)
    time, kept, cash = filled(row, 0.0), filled(row, 1.0), filled(row, 0.0)
    while any_lane(going):
        end = of_period(periods, END, period)
        span = where(going, smaller(end, maturity) - time, 0.0)
        forward_rate = of_period(periods, FORWARD_RATE, period)
        forward_yield = where(future, forward_rate, of_period(periods, FORWARD_YIELD, period))
        interest = interest + forward_rate * span
        income = income + forward_yield * span
        variance = variance + of_period(periods, VARIANCE, period) * span
        variance_slope = variance_slope + of_period(periods, VARIANCE_SLOPE, period) * span
        traded = traded + of_period(periods, PACE, period) * span
        tempting = tempting | ((span > 0.0) & tempts(side, rate + forward_rate, dividend_yield + forward_yield))
        due = going & (end < maturity + SAME_TIME)
        kept = where(due, kept * (1.0 - of_period(periods, SHARE, period)), kept)
        cash = where(due, cash + of_period(periods, CASH_PAID, period), cash)
        going = going & (end <= maturity - SAME_TIME)
        time, period = where(going, end, time), where(going, period + 1.0, period)
    tempting = tempting | ((side > 0.0) & ((kept < 1.0) | (cash > 0.0)))
    return Life(interest, income, variance, variance_slope, traded, kept, cash, tempting)


@inlined
def market_today(sheet: Floats, periods: Floats, row: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The rate, the yield, and the variance over the row's sigma squared."""
    period = cell(sheet, SCHEDULE, row)
    rate, dividend_yield, variance = cell(sheet, RATE, row), cell(sheet, YIELD, row), filled(row, 1.0)
    if any_lane(period > 0.0):
        rate = rate + of_period(periods, FORWARD_RATE, period)
        dividend_yield = dividend_yield + of_period(periods, FORWARD_YIELD, period)
        variance = of_period(periods, VARIANCE, period) + of_period(periods, COMING, period)
    return rate, where(is_future(cell(sheet, MODEL, row)), rate, dividend_yield), variance
