"""A put's value, given its exercise boundary: the European's, and what exercise earns whenever the spot is below it.

This is in float64 whatever the boundary is in, so that the price is smooth in the spot.
"""

import math
from typing import NamedTuple

from gpu_tree._core.portable import inlined, tail
from gpu_tree._core.simd.normal import LOG_ROOT_TWO_PI, short_mills
from gpu_tree._core.simd.rows import Lanes, any_lane, exp, get, larger, where, widen, zeros
from gpu_tree._pricers.integral.boundary import Boundary, GapColumns, interpolate
from gpu_tree._pricers.integral.put import Put
from gpu_tree._pricers.integral.rules import (
    PER_ROOT_TIME,
    POINT_HEAD,
    ROOT_TIME,
    TIME,
    WEIGHT,
    Rule,
    point_at,
)

# Within this many deviations of the boundary, over the count of points to the power 3/2, the integrand turns too
# sharply for them. The value is read at that distance, and joined to the boundary.
NEAREST = 19.0
# A time at which the boundary is this many deviations away adds under 1e-11 of its interest.
OUT_OF_REACH = 6.8


class Value(NamedTuple):
    """With x the log of the spot."""

    price: Lanes
    slope: Lanes  # in x
    bend: Lanes  # the second derivative in x, less the first
    by_sigma: Lanes  # the slope in the log of sigma
    by_rate: Lanes


class Claim(NamedTuple):
    """It pays some cash less some shares, at one time, if the spot is then below a level."""

    time: float
    root_time: float
    per_root_time: float
    cash: Lanes
    shares: Lanes
    log_level: Lanes


class ClaimSlopes(NamedTuple):
    """In the rate, but for the last."""

    cash: Lanes
    shares: Lanes
    log_level: Lanes
    log_level_by_sigma: Lanes


@inlined
def with_claim(so_far: Value, option: Put, log_spot: Lanes, claim: Claim, slopes: ClaimSlopes, greeks: bool) -> Value:
    time, deviation = claim.time, option.deviation * claim.root_time
    per_deviation = (1.0 / option.deviation) * claim.per_root_time
    d2 = (log_spot - claim.log_level + (option.interest - option.income) * time) * per_deviation - 0.5 * deviation
    reached = (d2 < OUT_OF_REACH) | (time == 1.0)
    if not any_lane(reached):
        return so_far
    d1, level = d2 + deviation, exp(claim.log_level)
    density = where(reached, exp(-0.5 * d2 * d2 - option.interest * time - LOG_ROOT_TWO_PI), 0.0)
    # Today's worth of 1, and of the spot, if that ends below the level.
    bond, stock = density * short_mills(abs(d2)), level * density * short_mills(abs(d1))
    if any_lane(d2 < 0.0):
        bond = where(d2 < 0.0, exp(-option.interest * time) - bond, bond)
        stock = where(d1 < 0.0, exp(log_spot - option.income * time) - stock, stock)
    crossing, paid = density * per_deviation, claim.cash - claim.shares * level
    by_sigma, by_rate = so_far.by_sigma, so_far.by_rate
    if greeks:
        by_sigma = by_sigma + density * (paid * d2 + claim.cash * deviation)
        by_sigma = by_sigma + crossing * paid * slopes.log_level_by_sigma
        by_rate = by_rate + (slopes.cash - time * option.interest_slope * claim.cash) * bond
        by_rate = by_rate - (slopes.shares - time * option.income_slope * claim.shares) * stock
        by_rate = by_rate + crossing * paid * (slopes.log_level - time * (option.interest_slope - option.income_slope))
    return Value(
        so_far.price + claim.cash * bond - claim.shares * stock,
        so_far.slope - claim.shares * stock - crossing * paid,
        so_far.bend + crossing * (claim.cash + paid * d2 * per_deviation),
        by_sigma,
        by_rate,
    )


@inlined
def integrate(option: Put, boundary: Boundary, rule: Rule, columns: GapColumns, log_spot: Lanes, greeks: bool) -> Value:
    zero = zeros(log_spot)
    fixed = ClaimSlopes(zero, zero, zero, zero)
    at_expiry = Claim(1.0, 1.0, 1.0, zero + 1.0, zero + 1.0, zero)
    value = with_claim(Value(zero, zero, zero, zero, zero), option, log_spot, at_expiry, fixed, greeks)
    for number in range(rule.points):
        point, slopes = tail(rule.tables.wide, point_at(rule, 0, number)), fixed
        weight, table, weights = point[WEIGHT], rule.tables.narrow, point_at(rule, 0, number) + POINT_HEAD
        log_level = boundary.limit - widen(interpolate(columns.gaps, table, weights, rule.nodes))
        interest, income = weight * option.interest, weight * option.income
        earned = Claim(point[TIME], point[ROOT_TIME], point[PER_ROOT_TIME], interest, income, log_level)
        if greeks:
            by_rate = boundary.limit_slope - widen(interpolate(columns.rate_slopes, table, weights, rule.nodes))
            by_sigma = -widen(interpolate(columns.sigma_slopes, table, weights, rule.nodes))
            slopes = ClaimSlopes(weight * option.interest_slope, weight * option.income_slope, by_rate, by_sigma)
        value = with_claim(value, option, log_spot, earned, slopes, greeks)
    return value


@inlined
def join_to_boundary(far: Value, at_boundary: Value, edge: Lanes, width: Lanes, t: Lanes) -> Value:
    """The value at a share `t` of the `width` from the boundary, whose log is `edge`, to where `far` was read.

    At the boundary the time value and its slope are 0, and `at_boundary` has its bend and the boundary's own slopes.
    Hermite's polynomial of degree five meets both ends smoothly. Its last term only makes up for the boundary's small
    error, so the greeks leave it out.
    """
    spot, far_spot = exp(edge + t * width), exp(edge + width)
    far_value, far_slope = far.price - 1.0 + far_spot, (far.slope + far_spot) / width
    first, last = at_boundary.bend, far.bend + far.slope + far_spot
    # The time value's second derivative is first + second t + third t^2.
    second, third = 6.0 * far_slope - 4.0 * first - 2.0 * last, 3.0 * (first + last - 2.0 * far_slope)
    slope = width * t * (first + t * (0.5 * second + t * third * (1.0 / 3.0)))
    value = width * width * t * t * (0.5 * first + t * (second * (1.0 / 6.0) + t * third * (1.0 / 12.0)))
    lacking = far_value - width * width * (0.5 * first + second * (1.0 / 6.0) + third * (1.0 / 12.0))
    value = value + lacking * t * t * t * (10.0 + t * (6.0 * t - 15.0))
    from_boundary = -first * width * t * (1.0 - t)
    return Value(
        1.0 - spot + value,
        slope - spot,
        first + t * (second + t * third) - slope,
        from_boundary * at_boundary.by_sigma + t * t * far.by_sigma,
        from_boundary * at_boundary.by_rate + t * t * far.by_rate,
    )


@inlined
def todays_edge(boundary: Boundary, rule: Rule, columns: GapColumns) -> Lanes:
    """The log of the boundary today."""
    return boundary.limit - widen(get(columns.gaps, rule.nodes - 1))


@inlined
def joined_deviations(rule: Rule) -> float:
    return NEAREST / (rule.points * math.sqrt(rule.points))


@inlined
def value_at(option: Put, boundary: Boundary, rule: Rule, columns: GapColumns, log_spot: Lanes, greeks: bool) -> Value:
    """It means nothing for a spot that is not above the boundary."""
    edge, today = todays_edge(boundary, rule, columns), rule.nodes - 1
    width = option.deviation * joined_deviations(rule)
    if not any_lane(log_spot > edge):
        return Value(edge, edge, edge, edge, edge)
    read_at = where(log_spot > edge, larger(log_spot, edge + width), edge + OUT_OF_REACH * option.deviation)
    far = integrate(option, boundary, rule, columns, read_at, greeks)
    near = (log_spot > edge) & (log_spot < edge + width)
    if not any_lane(near):
        return far
    # The pricing equation gives the bend there: diffusion must pay for what exercise would earn.
    bend = 2.0 * (option.interest - option.income * exp(edge)) / (option.deviation * option.deviation)
    by_rate = boundary.limit_slope - widen(get(columns.rate_slopes, today))
    at_boundary = Value(zeros(edge), zeros(edge), bend, -widen(get(columns.sigma_slopes, today)), by_rate)
    joined = join_to_boundary(far, at_boundary, edge, width, (log_spot - edge) / width)
    return Value(
        where(near, joined.price, far.price),
        where(near, joined.slope, far.slope),
        where(near, joined.bend, far.bend),
        where(near, joined.by_sigma, far.by_sigma),
        where(near, joined.by_rate, far.by_rate),
    )
