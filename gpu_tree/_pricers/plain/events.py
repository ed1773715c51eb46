"""What happens between legs: the payoff, and a move to new nodes across any dividend."""

import math
from typing import NamedTuple

from gpu_tree._core.portable import inlined, portable
from gpu_tree._core.simd.fetching import fetch_six
from gpu_tree._core.simd.rows import (
    Flags,
    Lanes,
    Narrow,
    Work,
    any_lane,
    column,
    fetch,
    filled,
    floor,
    get,
    larger,
    most,
    multiply_add,
    narrow,
    nodes,
    nowhere,
    number_of,
    put,
    slide,
    smaller,
    where,
    widen,
    zeros,
)
from gpu_tree._pricers.plain.boundary import continue_parabola
from gpu_tree._pricers.plain.columns import Columns, Sweep
from gpu_tree._pricers.plain.grid import Grid
from gpu_tree._pricers.plain.money import fill_money
from gpu_tree._pricers.plain.option import paid_distance
from gpu_tree._pricers.plain.state import EVEN

# Under this share of the spot, a short series gives the log of what a dividend leaves.
SMALL_SHARE = 0.1
LEAST_SPOT = 1e-12


class Move(NamedTuple):
    """From the nodes just after an event to those just before it."""

    old: Grid
    following: Grid
    wanted: Flags  # the rows that move at all
    inside: Flags  # whether the spot is in the money
    # The errors of a polynomial across the exercise boundary mostly cancel later, except in these rows.
    sharp: Flags


class Dividend(NamedTuple):
    share: Lanes
    cash: Lanes  # in strikes


@portable
def pay_off(sweep: Sweep, grid: Grid) -> None:
    """The time value is 0, but for the Euler-Maclaurin correction of the kink."""
    columns, slopes = sweep.columns, sweep.slopes
    values, money = columns.values, columns.money
    fill_money(sweep, grid, ~nowhere(grid.top))
    here, right = get(money, 0), get(money, 1)
    for node in nodes(1, most(grid.top) + 2):
        left, here, right = slide(money, node, here, right)
        put(values, node, where(here == 0.0, (left - right) * (1.0 / 24.0), 0.0))
    put(values, 0, narrow(columns.values, zeros(grid.top)))
    put(values, most(grid.top) + 2, narrow(columns.values, zeros(grid.top)))
    for node in nodes(0, most(grid.top) + 3 if slopes else 0):
        put(columns.value_slopes, node, narrow(columns.values, zeros(grid.top)))


@portable
def forgo(columns: Columns, grid: Grid, amount: Lanes) -> None:
    """Take the same from every node, as an escrowed dividend does: see `_pricers.escrow`."""
    values, lost = columns.values, narrow(columns.values, amount)
    for node in nodes(0, most(grid.top) + 3):
        put(values, node, get(values, node) - lost)


@inlined
def smoothed(value: Narrow, money: Narrow, inside: Flags) -> Narrow:
    """The time value, less its kink at the strike: as it is on one side, and continued to the other."""
    return value + larger(where(inside, -money, money), 0.0)


@inlined
def quintic(values: Work, first: Lanes, t: Narrow) -> Narrow:
    """Through six nodes from `first` on, at `t` cells past the third. Newton's form, from the middle outwards."""
    y0, y1, y2, y3, y4, y5 = fetch_six(values, first)
    d0, d1, d2, d3, d4 = y1 - y0, y2 - y1, y3 - y2, y4 - y3, y5 - y4
    s0, s1, s2, s3 = d1 - d0, d2 - d1, d3 - d2, d4 - d3
    t0, t1, t2 = s1 - s0, s2 - s1, s3 - s2
    total = multiply_add((t + 2.0) * 0.2, (t2 - t1) - (t1 - t0), t1 - t0)
    total = multiply_add((t - 2.0) * 0.25, total, t1)
    total = multiply_add((t + 1.0) * (1.0 / 3.0), total, s1)
    total = multiply_add((t - 1.0) * 0.5, total, d2)
    return multiply_add(t, total, y2)


@inlined
def line_at_end(values: Work, money: Work, end: Lanes, inner: Lanes) -> tuple[Narrow, Narrow]:
    """The money at an end, and the values' slope in it there."""
    at_end = fetch(money, end)
    gap = fetch(money, inner) - at_end
    return at_end, where(gap != 0.0, (fetch(values, inner) - fetch(values, end)) / gap, 0.0)


@portable
def move_nodes(sweep: Sweep, move: Move, dividend: Dividend) -> None:
    """Give each new node the value that the old ones have where the dividend takes its spot."""
    option, spacing, columns, slopes = sweep.option, sweep.spacing, sweep.columns, sweep.slopes
    old, new, moves, inside = move.old, move.following, move.wanted, move.inside
    values, money, spare = columns.values, columns.money, columns.spare
    for node in nodes(1, most(old.top) + 2):
        put(spare, node, smoothed(get(values, node), get(money, node), inside))
    low_money, low_slope = line_at_end(spare, money, filled(old.top, 1.0), filled(old.top, 2.0))
    high_money, high_slope = line_at_end(spare, money, old.top + 1.0, old.top)
    old_slopes, low_change, high_change = columns.cost_slopes, low_slope, high_slope
    if slopes:
        for node in nodes(1, most(old.top) + 2):
            put(old_slopes, node, get(columns.value_slopes, node))
        low_change = line_at_end(old_slopes, money, filled(old.top, 1.0), filled(old.top, 2.0))[1]
        high_change = line_at_end(old_slopes, money, old.top + 1.0, old.top)[1]
    boundary, finer = filled(old.top, -math.inf), moves & move.sharp & inside
    if any_lane(finer):
        boundary = continue_parabola(spare, old_slopes, old.top, finer, slopes)
    side = narrow(columns.values, option.side)
    shifts, end = columns.costs, most(new.top) + 3
    fill_money(sweep, new, moves)
    # The loops are short, so that the processor can overlap their nodes.
    per_cell = 1.0 / old.cell
    in_cells, narrow_share, narrow_cash = (
        narrow(columns.values, 2.0 * option.side * per_cell),
        narrow(columns.values, dividend.share),
        narrow(columns.values, dividend.cash),
    )
    for node in nodes(0, end):
        lost = narrow_share + narrow_cash / larger(multiply_add(side, get(money, node), 1.0), LEAST_SPOT)
        half = lost / (2.0 - lost)
        square = half * half
        series = multiply_add(square, multiply_add(square, multiply_add(square, 1.0 / 7.0, 0.2), 1.0 / 3.0), 1.0)
        shift, small = in_cells * half * series, (lost < SMALL_SHARE) & (spacing == EVEN)
        if any_lane(~small):
            distance = (number_of(columns.values, node) - 1.0 - new.strike) * new.cell
            shift = where(
                small, shift, narrow(columns.values, paid_distance(option, spacing, distance, widen(lost)) * per_cell)
            )
        put(shifts, node, shift)
    sources, last_first, in_old_cells = columns.sources, old.top - 5.0, new.cell / old.cell
    for node in nodes(0, end):
        from_strike = number_of(values, node) - 1.0 - new.strike
        place = multiply_add(from_strike, in_old_cells, old.strike) + widen(get(shifts, node))
        source = smaller(larger(floor(place) - 2.0, 0.0), last_first)
        put(sources, node, narrow(values, source))
        put(shifts, node, narrow(values, place - source - 2.0))
    exercised_below = narrow(values, boundary - 2.0)
    for node in nodes(0, end):
        first, offset, before = get(sources, node), get(shifts, node), get(money, node)
        spot = multiply_add(side, before, 1.0)
        change = -side * smaller(multiply_add(narrow_share, spot, narrow_cash), spot)
        # Beyond the old nodes, the value follows the line at their end.
        t, below = smaller(larger(offset, -2.0), 3.0), offset < 0.0
        beyond = where(t != offset, before + change - where(below, low_money, high_money), 0.0)
        found = quintic(column(spare, 1), widen(first), t) + where(below, low_slope, high_slope) * beyond
        exercised = first + offset < exercised_below
        if slopes:
            moved = quintic(column(old_slopes, 1), widen(first), t) + where(below, low_change, high_change) * beyond
            kept = get(columns.value_slopes, node)
            put(columns.value_slopes, node, where(moves, where(exercised, 0.0, moved), kept))
        found = where(exercised, 0.0, found) + where(inside, change, 0.0)
        put(values, node, where(moves, found - larger(where(inside, -before, before), 0.0), get(values, node)))
