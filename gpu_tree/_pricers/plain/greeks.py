"""A row's greeks on one lattice, and whether they have settled."""

import math
from typing import NamedTuple

from gpu_tree._core.portable import inlined, portable, root, tail
from gpu_tree._core.simd.named import Cells, Named
from gpu_tree._core.simd.rows import Flags, Lanes, any_lane, exp, filled, larger, log, where, zeros
from gpu_tree._models import BACHELIER
from gpu_tree._pricers.accuracy.greeks import (
    DELTA_TOLERANCE,
    GAMMA_TOLERANCE,
    RELATIVE_TOLERANCE,
    RHO_TOLERANCE,
    THETA_TOLERANCE,
    VEGA_TOLERANCE,
)
from gpu_tree._pricers.packing.batch import FIRST_QUANTITY, Batch, Inputs, inputs_of, result_of, wants
from gpu_tree._pricers.packing.life import market_today
from gpu_tree._pricers.packing.records import CHARM, DELTA, GAMMA, RHO, THETA, VANNA, VEGA, VOLGA
from gpu_tree._pricers.plain.bumps import SIGMA_BUMP, WIDELY_UP, sigma_share_of
from gpu_tree._pricers.plain.option import Option, option_of
from gpu_tree._pricers.plain.reading import Readout, Stencil, read_at, stencil_at
from gpu_tree._pricers.plain.saving import Saved, saved_by
from gpu_tree._pricers.plain.state import EVEN, Earlier, Round, earlier_of, plan_of
from gpu_tree._products.kinds import BERMUDAN_TODAY

# Rounding moves a second difference by this many unit roundoffs of the values.
SECOND_DIFFERENCE_NOISE = 3.0
CONCAVE = 1e-4


class Comparison(NamedTuple):
    """How a row's greeks on this lattice are compared with those on the one before."""

    row: Lanes
    weight: Lanes  # how far the change is extrapolated
    strictness: Lanes  # the share of its tolerance that a greek may still change by
    wanted: Flags  # the rows whose greeks are read at all


class Reported(Named):
    """One quantity among a row's results."""

    value: Lanes


@portable
def compare(earlier: Earlier, reported: Reported, how: Comparison, value: Lanes, tolerance: Lanes) -> Flags:
    last = earlier.value
    best = value + where(how.weight > 0.0, how.weight * (value - last), 0.0)
    earlier.value, reported.value = where(how.wanted, value, last), where(how.wanted, best, reported.value)
    return abs(value - last) <= how.strictness * (RELATIVE_TOLERANCE * abs(best) + tolerance)


@inlined
def update(batch: Batch, how: Comparison, quantity: int, value: Lanes, tolerance: Lanes) -> Flags:
    """Report a greek, and say where it has settled. `tolerance` is the absolute part of its own."""
    reported = Reported(Cells(tail(batch.results, (FIRST_QUANTITY + quantity) * batch.rows), batch.rows, how.row))
    tolerance = tolerance + (0.0 if wants(batch, quantity) else math.inf)
    return compare(earlier_of(batch, how.row, quantity), reported, how, value, tolerance)


@inlined
def after_today(inputs: Inputs, distance: Lanes, found: Readout) -> Readout:
    """The lattice knows nothing of a Bermudan's date today."""
    goes_on = ~((inputs.exercise == BERMUDAN_TODAY) & (distance < 0.0) & (found.value <= 0.0))
    return Readout(
        where(goes_on, found.value, 0.0),
        where(goes_on, found.slope, 0.0),
        where(goes_on, found.bend, 0.0),
        found.third,
        where(goes_on, found.margin, -math.inf),
        found.at_boundary,
        found.error,
        found.curvature,
        found.size,
    )


@inlined
def change_in(value: Lanes, bumped: Lanes, near: Flags) -> Lanes:
    """To first order. Near the exercise boundary it is the time value's root that moves in proportion to a bump."""
    rooted = near & (value > 0.0) & (bumped > 0.0)
    return where(rooted, 2.0 * (root(value * bumped) - value), bumped - value)


@inlined
def cells_a_spot(option: Option, spacing: int, ratio: Lanes, cell_size: Lanes) -> Lanes:
    """The spot times the slope of the distance in it, in cells."""
    if spacing == EVEN:
        return -option.side / cell_size
    return -option.side * exp(-option.beta * log(ratio)) / cell_size


@inlined
def update_spot_greeks(
    batch: Batch, round: Round, how: Comparison, saved: Saved, stencil: Stencil, found: Readout
) -> tuple[Flags, Flags]:
    """Delta, gamma, rho, and from the pricing equation theta and charm.

    Returns where they have settled, and where rounding is too large for them ever to.
    """
    inputs, plan = inputs_of(batch, how.row), plan_of(batch, how.row)
    option, spot, strike, distance = option_of(inputs), inputs.spot, inputs.strike, plan.spot_distance
    ratio, beta, cell, lives = spot * option.per_strike, option.beta, saved.facts.cell, found.margin > 0.0
    price = where(distance < 0.0, option.side * (spot - strike), 0.0) + strike * found.value
    pace = cells_a_spot(option, round.spacing, ratio, cell)
    delta = found.slope * pace / ratio + where(distance < 0.0, option.side, 0.0)
    bend = strike * pace * (found.bend * pace - (1.0 + beta) * found.slope)  # the spot squared times gamma
    # A gamma below 0 is noise, unless a dividend that can exceed the spot bends a put.
    convex = (inputs.schedule == 0.0) | (option.side > 0.0) | (bend > -CONCAVE * spot)
    gamma = where(convex, larger(bend, 0.0), bend) / (spot * spot)

    rate, dividend_yield, variance = market_today(inputs, batch.periods)
    growth = option.carried * (rate - dividend_yield) - option.reversion
    drift, sigma = growth * (spot - option.level * strike), plan.sigma / (pace * cell)
    half_variance = 0.5 * sigma * sigma * variance
    theta = rate * price - drift * delta - half_variance * bend
    beside = lives & (found.margin < 1.0)
    if any_lane(beside):
        # Theta is a small difference there, and 0 at the boundary. What the polynomial gives at that is its error.
        step = found.margin / pace
        boundary = spot * (1.0 - step * (1.0 - 0.5 * (1.0 + beta) * step))
        cost = option.side * (rate * (boundary - strike) - growth * (boundary - option.level * strike))
        error = cost - half_variance * strike * pace * pace * found.at_boundary
        theta = theta - where(beside, error * (1.0 - found.margin), 0.0)
    theta = where(lives, theta, 0.0)
    rho, result = zeros(spot), result_of(batch, how.row)
    if wants(batch, RHO):
        rho = where(lives, strike * read_at(saved, distance, stencil, True).value, 0.0)
    if not wants(batch, VEGA):
        result.vega = zeros(spot)

    settled = update(batch, how, DELTA, delta, filled(spot, DELTA_TOLERANCE))
    settled = settled & update(batch, how, GAMMA, gamma, GAMMA_TOLERANCE / spot)
    settled = settled & update(batch, how, THETA, theta, THETA_TOLERANCE * spot)
    settled = settled & update(batch, how, RHO, rho, RHO_TOLERANCE * spot)
    if batch.quantities > CHARM:
        inner = pace * (found.third * pace - (1.0 + 3.0 * beta) * found.bend) + beta * (1.0 + beta) * found.slope
        bend_slope = strike * pace * inner  # times the spot
        charm = (rate - growth) * delta - drift * gamma - half_variance * (bend_slope + 2.0 * beta * bend) / spot
        # A third derivative's error swings with the spot's place in its cell, and extrapolation would magnify that.
        result.charm = where(lives, charm, 0.0)
    noise = SECOND_DIFFERENCE_NOISE * round.roundoff * found.size * strike * pace * pace / how.strictness
    noisy = noise > RELATIVE_TOLERANCE * abs(bend) + GAMMA_TOLERANCE * spot
    return settled, lives & (noisy | (half_variance * noise > RELATIVE_TOLERANCE * abs(theta) + THETA_TOLERANCE * spot))


@inlined
def update_bumped_greeks(
    batch: Batch, round: Round, how: Comparison, slot: Lanes, stencil: Stencil, found: Readout
) -> Flags:
    """Vega, vanna and volga, from the sweeps of the lattice in `slot` with other sigmas. Returns where they settled."""
    inputs, plan = inputs_of(batch, how.row), plan_of(batch, how.row)
    option, spot, strike, distance = option_of(inputs), inputs.spot, inputs.strike, plan.spot_distance
    sigma, lives = inputs.sigma * root(plan.variance / inputs.maturity), found.margin > 0.0
    task = round.lattices + where(how.wanted, slot, 0.0)
    change = change_in(found.value, read_at(saved_by(round, task), distance, stencil, False).value, stencil.near)
    tolerance = VEGA_TOLERANCE * where(inputs.model == BACHELIER, 1.0, spot)
    settled = update(batch, how, VEGA, where(lives, change * strike / (SIGMA_BUMP * sigma), 0.0), tolerance)
    if batch.quantities > CHARM:
        higher, lower = saved_by(round, task + round.bumped), saved_by(round, task + 2 * round.bumped)
        up = read_at(higher, distance, stencil_at(higher, distance), False)
        down = read_at(lower, distance, stencil_at(lower, distance), False)
        shift, ratio = sigma * sigma_share_of(option, filled(spot, WIDELY_UP)), spot * option.per_strike
        slopes = up.slope / higher.facts.cell - down.slope / lower.facts.cell
        vanna = 0.5 * slopes * cells_a_spot(option, round.spacing, ratio, filled(spot, 1.0)) / (ratio * shift)
        volga = strike * (up.value - 2.0 * found.value + down.value) / (shift * shift)
        update(batch, how, VANNA, where(lives, vanna, 0.0), zeros(spot))
        update(batch, how, VOLGA, where(lives, volga, 0.0), zeros(spot))
    return settled
