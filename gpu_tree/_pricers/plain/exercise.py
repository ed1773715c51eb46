"""Exercise on a date."""

from gpu_tree._core.portable import portable
from gpu_tree._core.simd.rows import (
    Flags,
    any_lane,
    get,
    larger,
    most,
    nodes,
    number_of,
    put,
    slide,
    where,
)
from gpu_tree._pricers.accuracy.corrections import corrections, differ
from gpu_tree._pricers.plain.columns import Columns
from gpu_tree._pricers.plain.grid import Grid

# The correction's slope is a difference that moves the kink by this share of a cell.
KINK_NUDGE = 0.01


@portable
def exercise(columns: Columns, grid: Grid, may: Flags, with_slopes: bool) -> None:
    """The holder takes the better of the payoff and waiting."""
    values, money, gains = columns.values, columns.money, columns.spare
    slopes, end = columns.value_slopes if with_slopes else columns.values, most(grid.top) + 2
    for node in nodes(0, end + 1):
        put(gains, node, get(values, node) + larger(-get(money, node), 0.0))
    here, right = get(gains, 0), get(gains, 1)
    slope, next_slope = get(slopes, 0), get(slopes, 1)
    for node in nodes(1, end):
        left, here, right = slide(gains, node, here, right)
        last_slope, slope, next_slope = slide(slopes, node, slope, next_slope)
        inner = may & (number_of(columns.values, node) > 1.0) & (number_of(columns.values, node) <= grid.top)
        to_left, to_right = inner & differ(left, here), inner & differ(right, here)
        added, new_slope = where(may, larger(-here, 0.0), 0.0), where(may & (here <= 0.0), 0.0, slope)
        if any_lane(to_left | to_right):
            added = added + corrections(left, here, right, to_left, to_right, here <= 0.0)
            if with_slopes:
                size = larger(abs(slope), larger(abs(last_slope), abs(next_slope))) + 1e-20
                nudge = KINK_NUDGE * abs(where(to_left, left, right) - here) / size
                a, b, c = nudge * last_slope, nudge * slope, nudge * next_slope
                change = corrections(left + a, here + b, right + c, to_left, to_right, here <= 0.0)
                change = change - corrections(left - a, here - b, right - c, to_left, to_right, here <= 0.0)
                new_slope = new_slope + where(to_left | to_right, 0.5 * change / nudge, 0.0)
        put(values, node, get(values, node) + added)
        if with_slopes:
            put(slopes, node, new_slope)
