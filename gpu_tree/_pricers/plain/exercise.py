"""Exercise on a date, with the Euler-Maclaurin correction of the kink that it makes."""

from gpu_tree._core.portable import inlined, portable
from gpu_tree._core.simd.rows import (
    Flags,
    Narrow,
    any_lane,
    get,
    larger,
    most,
    nodes,
    number_of,
    put,
    slide,
    smaller,
    where,
)
from gpu_tree._pricers.plain.columns import Columns
from gpu_tree._pricers.plain.grid import Grid

# The correction's slope is a difference that moves the kink by this share of a cell.
KINK_NUDGE = 0.01


@inlined
def kink_correction(here: Narrow, other: Narrow, far: Narrow, rises: Flags) -> Narrow:
    """A node's share of the correction of max(g, 0), where g changes sign on the way to `other`.

    `far` is g on the node's other side. The two nodes' shares give the kink its mass and its first moment.
    """
    bend, rise = other - 2.0 * here + far, other - here
    straight = -here / rise
    # One step of Newton's method on the parabola, kept about inside the cell.
    crossing = straight + 0.5 * bend * straight * (1.0 - straight) / (rise + bend * (straight - 0.5))
    crossing = smaller(larger(0.0 * here - 0.1, crossing), 1.1)
    slope = abs(rise + bend * (crossing - 0.5))
    kept = where(rises, 1.0 - crossing, crossing)  # how far the kink is from the node above 0
    second = kept * (kept - 1.0) + 1.0 / 6.0
    third = kept * (kept - 0.5) * (kept - 1.0)
    mass = 0.5 * second * slope + third * bend * (1.0 / 6.0)
    return mass * (1.0 - crossing) + where(rises, -third, third) * slope * (1.0 / 3.0)


@portable
def corrections(left: Narrow, here: Narrow, right: Narrow, to_left: Flags, to_right: Flags, rises: Flags) -> Narrow:
    from_left = where(to_left, kink_correction(here, left, right, rises), 0.0)
    return from_left + where(to_right, kink_correction(here, right, left, rises), 0.0)


@inlined
def differ(first: Narrow, second: Narrow) -> Flags:
    return ((first > 0.0) & (second <= 0.0)) | ((first <= 0.0) & (second > 0.0))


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
