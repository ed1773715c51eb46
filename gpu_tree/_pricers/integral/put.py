"""Each row as a put with a strike of 1 and a life of 1.

A call is a put with the spot and the strike exchanged, and the rate and the yield too (McDonald and Schroder, 1998).
"""

from typing import NamedTuple

from gpu_tree._core.portable import Floats, inlined, root
from gpu_tree._core.simd.rows import Flags, Lanes, any_lane, log, where
from gpu_tree._market.periods import SAME_TIME
from gpu_tree._models import BLACK, GBM
from gpu_tree._pricers.packing.batch import Inputs, period_at
from gpu_tree._pricers.packing.life import is_future, market_today
from gpu_tree._products.kinds import AMERICAN, VANILLA


class Put(NamedTuple):
    """All that its exercise boundary depends on."""

    interest: Lanes  # over the life: what exercise earns on the strike,
    income: Lanes  # and what it gives up on the spot
    deviation: Lanes  # of the log of the spot at maturity
    # The slopes of the first two in the row's rate, over its maturity.
    interest_slope: Lanes
    income_slope: Lanes


class Nudge(NamedTuple):
    """Factors for a row's inputs."""

    sigma: float
    maturity: float


@inlined
def is_on_constants(inputs: Inputs, periods: Floats) -> Flags:
    """Whether it is an American call or put whose market stays as it is today for all of its life."""
    suits = ((inputs.model == GBM) | (inputs.model == BLACK)) & (inputs.exercise == AMERICAN)
    suits = suits & (inputs.payout == VANILLA) & (inputs.in_escrow == 0.0)
    if any_lane(inputs.schedule > 0.0):
        first = period_at(periods, inputs.schedule)
        steady = (inputs.curved == 0.0) & (first.variance == 1.0) & (first.pace == 1.0) & (first.coming == 0.0)
        suits = suits & steady & (first.time > inputs.maturity + SAME_TIME)
    return suits


@inlined
def put_of(inputs: Inputs, periods: Floats, nudge: Nudge) -> Put:
    rate, dividend_yield, _ = market_today(inputs, periods)
    call, future, maturity = inputs.side > 0.0, is_future(inputs.model), inputs.maturity * nudge.maturity
    return Put(
        maturity * where(call, dividend_yield, rate),
        maturity * where(call, rate, dividend_yield),
        inputs.sigma * nudge.sigma * root(maturity),
        where(future | ~call, 1.0, 0.0),
        where(future | call, 1.0, 0.0),
    )


@inlined
def differ(first: Put, second: Put) -> Flags:
    rates = (first.interest != second.interest) | (first.income != second.income)
    slopes = (first.interest_slope != second.interest_slope) | (first.income_slope != second.income_slope)
    return rates | slopes | (first.deviation != second.deviation)


@inlined
def log_limit(put: Put) -> Lanes:
    """The log of the boundary at expiry: the strike, or the spot whose income is the strike's interest."""
    return log(where(put.income > put.interest, put.interest / put.income, 1.0))


@inlined
def perpetual_power(put: Put) -> Lanes:
    """The perpetual put falls as the spot to this power."""
    drift = (put.interest - put.income) / put.deviation - 0.5 * put.deviation
    return (drift + root(drift * drift + 2.0 * put.interest)) / put.deviation


@inlined
def steepness(put: Put) -> Lanes:
    """The value changes over a deviation divided by this, if it is above 1: drift and discounting both shorten that."""
    drift = abs(put.interest - put.income) / put.deviation + 0.5 * put.deviation
    return root(drift * drift + 2.0 * put.interest)
