"""The exercise boundary between two nodes, for a move to finer ones.

The time value is 0 on one side and nearly a parabola on the other. No polynomial follows both, so the parabola is
continued across, and the new nodes beyond the boundary are set to 0 afterwards.
"""

import math

from gpu_tree._core.portable import inlined, portable, root
from gpu_tree._core.simd.rows import (
    Flags,
    Lanes,
    Work,
    any_lane,
    fetch,
    filled,
    floor,
    get,
    larger,
    least,
    most,
    narrow,
    nodes,
    number_of,
    put,
    smaller,
    where,
    widen,
    zeros,
)
from gpu_tree._pricers.plain.grid import Grid

# As many as a stencil that starts at the boundary can reach.
CONTINUED_NODES = 4.0
# Up to so many cells from the boundary, vega converges slowly and two lattices may agree by luck.
CELLS_FELT = 2.0


@inlined
def first_free(values: Work, top: Lanes, wanted: Flags) -> Lanes:
    """The place of the first node that is not exercised, by bisection. The first node must be."""
    low, high = filled(top, 1.0), top + 1.0
    while any_lane(wanted & (high > low + 1.0)):
        middle = floor(0.5 * (low + high))
        free = fetch(values, middle) > 0.0
        low, high = where(free, low, middle), where(free, middle, high)
    return high


@portable
def continue_parabola(values: Work, slopes: Work, top: Lanes, wanted: Flags, with_slopes: bool) -> Lanes:
    """Returns where the boundary is, in nodes, or minus infinity for a row that was left as it was."""
    wanted = wanted & (get(values, 1) <= 0.0)
    free = where(wanted, first_free(values, top, wanted), 1.0)
    wanted = wanted & (free + 1.0 <= top)
    free = where(wanted, free, 1.0)
    nearest = root(larger(widen(fetch(values, free)), 0.0))
    rise = root(larger(widen(fetch(values, free + 1.0)), 0.0)) - nearest
    bend = 0.5 * (root(larger(widen(fetch(values, free + 2.0)), 0.0)) - nearest) - rise
    wanted = wanted & (nearest < 1.5 * rise) & (abs(bend) < 0.2 * rise)
    slope, slope_rise, slope_bend = zeros(top), zeros(top), zeros(top)
    if with_slopes:
        slope = widen(fetch(slopes, free))
        slope_rise = widen(fetch(slopes, free + 1.0)) - slope
        slope_bend = 0.5 * (widen(fetch(slopes, free + 2.0)) - slope) - slope_rise
    if any_lane(wanted):
        for node in nodes(
            least(where(wanted, larger(free - CONTINUED_NODES, 1.0), 1e9)), most(where(wanted, free, 0.0))
        ):
            t = number_of(values, node) - free
            line = nearest + t * (rise + (t - 1.0) * bend)
            put(values, node, where(wanted & (t < 0.0), narrow(values, line * line), get(values, node)))
            if with_slopes:
                continued = narrow(values, slope + t * (slope_rise + (t - 1.0) * slope_bend))
                put(slopes, node, where(wanted & (t < 0.0), continued, get(slopes, node)))
    t = -nearest / rise
    t = t - t * (t - 1.0) * bend / (rise + (2.0 * t - 1.0) * bend)
    return where(wanted, free - 1.0 + smaller(larger(t, -2.0), 0.0), -math.inf)


@inlined
def is_beside_boundary(values: Work, grid: Grid, distance: Lanes) -> Flags:
    node = floor(distance / grid.cell) + grid.strike + 1.0
    below = fetch(values, smaller(larger(node - CELLS_FELT, 1.0), grid.top))
    return (below <= 0.0) & (fetch(values, smaller(larger(node + 2.0, 1.0), grid.top)) > 0.0)
