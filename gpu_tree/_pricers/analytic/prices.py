"""Black's formula for calls, puts and digitals, and its greeks.

Curves enter the price only through their integrals. Theta and charm come from the pricing equation, with today's rates.
"""

from typing import NamedTuple

from gpu_tree._core.portable import inlined, root
from gpu_tree._core.simd.normal import FARTHEST, density, probability_below, time_value_share
from gpu_tree._core.simd.rows import Lanes, any_lane, filled, larger, smaller, where
from gpu_tree._models import BLACK
from gpu_tree._pricers.analytic.forward import Forward, forward_of, has_formula
from gpu_tree._pricers.packing.batch import Batch, Inputs, inputs_of, result_of
from gpu_tree._pricers.packing.life import Life, life_of, market_today
from gpu_tree._pricers.packing.records import CHARM, OPEN, PRICED
from gpu_tree._products.kinds import ASSET, CASH, EUROPEAN, VANILLA
from gpu_tree._products.rules.payoff import DIGITAL_SIZE

# A deviation of 0 is taken for this, so that every formula gives its limit.
LEAST_DEVIATION = 1e-40
# The relative error of a formula's arithmetic, and that of a curve's forward values (see `_market.building`).
ROUNDING, CURVE_ROUNDING = 2e-15, 2e-10


class Sensitivities(NamedTuple):
    """Derivatives in the spot S, and in the deviation s of its logarithm."""

    delta: Lanes
    bend: Lanes  # S^2 gamma
    bend_slope: Lanes  # its derivative in log S
    second: Lanes  # the value's second derivative in s. The first is s times `bend`.


@inlined
def allowed_error(inputs: Inputs, price: Lanes) -> Lanes:
    size = where(inputs.payout == CASH, DIGITAL_SIZE, inputs.spot)
    return inputs.tol * larger(size, price)


@inlined
def standard_scores(moneyness: Lanes, deviation: Lanes) -> tuple[Lanes, Lanes]:
    """d1 and d2."""
    limit = 2.0 * FARTHEST + deviation
    middle = smaller(larger(moneyness / deviation, -limit), limit)
    return middle + 0.5 * deviation, middle - 0.5 * deviation


@inlined
def sensitivities(inputs: Inputs, forward: Forward, deviation: Lanes) -> Sensitivities:
    """An asset digital is a call, or less a put, and as many cash digitals as its strike."""
    side, payout = inputs.side, inputs.payout
    d1, d2 = standard_scores(forward.moneyness, deviation)
    inverse = where(deviation > LEAST_DEVIATION, 1.0 / deviation, 0.0)
    plain = where(payout == VANILLA, 1.0, where(payout == ASSET, side, 0.0))
    delta = plain * side * forward.held * probability_below(side * d1)
    bend = plain * forward.asset * density(d1) * inverse
    bend_slope, second = -bend * d2 * inverse, bend * d1 * d2
    if any_lane(payout != VANILLA):
        digitals = where(payout == CASH, forward.discount, where(payout == ASSET, forward.cash, 0.0))
        slope = side * digitals * density(d2) * inverse
        delta = delta + where(slope != 0.0, slope / inputs.spot, 0.0)
        bend = bend - slope * d1 * inverse
        bend_slope = bend_slope + slope * (d1 * d2 - 1.0) * inverse * inverse
        second = second + slope * (d1 + d2 - d1 * d1 * d2) * inverse
    return Sensitivities(delta, bend, bend_slope, second)


@inlined
def deviation_slopes(inputs: Inputs, life: Life) -> tuple[Lanes, Lanes]:
    """As all the term volatilities rise: the deviation's slope, and its curvature times the deviation."""
    slope = where(life.variance > 0.0, 0.5 * life.variance_slope / root(life.variance), 0.0)
    return slope, inputs.curved * (life.traded - slope * slope)


@inlined
def report_greeks(row: Lanes, batch: Batch, life: Life, forward: Forward, deviation: Lanes, price: Lanes) -> None:
    inputs, result = inputs_of(batch, row), result_of(batch, row)
    found = sensitivities(inputs, forward, deviation)
    spot, maturity, sigma = inputs.spot, inputs.maturity, inputs.sigma
    rate, dividend_yield, variance = market_today(inputs, batch.periods)
    carry, half_variance = rate - dividend_yield, 0.5 * sigma * sigma * variance
    per_spot = where(spot > 0.0, 1.0 / spot, 0.0)
    pace, curving = deviation_slopes(inputs, life)
    theta = rate * price - carry * spot * found.delta - half_variance * found.bend
    rho = maturity * (where(inputs.model == BLACK, 0.0, spot * found.delta) - price)
    result.delta = found.delta
    result.gamma = found.bend * per_spot * per_spot
    result.theta = where(maturity > 0.0, theta, 0.0)
    result.vega = deviation * found.bend * pace
    result.rho = rho
    if batch.quantities > CHARM:
        charm = dividend_yield * found.delta - (carry * found.bend + half_variance * found.bend_slope) * per_spot
        result.vanna = deviation * found.bend_slope * pace * per_spot
        result.volga = found.second * pace * pace + found.bend * curving
        result.charm = where(maturity > 0.0, charm, 0.0)


@inlined
def price_by_formula(row: Lanes, batch: Batch) -> None:
    """Every row gets an outcome: OPEN if it has no formula, or if rounding could take it past `tol`."""
    inputs, result = inputs_of(batch, row), result_of(batch, row)
    life = life_of(inputs, batch.periods)
    taken = has_formula(inputs, life)
    if not any_lane(taken):
        result.outcome = filled(row, OPEN)
        return
    side, payout = inputs.side, inputs.payout
    spot, forward = inputs.spot, forward_of(inputs, life)
    deviation = larger(inputs.sigma * root(life.variance), LEAST_DEVIATION)
    bound, forward_value = smaller(forward.asset, forward.cash), side * (forward.asset - forward.cash)
    time_value = where(deviation > LEAST_DEVIATION, bound * time_value_share(abs(forward.moneyness), deviation), 0.0)
    price = larger(forward_value, 0.0) + time_value
    payoff = side * (spot - inputs.strike)
    price = where(inputs.exercise == EUROPEAN, price, larger(price, payoff))
    # No change of 1 in the log of the forward or of the deviation moves the price by more than this.
    exposure = where(inputs.maturity > 0.0, price + bound, 0.0)
    if any_lane(payout != VANILLA):
        d1, d2 = standard_scores(forward.moneyness, deviation)
        score, amount = where(payout == ASSET, d1, d2), where(payout == ASSET, forward.asset, forward.discount)
        price = where(payout == VANILLA, price, amount * probability_below(side * score))
        steepness = amount * density(score) * (1.0 / deviation + abs(d1) + abs(d2))
        exposure = where(payout == VANILLA, exposure, price + steepness)
    growth = abs(life.interest) + abs(life.income)
    from_curves = where(inputs.schedule > 0.0, growth + smaller(deviation, 1.0), 0.0)
    error = exposure * (ROUNDING * (1.0 + growth) + CURVE_ROUNDING * from_curves)
    result.outcome = where(taken & (error <= allowed_error(inputs, price)), PRICED, OPEN)
    result.error = error
    result.price = price
    if batch.quantities > 1:
        report_greeks(row, batch, life, forward, deviation, price)
