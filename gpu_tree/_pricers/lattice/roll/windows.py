"""Clauses that act between dates.

Most are *folded* into the steps. The holder's rights become one floor, and a node at which the state must end gets
no weights. That is not possible if what a clause gives changes from step to step, or if the issuer has a right too.
All of such a state's windows are then applied after each step, with the states in *lockstep*.
"""

import math

from gpu_tree._core.interpolate import interval_holding
from gpu_tree._core.portable import Floats, Records, inlined, portable
from gpu_tree._core.simd.rows import any_lane, where
from gpu_tree._core.simd.team import anywhere, blocks, blocks_of, each, load, load_for, places_for, rows_in, store
from gpu_tree._models import BACHELIER
from gpu_tree._pricers.accuracy.pasting import pasted
from gpu_tree._pricers.lattice.clauses import (
    Run,
    accrued,
    has_right,
    holds,
    is_forced,
    may_meet,
    meeting_level,
    nodes_within,
    sign_of,
    windows_of,
)
from gpu_tree._pricers.lattice.layout.dates import cell_of
from gpu_tree._pricers.lattice.layout.intensities import pay_moving_part
from gpu_tree._pricers.lattice.layout.outline import is_absorbed
from gpu_tree._pricers.lattice.records import Case, Lattice, Moment
from gpu_tree._pricers.lattice.storage import (
    BAND,
    COST,
    DOWN,
    FLOOR,
    GAIN,
    NODE,
    SCALE,
    SOURCE,
    STAY,
    UP,
    VALUE,
    Sheet,
    part,
    part_of,
)
from gpu_tree._products.records import END, HOLDER, ISSUER, NOBODY, PackedClause

# The exercise boundary is placed between nodes wherever `down` and `up` differ by less than this share of their
# sum. Under a stronger drift the time value is no parabola.
SMOOTH_WITHIN = 0.6
# Waiting earns this much in a step, on one row and on a mesh, so that far tails never become slow denormals.
TRICKLE, MESH_TRICKLE = 1e-200, 1e-22
# A floor of 0 means that no right is open, so one that pays nothing has this.
NEXT_TO_NOTHING = 1e-100


@portable
def set_floor(
    c: Case, clauses: Records[PackedClause], windows: Run, state: int, lattice: Lattice, work: Floats, sheet: Sheet
) -> None:
    """Where the value is never negative, a right that costs its holder is as good as none."""
    floor, x = part_of(lattice, sheet.values, state, FLOOR), part(lattice, work, NODE)
    for i in blocks_of(floor, 0, lattice.width):
        store(floor, i, 0.0)
    for k in each(0, 2):
        floor[k * (lattice.width + 1) - 1] = 0.0
    least = 0.0 if c.never_negative == 1 else -math.inf
    for k in range(windows.first, windows.end):
        clause = clauses[k]
        if clause.state == state and clause.by == HOLDER and clause.folded == 1:
            cash, shares = sheet.cash[clause.number], clause.shares * sheet.per_unit
            for i in blocks_of(floor, 0, lattice.nodes):
                spot, best = load_for(floor, x, i), load(floor, i)
                amount = cash + shares * spot
                is_open = holds(clause, spot) & (places_for(floor, i) < lattice.nodes)
                better = is_open & (amount > where(abs(best) > 0.0, best, least))
                store(floor, i, where(better, amount + NEXT_TO_NOTHING, best))


@portable
def shift_by_floor(sign: float, states: int, lattice: Lattice, sheet: Sheet) -> None:
    """Between the time value and the whole value."""
    for state in range(states):
        values, floor = part_of(lattice, sheet.values, state, VALUE), part_of(lattice, sheet.values, state, FLOOR)
        for i in blocks_of(values, 0, lattice.nodes):
            store(values, i, load(values, i) + sign * load(floor, i))


@portable
def fix_nodes(
    c: Case, clauses: Records[PackedClause], windows: Run, state: int, indifferent: bool, lattice: Lattice, work: Floats
) -> None:
    """Take the weights from the nodes at which the state must end.

    An `indifferent` holder exercises only at an end where the spot is stuck, so nothing is discounted there.
    """
    x = part(lattice, work, NODE)
    if indifferent and has_right(clauses, windows, state, True):
        for k in each(0, 2):
            end = k * (lattice.nodes - 1)
            if is_absorbed(c, x[end]) or (x[end] == 0.0 and c.model != BACHELIER):
                part_of(lattice, work, state, STAY)[end] = 1.0
    for k in range(windows.first, windows.end):
        if clauses[k].state == state and is_forced(clauses[k]):
            nodes = nodes_within(clauses[k], x, lattice.nodes)
            for i in blocks_of(x, nodes.first, nodes.end):
                for which in range(DOWN, UP + 1):
                    weights = part_of(lattice, work, state, which)
                    store(weights, i, where(holds(clauses[k], load(x, i)), 0.0, load(weights, i)))


@portable
def set_costs(moment: Moment, state: int, may_act: bool, lattice: Lattice, work: Floats, sheet: Sheet) -> bool:
    """Of waiting a step. A node with no weights keeps its value. Returns whether the holder may gain by acting."""
    down, stay, up = (
        part_of(lattice, work, state, DOWN),
        part_of(lattice, work, state, STAY),
        part_of(lattice, work, state, UP),
    )
    floor, costs = part_of(lattice, sheet.values, state, FLOOR), part_of(lattice, sheet.values, state, COST)
    values, trickle = part_of(lattice, sheet.values, state, VALUE), TRICKLE if rows_in(costs) == 1 else MESH_TRICKLE
    has_floor, has_source, dearest = moment.has_floor == 1, moment.intensity > 0.0, 0.0
    for i in blocks_of(costs, 0, lattice.width if rows_in(costs) == 1 else lattice.nodes):
        falling, staying, rising = load_for(costs, down, i), load_for(costs, stay, i), load_for(costs, up, i)
        moves, cost = falling + staying + rising > 0.0, -trickle
        if has_source:
            cost -= load_for(costs, part_of(lattice, work, state, SOURCE), i)
        if has_floor:
            here = load(floor, i)
            cost += (
                (1.0 - falling - staying - rising) * here
                + falling * (here - load(floor, i - 1))
                + rising * (here - load(floor, i + 1))
            )
            dearest = max(dearest, where((abs(here) > 0.0) & moves, cost, 0.0))
        store(costs, i, where(moves, cost, -load(values, i)))
    return may_act and anywhere(dearest)


@portable
def set_bands(c: Case, state: int, acts: bool, lattice: Lattice, work: Floats) -> None:
    """The holder never acts where waiting costs nothing, so there the band is -inf."""
    down, up, costs = (
        part_of(lattice, work, state, DOWN),
        part_of(lattice, work, state, UP),
        part_of(lattice, work, state, COST),
    )
    floor, band, scale = (
        part_of(lattice, work, state, FLOOR),
        part_of(lattice, work, state, BAND),
        part_of(lattice, work, state, SCALE),
    )
    for i in blocks(0 if acts else lattice.width):
        store(band, i, -math.inf)
        store(scale, i, 0.0)
    for i in blocks(lattice.width if acts else 0):
        falling, rising, cost = load(down, i), load(up, i), load(costs, i)
        moving, inside = falling + rising, (abs(load(floor, i - 1)) > 0.0) & (abs(load(floor, i + 1)) > 0.0)
        smooth = (abs(rising - falling) < SMOOTH_WITHIN * moving) & (inside | (c.lasting_kink == 0))
        square = (2.0 - moving) * (2.0 - moving)
        inverse, is_open = 1.0 / where(smooth, moving * square, 1.0), (cost > 0.0) & (abs(load(floor, i)) > 0.0)
        is_open = is_open & (moving + load(part_of(lattice, work, state, STAY), i) > 0.0)
        store(band, i, where(is_open, where(smooth, cost * inverse * square, 0.0), -math.inf))
        store(scale, i, inverse * moving)


@inlined
def amount_at(
    clause: PackedClause, time: float, floors: bool, node: int, lattice: Lattice, work: Floats, sheet: Sheet
) -> float:
    """What a clause gives at one node, with the state that follows. `floors` says that VALUE holds time values."""
    amount = (
        sheet.cash[clause.number]
        + (accrued(clause, time) + clause.shares * part(lattice, work, NODE)[node]) * sheet.per_unit
    )
    if clause.then != END:
        amount += part_of(lattice, sheet.values, clause.then, VALUE)[node]
        if floors:
            amount += part_of(lattice, sheet.values, clause.then, FLOOR)[node]
    return amount


@portable
def act_at_edge(
    clauses: Records[PackedClause],
    windows: Run,
    wall: PackedClause,
    upper: bool,
    time: float,
    floors: bool,
    lattice: Lattice,
    work: Floats,
    sheet: Sheet,
) -> None:
    x, level, values = (
        part(lattice, work, NODE),
        wall.above if upper else wall.below,
        part_of(lattice, sheet.values, wall.state, VALUE),
    )
    for back in range(windows.first, windows.end if x[0] <= level <= x[lattice.nodes - 1] else 0):
        right = clauses[windows.first + windows.end - 1 - back]
        inside = right.above < level <= right.below if upper else right.above <= level < right.below
        if right.state == wall.state and right.by != NOBODY and inside:
            node = lattice.nodes - 1 if level == x[lattice.nodes - 1] else cell_of(x, lattice.nodes, level)
            for _ in each(0, 1):
                amount = amount_at(right, time, floors, node, lattice, work, sheet)
                values[node] = where(sign_of(right) * (amount - values[node]) > 0.0, amount, values[node])


@portable
def act_at_edges(
    clauses: Records[PackedClause],
    windows: Run,
    time: float,
    stepping: bool,
    lattice: Lattice,
    work: Floats,
    sheet: Sheet,
) -> None:
    """Either party may act just before the spot gets to a wall, whatever the order of their clauses."""
    for k in range(windows.first, windows.end):
        if is_forced(clauses[k]) and not (stepping and clauses[k].folded == 1):
            for upper in range(2):
                act_at_edge(clauses, windows, clauses[k], upper == 1, time, stepping, lattice, work, sheet)


@inlined
def cost_of_waiting(
    clause: PackedClause, time: float, has_source: bool, i: int, lattice: Lattice, work: Floats, sheet: Sheet
) -> float:
    """To the party who could end the contract by this clause now, and does so a step later."""
    x, state, cash = part(lattice, work, NODE), clause.state, sheet.cash[clause.number]
    falling, rising = (
        load_for(sheet.values, part_of(lattice, work, state, DOWN), i),
        load_for(sheet.values, part_of(lattice, work, state, UP), i),
    )
    kept, spot = (
        falling + rising + load_for(sheet.values, part_of(lattice, work, state, STAY), i),
        load_for(sheet.values, x, i),
    )
    moved = falling * (load_for(sheet.values, x, i - 1) - spot) + rising * (load_for(sheet.values, x, i + 1) - spot)
    lost = (
        clause.shares * ((1.0 - kept) * spot - moved)
        + accrued(clause, time)
        - kept * accrued(clause, time + lattice.step)
    )
    if has_source:
        lost -= load_for(sheet.values, part_of(lattice, work, state, SOURCE), i)
    return sign_of(clause) * ((1.0 - kept) * cash + lost * sheet.per_unit)


@portable
def apply_window(
    clause: PackedClause, moment: Moment, time: float, lattice: Lattice, work: Floats, sheet: Sheet
) -> None:
    """To a state that has no floor."""
    values, gaps, x = (
        part_of(lattice, sheet.values, clause.state, VALUE),
        part(lattice, sheet.values, GAIN),
        part(lattice, work, NODE),
    )
    then, goes_on, floors, sign = max(clause.then, 0), clause.then != END, moment.has_floor == 1, sign_of(clause)
    next_values, next_floor = part_of(lattice, sheet.values, then, VALUE), part_of(lattice, sheet.values, then, FLOOR)
    cash, shares = sheet.cash[clause.number] + accrued(clause, time) * sheet.per_unit, clause.shares * sheet.per_unit
    nodes, above, below, last = nodes_within(clause, x, lattice.nodes), clause.above, clause.below, lattice.nodes - 1
    forced = clause.by == NOBODY
    for i in blocks_of(values, nodes.first, nodes.end):
        spot, held = load_for(values, x, i), load(values, i)
        amount, within = cash + shares * spot, (spot >= above) & (spot <= below) & (places_for(values, i) <= last)
        if goes_on:
            amount += load(next_values, i) + where(floors, load(next_floor, i), 0.0)
        gap = where(within, sign * (held - amount), math.nan)
        store(values, i, where((gap < 0.0) | (within & forced), amount, held))
        store(gaps, i, gap)
    # Beside a right's boundary the gap is a parabola, as the time value is under a floor.
    for i in blocks_of(values, nodes.first + 1, 0 if forced or goes_on else nodes.end - 1):
        left, gap, right = load(gaps, i - 1), load(gaps, i), load(gaps, i + 1)
        if any_lane(((left < 0.0) & (right > 0.0)) | ((right < 0.0) & (left > 0.0))):
            falling, rising = (
                load_for(values, part_of(lattice, work, clause.state, DOWN), i),
                load_for(values, part_of(lattice, work, clause.state, UP), i),
            )
            moving, cost = (
                falling + rising,
                cost_of_waiting(clause, time, moment.intensity > 0.0, i, lattice, work, sheet),
            )
            inner = (places_for(values, i) > nodes.first) & (places_for(values, i) < nodes.end - 1)
            beside = (
                (min(left, right) < 0.0)
                & (max(left, right) * moving > 0.5 * cost)
                & inner
                & (abs(rising - falling) < SMOOTH_WITHIN * moving)
            )
            beside = beside & (gap * moving < cost) & (gap > -0.5 * cost) & (left + right > -math.inf)
            height = pasted(gap, cost, moving, 1.0 / ((2.0 - moving) * (2.0 - moving)))
            store(values, i, where(beside, load(values, i) + sign * (height - max(gap, 0.0)), load(values, i)))


@portable
def meet_at_crossing(right: PackedClause, call: PackedClause, time: float, lattice: Lattice, work: Floats) -> None:
    """Where what the holder can take rises above what the issuer can end it for, the value is known, and has a kink.

    That spot lies between nodes, and moves with any accrual. The last node before it is put on the cubic through it.
    """
    x, values = part(lattice, work, NODE), part_of(lattice, work, call.state, VALUE)
    floor, ceiling = right.cash + accrued(right, time), call.cash + accrued(call, time)
    level, inward = meeting_level(right, call, time), -1 if right.shares > call.shares else 1
    if not x[0] < level < x[lattice.nodes - 1]:
        return
    node = interval_holding(x, lattice.nodes, level) + (inward > 0)
    if not 0 <= node + 3 * inward < lattice.nodes:
        return
    far = x[node + 3 * inward]
    if holds(right, level) and holds(call, level) and holds(right, far) and holds(call, far):
        for _ in each(0, 1):
            scale = 1.0 / (x[node + inward] - x[node])
            a, c, d = (level - x[node]) * scale, (x[node + 2 * inward] - x[node]) * scale, (far - x[node]) * scale
            value = (ceiling + call.shares * level) * c * d / ((1.0 - a) * (c - a) * (d - a))
            value += values[node + inward] * a * c * d / ((a - 1.0) * (c - 1.0) * (d - 1.0))
            value += values[node + 2 * inward] * a * d / ((a - c) * (1.0 - c) * (d - c))
            value += values[node + 3 * inward] * a * c / ((a - d) * (1.0 - d) * (c - d))
            values[node] = min(max(value, floor + right.shares * x[node]), ceiling + call.shares * x[node])


@portable
def apply_windows(
    clauses: Records[PackedClause], moment: Moment, time: float, lattice: Lattice, work: Floats, sheet: Sheet
) -> None:
    """After a step that ends at `time`, apply the windows that are not folded. No mesh has events or an issuer."""
    windows = windows_of(moment)
    depth = -1
    for back in range(windows.first, windows.end):
        clause = clauses[windows.first + windows.end - 1 - back]
        # An event leads to a deeper state, which is finished by now. It comes before its own state's other windows.
        for k in range(windows.first, windows.end if moment.intensity > 0.0 and clause.depth != depth else 0):
            if clauses[k].intensity > 0.0 and clauses[k].folded == 0 and clauses[k].depth == clause.depth:
                pay_moving_part(clauses[k], time, moment.has_floor == 1, lattice, work)
        depth = clause.depth
        if clause.folded == 0 and clause.intensity == 0.0:
            apply_window(clause, moment, time, lattice, work, sheet)
    if moment.has_forced == 1:
        act_at_edges(clauses, windows, time, True, lattice, work, sheet)
    for k in range(windows.first, windows.end):
        call = clauses[k]
        for j in range(windows.first, windows.end if call.by == ISSUER and call.then == END else 0):
            if may_meet(clauses[j], call):
                meet_at_crossing(clauses[j], call, time, lattice, work)
