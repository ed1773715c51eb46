"""Bachelier's formula for calls, puts and digitals, its greeks, and the normal volatility that gives a quote."""

import math

from gpu_tree._core.portable import inlined, root
from gpu_tree._core.simd.normal import FARTHEST, LOG_ROOT_TWO_PI, density, mills, probability_below
from gpu_tree._core.simd.rows import Flags, Lanes, any_lane, exp, filled, larger, log, log1p, smaller, where
from gpu_tree._pricers.analytic.forward import waits
from gpu_tree._pricers.analytic.inverse import LEAST_SHARE, MOST_STEPS, ROOT_TWO_PI, screened
from gpu_tree._pricers.analytic.prices import CURVE_ROUNDING, ROUNDING, deviation_slopes
from gpu_tree._pricers.packing.batch import Batch, inputs_of, result_of
from gpu_tree._pricers.packing.life import Life, life_of, market_today
from gpu_tree._pricers.packing.records import CHARM, OPEN, PRICED
from gpu_tree._pricers.routing.quotes import SEARCHING, SOLVED
from gpu_tree._products.kinds import ASSET, CASH, EUROPEAN, VANILLA

# A step's error is about its square, so after one this small nothing is left.
LAST_STEP = 1e-8


@inlined
def loss_ratio(z: Lanes) -> Lanes:
    """The time value, z deviations from the strike, over the deviation and the density there."""
    return 1.0 - z * mills(z)


@inlined
def report_normal_greeks(row: Lanes, batch: Batch, life: Life, score: Lanes, price: Lanes) -> None:
    """An asset digital is a call, or less a put, and as many cash digitals as its strike."""
    inputs, result = inputs_of(batch, row), result_of(batch, row)
    side, payout, maturity = inputs.side, inputs.payout, inputs.maturity
    sigma, discount = inputs.sigma, exp(-life.interest)
    deviation = sigma * root(life.variance)
    inverse = where(deviation > 0.0, 1.0 / deviation, 0.0)
    plain = discount * where(payout == VANILLA, 1.0, where(payout == ASSET, side, 0.0))
    digitals = discount * where(payout == CASH, 1.0, where(payout == ASSET, inputs.strike, 0.0))
    # Each derivative of the density is the density times a Hermite polynomial.
    steep, height, square = side * digitals * inverse, density(score), score * score
    delta = plain * side * probability_below(side * score) + steep * height
    gamma = height * inverse * (plain - steep * score)
    rate, _, variance = market_today(inputs, batch.periods)
    half_variance = 0.5 * sigma * sigma * variance
    pace, curving = deviation_slopes(inputs, life)
    result.delta = delta
    result.gamma = gamma
    result.theta = where(maturity > 0.0, rate * price - half_variance * gamma, 0.0)
    result.vega = deviation * gamma * pace
    result.rho = -maturity * price
    if batch.quantities > CHARM:
        speed = height * inverse * inverse * (steep * (square - 1.0) - plain * score)
        second = gamma + height * inverse * (plain * (square - 1.0) + steep * score * (3.0 - square))
        result.vanna = deviation * speed * pace
        result.volga = second * pace * pace + gamma * curving
        result.charm = where(maturity > 0.0, rate * delta - half_variance * speed, 0.0)


@inlined
def price_normal(row: Lanes, batch: Batch) -> None:
    """The batch holds only Bachelier rows with no levels and no penalty. Those that may not wait stay OPEN."""
    inputs, result = inputs_of(batch, row), result_of(batch, row)
    life = life_of(inputs, batch.periods)
    side, payout, strike = inputs.side, inputs.payout, inputs.strike
    gap, discount = inputs.spot - strike, exp(-life.interest)
    deviation = inputs.sigma * root(life.variance)
    # With no deviation, a spot on the strike is in the money.
    score = where(deviation > 0.0, gap / deviation, where((gap == 0.0) & (payout == VANILLA), 0.0, side * math.inf))
    score = where((deviation == 0.0) & (side * gap < 0.0), -score, score)
    score = smaller(larger(score, -2.0 * FARTHEST), 2.0 * FARTHEST)
    vanilla = larger(side * gap, 0.0) + deviation * density(score) * loss_ratio(abs(score))
    chance = probability_below(side * score)
    price = discount * where(
        payout == VANILLA, vanilla, where(payout == CASH, chance, side * vanilla + strike * chance)
    )
    price = where(inputs.exercise == EUROPEAN, price, larger(price, side * gap))
    exposure = abs(price) + discount * where(payout == CASH, 1.0, deviation)
    from_curves = where(inputs.schedule > 0.0, CURVE_ROUNDING, 0.0)
    result.outcome = where(waits(inputs, life), PRICED, OPEN)
    result.error = exposure * (ROUNDING + from_curves) * (1.0 + abs(life.interest))
    result.price = price
    if batch.quantities > 1:
        report_normal_greeks(row, batch, life, score, price)


@inlined
def normal_deviation(distance: Lanes, time_value: Lanes, going: Flags) -> Lanes:
    """The log of the time value is concave in the log of the deviation, so Newton's method rises safely to it."""
    wanted = log(time_value)
    tail = root(2.0 * log1p(smaller(distance / time_value, 1.0 / LEAST_SHARE)))
    deviation = larger(ROOT_TWO_PI * time_value, where(tail > 0.0, distance / tail, 0.0))
    for _ in range(MOST_STEPS):
        if not any_lane(going):
            break
        z = distance / deviation
        ratio = loss_ratio(z)
        step = (wanted - log(deviation * ratio) + 0.5 * z * z + LOG_ROOT_TWO_PI) * ratio
        deviation = where(going, deviation * exp(step), deviation)
        going = going & (abs(step) > LAST_STEP)
    return deviation


@inlined
def invert_normal(row: Lanes, batch: Batch) -> None:
    """Every row gets one of the outcomes in `quotes`: SEARCHING if it is no call or put with a formula."""
    inputs, result = inputs_of(batch, row), result_of(batch, row)
    life = life_of(inputs, batch.periods)
    taken = waits(inputs, life) & (inputs.payout == VANILLA)
    gap, discount = inputs.spot - inputs.strike, exp(-life.interest)
    least = discount * larger(inputs.side * gap, 0.0)
    outcome = screened(inputs, life, least, filled(row, math.inf), LEAST_SHARE * larger(abs(gap), 1.0))
    outcome = where(taken, outcome, SEARCHING)
    time_value = where(outcome == SOLVED, (inputs.quote - least) / discount, 1.0)
    sigma = normal_deviation(abs(gap), time_value, outcome == SOLVED) / root(life.variance)
    result.outcome = outcome
    result.price = where(outcome == SOLVED, sigma, math.nan)
