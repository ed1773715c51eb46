"""A run's weights, and each node's cost of waiting a step.

A step takes the time value u to u + down (left - u) + up (right - u) - decay u - cost. The weights give the move in the
spot its mean and its variance, and are discounted.
"""

import math
from typing import NamedTuple

from gpu_tree._core.portable import inlined, portable
from gpu_tree._core.simd.rows import (
    Flags,
    Lanes,
    Narrow,
    any_lane,
    expm1,
    get,
    larger,
    most,
    multiply_add,
    narrow,
    nodes,
    number_of,
    polynomial,
    put,
    slide,
    smaller,
    where,
    widen,
    zeros,
)
from gpu_tree._pricers.plain.columns import Sweep
from gpu_tree._pricers.plain.grid import Grid
from gpu_tree._pricers.plain.legs import Stepping
from gpu_tree._pricers.plain.option import Option, money_at
from gpu_tree._pricers.plain.state import EVEN

# Waiting earns this much out of the money, which keeps the far tail clear of denormal numbers.
TRICKLE = 1e-22
# A node at which the spot to the power -beta is under this is absorbing.
AT_ZERO = 1e-9
# The weights' slopes are differences in float64, over this much interest in a step.
NUDGE = 1e-10
# (e^x - 1 - x) / x^2, to rounding for an x up to this size.
SMALL, SHORT_SERIES = 1.0 / 64.0, tuple(1.0 / math.factorial(power) for power in range(2, 8))


class Moments(NamedTuple):
    """Of one step. The spot's mean grows by `growth` times its distance from the level that it reverts to."""

    decay: Lanes
    growth: Lanes
    variance: Lanes


class Weights(NamedTuple):
    """The first two are those of every node only if the nodes are EVEN."""

    down: Narrow
    up: Narrow
    decay: Narrow


class Gaps(NamedTuple):
    """Between a leg's nodes, in the spot."""

    below: Lanes  # from a node to the one below, as a share of its spot, if the nodes are EVEN
    low_ratio: Lanes  # the cell beyond each end, over the cell inside it
    high_ratio: Lanes


class Step(NamedTuple):
    weights: Weights
    slopes: Weights
    low_ratio: Narrow  # see `Gaps`
    high_ratio: Narrow
    acts: Flags  # whether the holder may exercise at some node
    moves: Flags  # whether the row takes these steps at all


@inlined
def matched(mean: Lanes, variance: Lanes, below: Lanes, above: Lanes) -> tuple[Lanes, Lanes]:
    """The chances of a move down and up, by those gaps. Where both moments cannot be met, the mean is."""
    square = smaller(variance + mean * mean, above * below + mean * (above - below))
    square = larger(square, larger(mean * above, -mean * below))
    inverse = 1.0 / (above * below * (above + below))
    return (square - mean * above) * above * inverse, (square + mean * below) * below * inverse


@inlined
def even_weights(option: Option, moments: Moments, below: Lanes, above: Lanes) -> tuple[Lanes, Lanes]:
    """`moments.variance` is that of the spot's ratio to its mean."""
    spread = (1.0 + moments.growth) * (1.0 + moments.growth) * moments.variance
    down, up = matched(-option.side * moments.growth, spread, below, above)
    return (1.0 - moments.decay) * down, (1.0 - moments.decay) * up


@inlined
def power_weights(
    option: Option, moments: Moments, spot: Lanes, volatility: Lanes, below: Lanes, above: Lanes
) -> tuple[Lanes, Lanes]:
    """`volatility` is the node's, over the strike's. The variance of a step is right to second order in its length."""
    power, relative = 2.0 + 2.0 * option.beta, moments.variance * volatility * volatility
    mean = moments.growth * (spot - option.level)
    spread = spot * (1.0 + moments.growth + 0.25 * power * (power - 1.0) * relative) + 0.5 * power * mean
    down, up = matched(-option.side * mean, relative * spot * spread, below, above)
    free = (volatility > 0.0) & (below > 0.0) & (above > 0.0)
    return where(free, (1.0 - moments.decay) * down, 0.0), where(free, (1.0 - moments.decay) * up, 0.0)


@inlined
def nudged(option: Option, moments: Moments) -> Moments:
    growth = moments.growth + option.carried * NUDGE * (1.0 + moments.growth)
    return Moments(moments.decay + NUDGE * (1.0 - moments.decay), growth, moments.variance)


@portable
def fill_power_weights(sweep: Sweep, grid: Grid, moments: Moments, per_nudge: Lanes) -> None:
    option, columns, slopes = sweep.option, sweep.columns, sweep.slopes
    money = columns.money
    here, right = get(money, 0), get(money, 1)
    for node in nodes(1, most(grid.top) + 2):
        left, here, right = slide(money, node, here, right)
        below, above = widen(left) - widen(here), widen(here) - widen(right)
        spot = 1.0 + option.side * widen(here)
        base = 1.0 + option.beta * option.side * (number_of(columns.values, node) - 1.0 - grid.strike) * grid.cell
        volatility = where(base > AT_ZERO, 1.0 / base, 0.0)
        down, up = power_weights(option, moments, spot, volatility, below, above)
        put(columns.downs, node, narrow(columns.values, down))
        put(columns.ups, node, narrow(columns.values, up))
        if slopes:
            moved_down, moved_up = power_weights(option, nudged(option, moments), spot, volatility, below, above)
            put(columns.down_slopes, node, narrow(columns.values, (moved_down - down) * per_nudge))
            put(columns.up_slopes, node, narrow(columns.values, (moved_up - up) * per_nudge))


class CostLine(NamedTuple):
    """In the money, the cost of waiting is a line in the payoff. At the strike, waiting gains from a move down."""

    at_strike: Lanes
    slope: Lanes


@inlined
def cost_line(option: Option, moments: Moments) -> CostLine:
    earned = (1.0 - moments.decay) * moments.growth
    return CostLine(-option.side * earned * (1.0 - option.level), moments.decay - earned)


@inlined
def fill_costs(sweep: Sweep, grid: Grid, line: CostLine, down: Narrow, moves: Flags, as_slopes: bool) -> None:
    """`down` is that weight, if all nodes share it. Given the slopes of it and of the line, this gives the costs'."""
    columns, money = sweep.columns, sweep.columns.money
    costs, downs = (
        columns.cost_slopes if as_slopes else columns.costs,
        columns.down_slopes if as_slopes else columns.downs,
    )
    base, rise = narrow(costs, line.at_strike), narrow(costs, line.slope)
    trickle = narrow(costs, where(moves, -TRICKLE, 0.0))
    here, right = get(money, 0), get(money, 1)
    for node in nodes(1, most(grid.top) + 2):
        left, here, right = slide(money, node, here, right)
        outside = where(here == 0.0, -(down if sweep.spacing == EVEN else get(downs, node)) * left, trickle)
        put(costs, node, where(here > 0.0, multiply_add(here, rise, base) + trickle, outside))


@inlined
def end_ratio(option: Option, spacing: int, grid: Grid, node: Lanes, outwards: float) -> Lanes:
    distance = (node - grid.strike) * grid.cell
    at_end = money_at(option, spacing, distance)
    inside = money_at(option, spacing, distance - outwards * grid.cell) - at_end
    return where(inside != 0.0, (at_end - money_at(option, spacing, distance + outwards * grid.cell)) / inside, 0.0)


@inlined
def gaps_of(option: Option, spacing: int, grid: Grid) -> Gaps:
    if spacing != EVEN:
        low_ratio = end_ratio(option, spacing, grid, zeros(grid.top), -1.0)
        return Gaps(zeros(grid.top), low_ratio, end_ratio(option, spacing, grid, grid.top, 1.0))
    below = option.side * expm1(option.side * grid.cell)
    return Gaps(below, 1.0 + option.side * below, 1.0 / (1.0 + option.side * below))


@inlined
def step_expm1(x: Lanes) -> Lanes:
    """Of what one step accrues, which is nearly always small enough for a short series."""
    series = multiply_add(x * x, polynomial(SHORT_SERIES, x), x)
    if any_lane(abs(x) > SMALL):
        return where(abs(x) > SMALL, expm1(x), series)
    return series


@inlined
def moments_of(option: Option, run: Stepping, sigma: Lanes) -> Moments:
    moves = run.steps > 0.0
    growth = step_expm1(option.carried * (run.interest - run.income) - option.reversion * run.time)
    variance = sigma * sigma * run.variance
    return Moments(
        where(moves, -step_expm1(-run.interest), 0.0), where(moves, growth, 0.0), where(moves, variance, 0.0)
    )


@inlined
def prepare_run(sweep: Sweep, grid: Grid, gaps: Gaps, run: Stepping, sigma: Lanes, free: Flags) -> Step:
    """A row with no steps left gets weights that change nothing. The holder may exercise in those that are `free`."""
    option, spacing, columns, slopes = sweep.option, sweep.spacing, sweep.columns, sweep.slopes
    moments, moves, even = moments_of(option, run, sigma), run.steps > 0.0, spacing == EVEN
    per_nudge = where(moves, run.time * (1.0 / NUDGE), 0.0)
    down, up, moved_down, moved_up = zeros(sigma), zeros(sigma), zeros(sigma), zeros(sigma)
    if even:
        below, above = gaps.below, gaps.below * gaps.high_ratio
        moments = Moments(moments.decay, moments.growth, step_expm1(moments.variance))
        down, up = even_weights(option, moments, below, above)
        if slopes:
            moved_down, moved_up = even_weights(option, nudged(option, moments), below, above)
    else:
        fill_power_weights(sweep, grid, moments, per_nudge)
    values = columns.values
    weights, line = (
        Weights(narrow(values, down), narrow(values, up), narrow(values, moments.decay)),
        cost_line(option, moments),
    )
    fill_costs(sweep, grid, line, weights.down, moves, False)
    changes = weights
    if slopes:
        down_slope, up_slope = (
            narrow(values, (moved_down - down) * per_nudge),
            narrow(values, (moved_up - up) * per_nudge),
        )
        changes = Weights(down_slope, up_slope, narrow(values, where(moves, run.time * (1.0 - moments.decay), 0.0)))
        moved = cost_line(option, nudged(option, moments))
        line = CostLine((moved.at_strike - line.at_strike) * per_nudge, (moved.slope - line.slope) * per_nudge)
        fill_costs(sweep, grid, line, down_slope, moves, True)
    acts = free & moves & (get(columns.costs, 1) > 0.0)
    return Step(weights, changes, narrow(values, gaps.low_ratio), narrow(values, gaps.high_ratio), acts, moves)
