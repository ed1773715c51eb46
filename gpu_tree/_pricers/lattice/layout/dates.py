"""Work out, once for all the states and rows of a lattice, where a date's values are found.

They are found at *points*: the nodes, and then some probes on each side of each level at which the value may jump or
bend. A dividend takes each point to a lower spot, whose value comes from six of the nodes just after the date. FIRST
and WEIGHTS say which, and how much of each.
"""

import math
from typing import NamedTuple

from gpu_tree._core.interpolate import interval_holding
from gpu_tree._core.portable import Floats, Real, Records, inlined, portable, tail
from gpu_tree._core.simd.rows import where
from gpu_tree._core.simd.team import blocks, blocks_of, each, gather, load, places, store
from gpu_tree._market.periods import SAME_TIME
from gpu_tree._pricers.lattice.clauses import Run, nearer, next_edge, windows_of
from gpu_tree._pricers.lattice.layout.outline import is_absorbed, is_past_a_wall
from gpu_tree._pricers.lattice.records import Case, Group, Lattice, Tables
from gpu_tree._pricers.lattice.storage import (
    DROPPED_NODE,
    FIRST,
    JOINED,
    LEVEL,
    NODE,
    OLD_NODE,
    PADDING,
    PROBES,
    STENCIL,
    WEIGHTS,
    padded,
    part,
)
from gpu_tree._products.records import PackedClause
from gpu_tree._products.rules.dividends import Payment, after_dividend, before_dividend, dividend_of, pays

# The nearest probe is this share of a cell from its level, and the others are so much further: on a lattice of one row,
# and on a mesh, whose differences must stand out from the rounding of float32.
NUDGE, PROBE_GAP, MESH_PROBE_GAP = 1e-7, 0.01, 0.125
# A stencil of fewer than six nodes is filled up with ones so many cells away that they get no weight.
FAR = 1e25


class Date(NamedTuple):
    """What happens at a segment's end. Going forwards: `earlier`, `early`, the dividend, `dated` and `later`."""

    dividend: Payment
    pays: bool
    time: float
    is_event: bool  # or else only the nodes change
    is_maturity: bool
    earlier: Run  # the windows on each side
    later: Run
    early: Run
    dated: Run


@inlined
def date_of(tables: Tables, group: Group, number: int) -> Date:
    segment, next_one = (
        tables.segments[group.first_segment + number],
        tables.segments[group.first_segment + max(number - 1, 0)],
    )
    moment, is_event = tables.moments[segment.moment], number == 0 or segment.date > 0
    acts, none = is_event and segment.end > moment.time - SAME_TIME, Run(0, 0)
    return Date(
        dividend_of(tables.dates[segment.date]),
        pays(tables.dates[segment.date]),
        segment.end,
        is_event,
        number == 0,
        windows_of(moment),
        windows_of(tables.moments[next_one.moment]) if number > 0 else none,
        Run(moment.first_early, moment.end_early) if acts else none,
        Run(moment.first_dated, moment.end_dated) if acts else none,
    )


@inlined
def next_dropped_edge(clauses: Records[PackedClause], run: Run, dividend: Payment, x: float, level: float) -> float:
    """The lowest spot between `x` and `level` that the dividend takes to an edge, or else `level`."""
    for k in range(run.first, run.end):
        if clauses[k].intensity == 0.0:
            level = nearer(before_dividend(dividend, clauses[k].above), x, level)
            level = nearer(before_dividend(dividend, clauses[k].below), x, level)
            level = nearer(before_dividend(dividend, clauses[k].meets), x, level)
    return level


@portable
def next_level(c: Case, clauses: Records[PackedClause], date: Date, x: float) -> float:
    """The next spot above `x` at which the date may make a kink or a jump, or inf.

    A kink that a party's choice makes is found from the nodes. But a strike may lie so near another level that only
    probes can tell them apart.
    """
    level = nearer(c.absorb_lower, x, nearer(c.absorb_upper, x, math.inf))
    if date.pays:
        level = nearer(before_dividend(date.dividend, max(c.absorb_lower, 0.0)), x, level)
    if c.plain == 1:
        return level
    if date.is_maturity and c.mesh == 0:
        level = nearer(before_dividend(date.dividend, c.strike), x, nearer(c.strike, x, level))
    level = min(level, min(next_edge(clauses, date.earlier, x, False), next_edge(clauses, date.early, x, False)))
    level = next_dropped_edge(clauses, date.dated, date.dividend, x, level)
    return next_dropped_edge(clauses, date.later, date.dividend, x, level)


@portable
def count_levels(c: Case, clauses: Records[PackedClause], date: Date) -> int:
    count, level = 0, next_level(c, clauses, date, -math.inf) if date.is_event else math.inf
    while level < math.inf:
        count, level = count + 1, next_level(c, clauses, date, level)
    return count


@inlined
def cell_of(x: Floats, nodes: int, level: float) -> int:
    """A node that is on the level, or all but, counts as on its left."""
    cell = interval_holding(x, nodes, level)
    return cell + (cell < nodes - 2 and x[cell + 1] - level < NUDGE * (x[cell + 1] - x[cell]))


@inlined
def probe_gap(c: Case) -> float:
    return MESH_PROBE_GAP if c.mesh == 1 else PROBE_GAP


@portable
def place_probes(c: Case, clauses: Records[PackedClause], date: Date, lattice: Lattice, work: Floats) -> bool:
    """Fill LEVEL, and put the probes after the nodes. Returns whether they are where the last date had them."""
    x, levels, last = part(lattice, work, NODE), part(lattice, work, LEVEL), lattice.nodes - 1
    count, same, below = 0, lattice.repeats == 1, -math.inf
    level = next_level(c, clauses, date, -math.inf) if date.is_event else math.inf
    while level <= x[last]:
        if not (x[0] < level < x[last] or (level >= x[0] and (is_absorbed(c, level) or is_past_a_wall(c, level)))):
            level = next_level(c, clauses, date, level)
            continue
        cell = interval_holding(x, lattice.nodes, level)
        width = x[cell + 1] - x[cell]
        nudge, above = NUDGE * width, next_level(c, clauses, date, level + NUDGE * width)
        left, right = (
            min(probe_gap(c) * width, 0.2 * (level - below - nudge)),
            min(probe_gap(c) * width, 0.2 * (above - level - nudge)),
        )
        probes = tail(x, lattice.nodes + PROBES * count)
        same = same and count < lattice.levels and levels[count] == level
        same = same and probes[0] == level - nudge - 2.0 * left and probes[PROBES - 1] == level + nudge + 2.0 * right
        for k in each(0, 0 if same else PROBES):
            probes[k] = level - nudge - (2 - k) * left if k < 3 else level + nudge + (k - 3) * right
            if k == 0:
                levels[count] = level
        count, below, level = count + 1, level, above
    same, lattice.levels = same and count == lattice.levels, count
    return same


@portable
def mark_cells(lattice: Lattice, work: Floats) -> None:
    """JOINED is 1 at each node that has no level on the way to the next one, ends included."""
    x, joined, levels = part(lattice, work, NODE), part(lattice, work, JOINED), part(lattice, work, LEVEL)
    for i in blocks(lattice.width):
        nudge, free = NUDGE * (load(x, i + 1) - load(x, i)), where(places(i) < lattice.nodes - 1, 1.0, 0.0)
        for k in range(lattice.levels):
            free = where((load(x, i) - nudge <= levels[k]) & (load(x, i + 1) + nudge >= levels[k]), 0.0, free)
        store(joined, i, free)


@inlined
def lagrange_weight(own: Real, a: Real, b: Real, c: Real, d: Real, e: Real) -> Real:
    """Of a node in a polynomial through six. Each argument is a node's distance from the point that is wanted."""
    return a * b * (c * d) * e / ((a - own) * (b - own) * ((c - own) * (d - own)) * (e - own))


@portable
def choose_stencils(
    old: Floats, low: int, high: int, spots: Floats, points: Run, lattice: Lattice, work: Floats
) -> None:
    """For the points from old node `low` up to `high`, and only two beyond an end. Their count goes in WEIGHTS."""
    firsts, counts, cell = part(lattice, work, FIRST), part(lattice, work, WEIGHTS), low
    for i in each(points.first, points.end):
        spot = spots[i]
        if low > 0 and spot < old[low]:
            continue
        if not old[cell] <= spot < old[cell + 1]:  # Mostly it is in the last point's cell, or the next.
            is_next = cell + 1 < high and old[cell + 1] <= spot < old[cell + 2]
            cell = cell + 1 if is_next else low + interval_holding(tail(old, low), high - low + 1, spot)
        count = min(STENCIL if old[low] <= spot <= old[high] else 2, high - low + 1)
        firsts[i], counts[i] = min(max(cell + 1 - (count >> 1), low), high - count + 1), count


@portable
def find_sources(
    clauses: Records[PackedClause], date: Date, old: Floats, old_nodes: int, begin: int, lattice: Lattice, work: Floats
) -> None:
    """Of the points from `begin` on. No stencil crosses a later window's edge, since the value has a kink there."""
    spots, points = (
        part(lattice, work, DROPPED_NODE if date.pays else NODE),
        lattice.nodes + PROBES * lattice.levels,
    )
    firsts, weights, low, edge = part(lattice, work, FIRST), part(lattice, work, WEIGHTS), 0, old[0]
    while low < old_nodes - 1:
        edge = next_edge(clauses, date.later, edge, False)
        high = cell_of(old, old_nodes, edge) if edge < old[old_nodes - 1] else old_nodes - 1
        if high > low:
            choose_stencils(old, low, high, spots, Run(begin, points), lattice, work)
        low = max(high, low)
    for i in each(points, padded(points)):
        firsts[i], weights[i] = 0.0, 2.0
    for i in blocks_of(spots, begin, points):
        first, count, spot = load(firsts, i), load(weights, i), load(spots, i)
        a, b = gather(old, first) - spot, gather(tail(old, 1), first) - spot
        scale = 1.0 / (b - a)  # In cells, no power of a very large or small price is formed.
        a, b = a * scale, b * scale
        c = where(count > 2.0, (gather(tail(old, 2), first) - spot) * scale, 2.0 * FAR)
        d = where(count > 3.0, (gather(tail(old, 3), first) - spot) * scale, 3.0 * FAR)
        e = where(count > 4.0, (gather(tail(old, 4), first) - spot) * scale, 4.0 * FAR)
        f = where(count > 5.0, (gather(tail(old, 5), first) - spot) * scale, 5.0 * FAR)
        store(weights, i, lagrange_weight(a, b, c, d, e, f))
        store(weights, i + lattice.stride, lagrange_weight(b, a, c, d, e, f))
        store(weights, i + 2 * lattice.stride, lagrange_weight(c, a, b, d, e, f))
        store(weights, i + 3 * lattice.stride, lagrange_weight(d, a, b, c, e, f))
        store(weights, i + 4 * lattice.stride, lagrange_weight(e, a, b, c, d, f))
        store(weights, i + 5 * lattice.stride, lagrange_weight(f, a, b, c, d, e))


@portable
def prepare_date(
    c: Case, clauses: Records[PackedClause], date: Date, old_nodes: int, moved: bool, lattice: Lattice, work: Floats
) -> None:
    """If the nodes have `moved`, OLD_NODE has those from after the date."""
    x, stays = part(lattice, work, NODE), not (moved or date.pays)
    lattice.repeats = lattice.repeats == 1 and stays and date.later.first == date.earlier.first
    if place_probes(c, clauses, date, lattice, work):
        return
    mark_cells(lattice, work)
    if date.pays:
        for i in blocks(padded(lattice.nodes + PROBES * lattice.levels)):
            store(part(lattice, work, DROPPED_NODE), i, after_dividend(c, date.dividend, load(x, i)))
    if not date.is_maturity and (lattice.levels > 0 or not stays):
        old = part(lattice, work, OLD_NODE) if moved else x
        find_sources(clauses, date, old, old_nodes, lattice.nodes & -PADDING if stays else 0, lattice, work)
    lattice.repeats = stays and date.later.first == date.earlier.first
