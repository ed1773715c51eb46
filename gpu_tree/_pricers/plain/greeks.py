"""A row's greeks on one lattice, and whether they have settled."""

import math
from typing import NamedTuple

from gpu_tree._core.portable import Floats, inlined, portable, root
from gpu_tree._core.simd.rows import Flags, Lanes, any_lane, exp, filled, larger, log, where
from gpu_tree._models import BACHELIER
from gpu_tree._pricers.general.readout.convergence import GREEK_SHARE, RELATIVE_ROOM, ROOM_TOL
from gpu_tree._pricers.life import market_today
from gpu_tree._pricers.plain.bumps import SIGMA_BUMP, WIDELY_UP, sigma_share_of
from gpu_tree._pricers.plain.option import Option, option_of
from gpu_tree._pricers.plain.reading import Readout, Stencil, read_at, stencil_at
from gpu_tree._pricers.plain.saving import CELL, saved_fact
from gpu_tree._pricers.plain.state import CLOCK, EVEN, LAST, SPOT_DISTANCE, STRIKE_SIGMA
from gpu_tree._pricers.records import CHARM, DELTA, GAMMA, RHO, THETA, VANNA, VEGA, VOLGA
from gpu_tree._pricers.sheet import (
    EXERCISE,
    GREEK_TOL,
    MATURITY,
    MODEL,
    SCHEDULE,
    SIGMA,
    SPOT,
    STRIKE,
    VALUES,
    cell,
    report,
    reported,
)
from gpu_tree._products.kinds import BERMUDAN_TODAY

# The absolute part of each greek's room, at a spot of 1.
DELTA_ROOM, GAMMA_ROOM, THETA_ROOM, VEGA_ROOM, RHO_ROOM = 1e-3, 0.05, 3e-4, 5e-4, 1e-3
# Rounding moves a second difference by this many unit roundoffs of the values.
SECOND_DIFFERENCE_NOISE = 3.0
CONCAVE = 1e-4


class Ledger(NamedTuple):
    """Where a row's figures are kept, and how its greeks are to be judged on this lattice."""

    results: Floats
    state: Floats
    rows: int
    row: Lanes
    weight: Lanes  # how far the change since the last lattice is extrapolated
    strictness: Lanes  # the share of its room that a greek may still change by


@portable
def update(ledger: Ledger, quantity: int, value: Lanes, room: Lanes, wanted: Flags) -> Flags:
    """Report the greek in the rows that want it, and say where it has settled."""
    last = reported(ledger.state, ledger.rows, LAST + quantity, ledger.row)
    best = value + where(ledger.weight > 0.0, ledger.weight * (value - last), 0.0)
    report(ledger.state, ledger.rows, LAST + quantity, ledger.row, where(wanted, value, last))
    earlier = reported(ledger.results, ledger.rows, VALUES + quantity, ledger.row)
    report(ledger.results, ledger.rows, VALUES + quantity, ledger.row, where(wanted, best, earlier))
    return abs(value - last) <= ledger.strictness * (RELATIVE_ROOM * abs(best) + room)


@inlined
def strictness_of(sheet: Floats, row: Lanes) -> Lanes:
    return GREEK_SHARE * root(larger(cell(sheet, GREEK_TOL, row) * (1.0 / ROOM_TOL), 0.1))


@inlined
def after_today(sheet: Floats, row: Lanes, distance: Lanes, found: Readout) -> Readout:
    """The lattice knows nothing of a Bermudan's date today."""
    goes_on = ~((cell(sheet, EXERCISE, row) == BERMUDAN_TODAY) & (distance < 0.0) & (found.value <= 0.0))
    return Readout(
        where(goes_on, found.value, 0.0),
        where(goes_on, found.slope, 0.0),
        where(goes_on, found.bend, 0.0),
        found.third,
        where(goes_on, found.margin, -math.inf),
        found.at_boundary,
        found.doubt,
        found.curvature,
        found.size,
    )


@inlined
def change_in(value: Lanes, bumped: Lanes, near: Flags) -> Lanes:
    """To first order. Near the exercise boundary it is the time value's root that moves in proportion to a bump."""
    rooted = near & (value > 0.0) & (bumped > 0.0)
    return where(rooted, 2.0 * (root(value * bumped) - value), bumped - value)


@inlined
def cells_a_spot(option: Option, kind: int, ratio: Lanes, cell_size: Lanes) -> Lanes:
    """The spot times the slope of the distance in it, in cells."""
    if kind == EVEN:
        return -option.side / cell_size
    return -option.side * exp(-option.beta * log(ratio)) / cell_size


@inlined
def update_spot_greeks(
    ledger: Ledger,
    sheet: Floats,
    periods: Floats,
    kind: int,
    quantities: int,
    found: Readout,
    rate_slope: Lanes,
    cell_size: Lanes,
    price: Lanes,
    roundoff: float,
) -> tuple[Flags, Flags]:
    """Delta, gamma, rho, and from the pricing equation theta and charm.

    Returns where they have settled, and where rounding is too large for them ever to.
    """
    row = ledger.row
    option, spot, strike = option_of(sheet, row), cell(sheet, SPOT, row), cell(sheet, STRIKE, row)
    ratio, beta = spot * option.per_strike, option.beta
    pace = cells_a_spot(option, kind, ratio, cell_size)
    lives = found.margin > 0.0
    inside = reported(ledger.state, ledger.rows, SPOT_DISTANCE, row) < 0.0
    delta = found.slope * pace / ratio + where(inside, option.side, 0.0)
    # The spot squared times gamma, and the spot times its slope.
    bend = strike * pace * (found.bend * pace - (1.0 + beta) * found.slope)
    bend_slope = (
        strike
        * pace
        * (pace * (found.third * pace - (1.0 + 3.0 * beta) * found.bend) + beta * (1.0 + beta) * found.slope)
    )
    rate, dividend_yield, variance = market_today(sheet, periods, row)
    growth = option.carried * (rate - dividend_yield) - option.reversion
    drift = growth * (spot - option.level * strike)
    sigma = reported(ledger.state, ledger.rows, STRIKE_SIGMA, row) / (pace * cell_size)
    half_variance = 0.5 * sigma * sigma * variance
    theta = rate * price - drift * delta - half_variance * bend
    beside = lives & (found.margin < 1.0)
    if any_lane(beside):
        # Theta is a small difference there, and 0 at the boundary. What the polynomial gives at that is its error.
        step = found.margin / pace
        boundary = spot * (1.0 - step * (1.0 - 0.5 * (1.0 + beta) * step))
        cost = option.side * (rate * (boundary - strike) - growth * (boundary - option.level * strike))
        theta = theta - where(
            beside, (cost - half_variance * strike * pace * pace * found.at_boundary) * (1.0 - found.margin), 0.0
        )
    theta = where(lives, theta, 0.0)
    # A gamma below 0 is noise, unless a dividend that can exceed the spot bends a put.
    convex = (cell(sheet, SCHEDULE, row) == 0.0) | (option.side > 0.0) | (bend > -CONCAVE * spot)
    gamma = where(convex, larger(bend, 0.0), bend) / (spot * spot)
    every = row >= 0.0
    settled = update(ledger, DELTA, delta, filled(row, DELTA_ROOM), every)
    settled = settled & update(ledger, GAMMA, gamma, GAMMA_ROOM / spot, every)
    settled = settled & update(ledger, THETA, theta, THETA_ROOM * spot, every)
    settled = settled & update(ledger, RHO, where(lives, strike * rate_slope, 0.0), RHO_ROOM * spot, every)
    if quantities > CHARM:
        charm = (rate - growth) * delta - drift * gamma - half_variance * (bend_slope + 2.0 * beta * bend) / spot
        # A third derivative's error swings with the spot's place in its cell, and extrapolation would magnify that.
        report(ledger.results, ledger.rows, VALUES + CHARM, row, where(lives, charm, 0.0))
    noise = SECOND_DIFFERENCE_NOISE * roundoff * found.size * strike * pace * pace / ledger.strictness
    noisy = noise > RELATIVE_ROOM * abs(bend) + GAMMA_ROOM * spot
    return settled, lives & (noisy | (half_variance * noise > RELATIVE_ROOM * abs(theta) + THETA_ROOM * spot))


@inlined
def update_bumped_greeks(
    ledger: Ledger,
    sheet: Floats,
    kind: int,
    quantities: int,
    saved: Floats,
    first: Lanes,
    stride: int,
    stencil: Stencil,
    found: Readout,
    wanted: Flags,
) -> Flags:
    """The first bumped lattice was saved at `first`, and each other `stride` further on. Returns where they settled."""
    row = ledger.row
    option, spot, strike = option_of(sheet, row), cell(sheet, SPOT, row), cell(sheet, STRIKE, row)
    distance, lives = reported(ledger.state, ledger.rows, SPOT_DISTANCE, row), found.margin > 0.0
    sigma = cell(sheet, SIGMA, row) * root(reported(ledger.state, ledger.rows, CLOCK, row) / cell(sheet, MATURITY, row))
    change = change_in(found.value, read_at(saved, first, distance, stencil, 0).value, stencil.near)
    room = VEGA_ROOM * where(cell(sheet, MODEL, row) == BACHELIER, 1.0, spot)
    settled = update(ledger, VEGA, where(lives, change * strike / (SIGMA_BUMP * sigma), 0.0), room, wanted)
    if quantities > CHARM:
        higher, lower = first + stride, first + 2 * stride
        up = read_at(saved, higher, distance, stencil_at(saved, higher, distance), 0)
        down = read_at(saved, lower, distance, stencil_at(saved, lower, distance), 0)
        shift, ratio = sigma * sigma_share_of(option, filled(row, WIDELY_UP)), spot * option.per_strike
        slopes = up.slope / saved_fact(saved, CELL, higher) - down.slope / saved_fact(saved, CELL, lower)
        vanna = 0.5 * slopes * cells_a_spot(option, kind, ratio, filled(row, 1.0)) / (ratio * shift)
        volga = strike * (up.value - 2.0 * found.value + down.value) / (shift * shift)
        update(ledger, VANNA, where(lives, vanna, 0.0), filled(row, 0.0), wanted)
        update(ledger, VOLGA, where(lives, volga, 0.0), filled(row, 0.0), wanted)
    return settled
