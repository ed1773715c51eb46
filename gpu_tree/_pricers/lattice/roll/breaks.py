"""Correct a date's values for the breaks between their nodes: at its levels, and where a party starts to act.

`kinks` says why. The code goes along the nodes of one row, or across the rows of a mesh.
"""

from typing import NamedTuple

from gpu_tree._core.interpolate import interval_holding
from gpu_tree._core.portable import Floats, Records, inlined, portable
from gpu_tree._core.simd.rows import any_lane, where
from gpu_tree._core.simd.team import blocks_of, each, load, load_for, places_for, store
from gpu_tree._models import Process
from gpu_tree._pricers.accuracy.corrections import corrections, differ, kink_correction
from gpu_tree._pricers.lattice.clauses import (
    Run,
    has_right,
    holds,
    sign_of,
)
from gpu_tree._pricers.lattice.layout.dates import NUDGE, Date, cell_of, probe_gap
from gpu_tree._pricers.lattice.layout.outline import is_absorbed
from gpu_tree._pricers.lattice.records import Case, Lattice
from gpu_tree._pricers.lattice.roll.kinks import Jet, Span, correct_break, weight_share
from gpu_tree._pricers.lattice.roll.windows import amount_at
from gpu_tree._pricers.lattice.storage import (
    CORRECTION,
    GAIN,
    JOINED,
    LEVEL,
    NODE,
    PROBES,
    VALUE,
    Sheet,
    part,
    part_of,
)
from gpu_tree._products.records import NOBODY, PackedClause

# A gain from acting, or a jump, under this share of the amounts is rounding. In float32 so many roundoffs are.
NOISE, NOISY_ROUNDOFFS = 1e-12, 8.0
# A slope is trusted down to this share of the usual gap between probes.
LEAST_GAP = 0.01


class Crossing(NamedTuple):
    """One date of one lattice."""

    date: Date
    process: Process  # the one that leads up to it
    old_nodes: int
    old_states: int
    moved: bool  # whether the nodes are new
    forced_later: bool
    takes_dividend: bool  # whether it is a call that may be exercised before it, and so never just after
    noise: float  # the share of an amount that is rounding
    spot: float


@portable
def correct_choice(clause: PackedClause, nodes: Run, lattice: Lattice, work: Floats, sheet: Sheet) -> None:
    """Allow for the kinks where GAIN changes sign, in the cells that have no level."""
    gains, joined = part(lattice, sheet.values, GAIN), part(lattice, work, JOINED)
    owed, sign = part_of(lattice, sheet.values, clause.state, CORRECTION), sign_of(clause)
    for i in blocks_of(gains, nodes.first + 1, nodes.end - 1):
        left, here, right = load(gains, i - 1), load(gains, i), load(gains, i + 1)
        if any_lane((min(min(left, right), here) <= 0.0) & (max(max(left, right), here) > 0.0)):
            inner = (places_for(gains, i) > nodes.first) & (places_for(gains, i) < nodes.end - 1)
            joins_left, joins_right = load_for(gains, joined, i - 1) > 0.0, load_for(gains, joined, i) > 0.0
            to_left, to_right = differ(left, here) & joins_left & inner, differ(right, here) & joins_right & inner
            # Across a level the gains jump, so the node beyond it says nothing of their bend.
            left, right = where(joins_left, left, 2.0 * here - right), where(joins_right, right, 2.0 * here - left)
            store(owed, i, load(owed, i) + sign * corrections(left, here, right, to_left, to_right, here <= 0.0))


@portable
def correct_choice_beside(
    clause: PackedClause, number: int, side: int, p: Process, lattice: Lattice, work: Floats, sheet: Sheet
) -> None:
    """And for one between a level's probes and the next node, below it if `side` is 0 and else above."""
    x, levels, gains = part(lattice, work, NODE), part(lattice, work, LEVEL), part(lattice, sheet.values, GAIN)
    probe = lattice.nodes + PROBES * number + side * (PROBES - 1)
    cell = interval_holding(x, lattice.nodes, x[probe])
    node, neighbour = cell + side, number - 1 + 2 * side
    if not (x[cell] < x[probe] < x[cell + 1] and any_lane(differ(gains[node], gains[probe]))):
        return
    if 0 <= neighbour < lattice.levels and (levels[neighbour] - x[node]) * (2 * side - 1) <= 0.0:
        return
    # The gains on this side are carried on in a line, to the cell's other node.
    crosses, here = differ(gains[node], gains[probe]), gains[node]
    other = here + (gains[probe] - here) * ((x[cell + 1] - x[cell]) / abs(x[probe] - x[node]))
    owed = part_of(lattice, sheet.values, clause.state, CORRECTION)
    for k in each(0, 2):
        at = cell + 1 - side if k == 1 else node
        own, far = where(k == 1, other, here), where(k == 1, here, other)
        if 0 < at < lattice.nodes - 1:
            share = sign_of(clause) * weight_share(p, x, cell, at, 0.0)
            owed[at] = owed[at] + share * where(crosses, kink_correction(own, far, own + own - far, own <= 0.0), 0.0)


@inlined
def side_of(probes: Floats, values: Floats, nearest: int, outward: int, level: float, usual: float) -> Jet:
    """The value, slope and curvature on one side of a level. Between crowded probes, rounding would swamp them."""
    gap = probes[nearest + outward] - probes[nearest]
    near, middle, far = values[nearest], values[nearest + outward], values[nearest + 2 * outward]
    trust = min(abs(gap) / usual, 1.0)
    bend = near - middle - middle + far
    rise = (middle - near - 0.5 * bend) * min(trust / LEAST_GAP, 1.0)
    return near + rise * ((level - probes[nearest]) / gap), rise * (usual / gap), bend


@portable
def is_held_at(
    clauses: Records[PackedClause],
    crossing: Crossing,
    state: int,
    node: int,
    lattice: Lattice,
    work: Floats,
    sheet: Sheet,
) -> bool:
    """Whether a window's edge lies on this node and sets its value, which cuts the two sides off from each other."""
    level, value = part(lattice, work, NODE)[node], part_of(lattice, sheet.values, state, VALUE)[node]
    for k in range(crossing.date.earlier.first, crossing.date.earlier.end):
        clause = clauses[k]
        if clause.state == state and clause.intensity == 0.0 and (clause.above == level or clause.below == level):
            amount = amount_at(clause, crossing.date.time, False, node, lattice, work, sheet)
            if clause.by == NOBODY or any_lane(sign_of(clause) * (amount - value) >= -NOISE * abs(value)):
                return True
    return False


@portable
def free_span(
    clauses: Records[PackedClause], windows: Run, state: int, cell: int, level: float, lattice: Lattice, work: Floats
) -> Run:
    """The nodes round a cell, up to the nearest of this state's other edges. None, if the state must end there."""
    x, first, last = part(lattice, work, NODE), 0, lattice.nodes - 1
    for k in range(2 * windows.first, 2 * windows.end):
        clause = clauses[k >> 1]
        edge = clause.above if k & 1 else clause.below
        if clause.state != state or clause.intensity > 0.0:
            continue
        if clause.by == NOBODY and holds(clause, x[cell]) and holds(clause, x[cell + 1]):
            return Run(cell, cell)
        if x[first] < edge <= x[cell] and edge != level:
            first = cell_of(x, lattice.nodes, edge)
        if x[cell + 1] <= edge < x[last] and edge != level:
            last = cell_of(x, lattice.nodes, edge)
    return Run(first, last)


@inlined
def node_on(x: Floats, cell: int, level: float) -> int:
    """The node that lies on a level in this cell, or -1."""
    return cell + 1 if level == x[cell + 1] else cell if abs(level - x[cell]) < NUDGE * (x[cell + 1] - x[cell]) else -1


@portable
def lean_left(
    c: Case,
    clauses: Records[PackedClause],
    crossing: Crossing,
    number: int,
    lattice: Lattice,
    work: Floats,
    sheet: Sheet,
) -> None:
    """A node on a level takes the value on its left, unless a window holds it."""
    x, level = part(lattice, work, NODE), part(lattice, work, LEVEL)[number]
    cell = cell_of(x, lattice.nodes, level)
    node, usual = node_on(x, cell, level), probe_gap(c) * (x[cell + 1] - x[cell])
    for state in range(lattice.states if node >= 0 and not is_absorbed(c, level) else 0):
        if not is_held_at(clauses, crossing, state, node, lattice, work, sheet):
            values = part_of(lattice, sheet.values, state, VALUE)
            for _ in each(0, 1):
                values[node] = side_of(x, values, lattice.nodes + PROBES * number + 2, -1, level, usual)[0]


@portable
def correct_level(
    c: Case,
    clauses: Records[PackedClause],
    crossing: Crossing,
    number: int,
    lattice: Lattice,
    work: Floats,
    sheet: Sheet,
) -> None:
    x, level, windows = part(lattice, work, NODE), part(lattice, work, LEVEL)[number], crossing.date.earlier
    cell, at, gap = cell_of(x, lattice.nodes, level), lattice.nodes + PROBES * number, probe_gap(c)
    width, node = x[cell + 1] - x[cell], node_on(x, cell, level)
    for state in range(lattice.states):
        values = part_of(lattice, sheet.values, state, VALUE)
        left, right = (
            side_of(x, values, at + 2, -1, level, gap * width),
            side_of(x, values, at + 3, 1, level, gap * width),
        )
        held = node >= 0 and (is_absorbed(c, level) or is_held_at(clauses, crossing, state, node, lattice, work, sheet))
        fixed = values[max(node, 0)]
        # A node that is held ends each side. Any other level has one break, from the left's value to the right's.
        for side in range(2 if held else 1):
            own = node - 1 + side if held else cell
            low = (fixed, 0.0 * fixed, 0.0 * fixed) if held and side == 1 else left
            high = (fixed, 0.0 * fixed, 0.0 * fixed) if held and side == 0 else right
            breaks = any_lane(abs(high[0] - low[0]) + abs(high[1] - low[1]) > crossing.noise * abs(high[0]))
            if breaks and 0 <= own < lattice.nodes - 1:
                jump = (high[0] - low[0], (high[1] - low[1]) * (1.0 / gap), (high[2] - low[2]) * (1.0 / (gap * gap)))
                nodes = free_span(clauses, windows, state, own, level, lattice, work)
                first, last = node if held and side == 1 else nodes.first, node if held and side == 0 else nodes.end
                bounded = not held and has_right(clauses, windows, state, False)
                correct_break(
                    crossing.process, Span(x, values, first, last, lattice.even == 1), own, level, jump, width, bounded
                )
