"""Europeans with one barrier that is always watched, on constant coefficients: the method of images.

The value is a sum of terms e^A N(B). A alone can overflow at a low volatility, but each term is at most a probability's
worth, so where N(B) is small it is found as e^(A - B^2 / 2) times a Mills ratio. The greeks are the terms' derivatives.
"""

import math
from typing import NamedTuple

from gpu_tree._core.portable import inlined, portable, root
from gpu_tree._core.simd.normal import LOG_ROOT_TWO_PI, mills
from gpu_tree._core.simd.rows import Flags, Lanes, any_lane, exp, filled, larger, log, smaller, where
from gpu_tree._models import BLACK
from gpu_tree._pricers.analytic.prices import ROUNDING, allowed_error
from gpu_tree._pricers.packing.batch import Batch, Inputs, inputs_of, result_of
from gpu_tree._pricers.packing.records import CHARM, OPEN, PRICED
from gpu_tree._products.kinds import ASSET, CASH, VANILLA

# With a smaller deviation, the row is left to follow its one path.
LEAST_DEVIATION = 1e-9
# A rebate's two exponents must be this far apart, and their slopes in the deviation no steeper than this.
LEAST_SPREAD, STEEPEST = 0.01, 1e10


class Slopes(NamedTuple):
    """A quantity that is linear in y, the log of the spot, and its derivatives in y, the deviation s, and r T."""

    value: Lanes
    y: Lanes
    s: Lanes
    ys: Lanes
    ss: Lanes
    r: Lanes


class Total(NamedTuple):
    """A value, its derivatives, and what its rounding errors are a share of."""

    value: Lanes
    y: Lanes
    yy: Lanes
    yyy: Lanes
    s: Lanes
    ys: Lanes
    ss: Lanes
    r: Lanes
    exposure: Lanes


class Geometry(NamedTuple):
    barrier: Lanes  # its log over the spot's
    inward: Lanes  # 1 if the option lives above it, or else -1
    deviation: Lanes
    interest: Lanes  # r T
    carry: Lanes  # (r - q) T
    carried: Lanes  # 1 if the rate moves the carry, or else 0


@portable
def with_term(total: Total, amount: Lanes, a: Slopes, b: Slopes, size: Lanes) -> Total:
    """Add amount e^A N(B). `size` is that of the numbers that were added to make A."""
    counts = amount != 0.0
    at_point = where(counts, amount * exp(a.value - 0.5 * b.value * b.value - LOG_ROOT_TWO_PI), 0.0)
    tail = at_point * mills(abs(b.value))
    whole = where(counts & (b.value > 0.0), amount * exp(a.value) - tail, tail)
    third = 3.0 * a.y * b.y * (a.y - b.value * b.y) + (b.value * b.value - 1.0) * b.y * b.y * b.y
    return Total(
        total.value + whole,
        total.y + whole * a.y + at_point * b.y,
        total.yy + whole * a.y * a.y + at_point * b.y * (2.0 * a.y - b.value * b.y),
        total.yyy + whole * a.y * a.y * a.y + at_point * third,
        total.s + whole * a.s + at_point * b.s,
        total.ys + whole * (a.y * a.s + a.ys) + at_point * (a.y * b.s + a.s * b.y + b.ys - b.value * b.y * b.s),
        total.ss + whole * (a.s * a.s + a.ss) + at_point * (b.s * (2.0 * a.s - b.value * b.s) + b.ss),
        total.r + whole * a.r + at_point * b.r,
        total.exposure + abs(whole) * (1.0 + size + abs(a.y)) + abs(at_point) * (abs(b.y) + abs(b.value)),
    )


@portable
def with_digital(
    total: Total, at: Geometry, amount: Lanes, level: Lanes, side: Lanes, asset: float, image: float
) -> Total:
    """Add a claim to the spot (`asset` is 1) or to cash past a level, on all paths or on those reflected (`image`)."""
    s = at.deviation
    variance, half = s * s, asset - 0.5
    power = 2.0 * image * (at.carry / variance + half)
    bend = 4.0 * image * at.carry / (variance * s)
    a = Slopes(
        asset * at.carry - at.interest + power * at.barrier,
        asset - power,
        -bend * at.barrier,
        bend,
        3.0 * bend * at.barrier / s,
        at.carried * (asset + 2.0 * image * at.barrier / variance) - 1.0,
    )
    distance, turned = 2.0 * image * at.barrier - level + at.carry, side * (1.0 - 2.0 * image)
    b = Slopes(
        side * (distance / s + half * s),
        turned / s,
        side * (half - distance / variance),
        -turned / variance,
        2.0 * side * distance / (variance * s),
        side * at.carried / s,
    )
    return with_term(total, amount, a, b, abs(at.interest) + abs(at.carry) + abs(power * at.barrier))


@inlined
def with_rebate(total: Total, at: Geometry, rebate: Lanes) -> tuple[Total, Flags]:
    """Add what is paid at the hit, and say where that is safe. Under a negative rate the exponents can be complex."""
    s = at.deviation
    variance = s * s
    drift = at.carry - 0.5 * variance
    spread = root(larger(drift * drift + 2.0 * at.interest * variance, 0.0))
    safe = (spread > LEAST_SPREAD * variance) & (abs(at.barrier * drift) < STEEPEST * variance * s)
    spread = where(safe, spread, 1.0)
    spread_s = (2.0 * at.interest - drift) * s / spread
    spread_ss = (variance - drift + 2.0 * at.interest - spread_s * spread_s) / spread
    spread_r = (drift * at.carried + variance) / spread
    for branch in range(2):
        sign = 1.0 - 2.0 * branch
        power = (drift + sign * spread) / variance
        power_s = (sign * spread_s - s) / variance - 2.0 * power / s
        power_ss = (sign * spread_ss - 1.0 - 2.0 * power) / variance - 4.0 * power_s / s
        power_r = (at.carried + sign * spread_r) / variance
        a = Slopes(
            at.barrier * power, -power, at.barrier * power_s, -power_s, at.barrier * power_ss, at.barrier * power_r
        )
        score = at.inward * (at.barrier + sign * spread) / s
        score_s = (at.inward * sign * spread_s - score) / s
        score_ss = (at.inward * sign * spread_ss - 2.0 * score_s) / s
        b = Slopes(score, -at.inward / s, score_s, at.inward / variance, score_ss, at.inward * sign * spread_r / s)
        total = with_term(total, rebate, a, b, abs(at.barrier) * (abs(drift) + spread) / variance)
    return total, safe | (rebate == 0.0)


@inlined
def total_of(inputs: Inputs, at: Geometry) -> tuple[Total, Flags]:
    """A knock-out is the payoff on the living side, less its image. A knock-in is the plain option less that."""
    side, payout, spot = inputs.side, inputs.payout, inputs.spot
    strike, rebate, knock_in = inputs.strike, inputs.rebate, inputs.knock_in
    alive = where((spot > inputs.lower_barrier) & (spot < inputs.upper_barrier), 1.0, 0.0)
    at_strike = log(strike / spot)
    inner = where(at.inward > 0.0, larger(at_strike, at.barrier), smaller(at_strike, at.barrier))
    pays_alive = (side == at.inward) | (inner != at.barrier)
    out, zero = where(pays_alive, alive * (1.0 - 2.0 * knock_in), 0.0), filled(spot, 0.0)
    total = Total((1.0 - alive) * (1.0 - knock_in) * rebate, zero, zero, zero, zero, zero, zero, zero, zero)
    for kind in range(2):
        asset = float(kind)
        if kind == 1:
            amount = spot * where(payout == VANILLA, side, where(payout == ASSET, 1.0, 0.0))
        else:
            amount = where(payout == VANILLA, -side * strike, where(payout == CASH, 1.0, 0.0))
        total = with_digital(total, at, knock_in * amount, at_strike, side, asset, 0.0)
        from_inner = out * amount * side * at.inward
        from_barrier = where(side == at.inward, 0.0, out * amount) + (1.0 - asset) * alive * knock_in * rebate
        for image in range(2):
            sign = 1.0 - 2.0 * image
            total = with_digital(total, at, sign * from_inner, inner, at.inward, asset, float(image))
            total = with_digital(total, at, sign * from_barrier, at.barrier, at.inward, asset, float(image))
    at_hit = alive * (1.0 - knock_in) * rebate
    safe = at_hit == 0.0
    if any_lane(~safe):
        return with_rebate(total, at, at_hit)
    return total, safe


@inlined
def price_barriers(row: Lanes, batch: Batch) -> None:
    """Every row gets an outcome: OPEN if the formula is not safe, or if rounding could take it past `tol`."""
    inputs, result = inputs_of(batch, row), result_of(batch, row)
    spot, maturity, sigma = inputs.spot, inputs.maturity, inputs.sigma
    rate, lower = inputs.rate, inputs.lower_barrier
    carried = where(inputs.model == BLACK, 0.0, 1.0)
    carry, root_time = carried * (rate - inputs.dividend_yield), root(maturity)
    level = where(lower > -math.inf, lower, inputs.upper_barrier)
    inward = where(lower > -math.inf, 1.0, -1.0)
    at = Geometry(log(level / spot), inward, sigma * root_time, rate * maturity, carry * maturity, carried)
    total, safe = total_of(inputs, at)
    price, error = larger(total.value, 0.0), ROUNDING * total.exposure
    safe = safe & (at.deviation > LEAST_DEVIATION) & (smaller(smaller(spot, level), inputs.strike) > 0.0)
    result.outcome = where(safe & (error <= allowed_error(inputs, price)), PRICED, OPEN)
    result.error = error
    result.price = price
    half_variance = 0.5 * sigma * sigma
    if batch.quantities > 1:
        ended = (inward * at.barrier >= 0.0) & (inputs.knock_in == 0.0)
        theta = rate * price - carry * total.y - half_variance * (total.yy - total.y)
        result.delta = total.y / spot
        result.gamma = (total.yy - total.y) / (spot * spot)
        result.theta = where(ended, 0.0, theta)
        result.vega = total.s * root_time
        result.rho = total.r * maturity
    if batch.quantities > CHARM:
        charm = rate * total.y - carry * total.yy - half_variance * (total.yyy - total.yy)
        result.vanna = total.ys * root_time / spot
        result.volga = total.ss * maturity
        result.charm = charm / spot
