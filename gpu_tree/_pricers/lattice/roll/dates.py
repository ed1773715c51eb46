"""From the values just after a date to those just before it. Maturity is the first date.

Each clause is applied in turn, last first, at all of the points of `layout.dates`. That gives the value at each node
exactly, but its kinks and jumps lie between the nodes, so those are then corrected. The code goes along the nodes of
one row, or across the rows of a mesh: see `_core.simd.team`.
"""

import math

from gpu_tree._core.portable import Floats, Records, inlined, portable, tail
from gpu_tree._core.simd.rows import multiply_add, where
from gpu_tree._core.simd.team import anywhere, blocks_of, gather, load, load_for, places_for, store
from gpu_tree._pricers.lattice.clauses import (
    Run,
    accrued,
    holds,
    is_guarded,
    nodes_within,
    sign_of,
)
from gpu_tree._pricers.lattice.records import Case, Lattice
from gpu_tree._pricers.lattice.roll.breaks import (
    Crossing,
    correct_choice,
    correct_choice_beside,
    correct_level,
    lean_left,
)
from gpu_tree._pricers.lattice.roll.windows import act_at_edges
from gpu_tree._pricers.lattice.storage import (
    CORRECTION,
    DROPPED_NODE,
    FIRST,
    GAIN,
    NODE,
    PADDING,
    PROBES,
    SPARE,
    STENCIL,
    VALUE,
    WEIGHTS,
    Sheet,
    part,
    part_of,
)
from gpu_tree._products.records import END, NOBODY, PackedClause


@portable
def fetch_values(crossing: Crossing, lattice: Lattice, work: Floats, sheet: Sheet, state: int) -> None:
    """At the points, from the nodes just after the date."""
    values, spare = part_of(lattice, sheet.values, state, VALUE), part(lattice, sheet.values, SPARE)
    points, stays = lattice.nodes + PROBES * lattice.levels, not (crossing.moved or crossing.date.pays)
    if stays and lattice.levels == 0:
        return
    if stays:  # Only the probes are wanted, and they overwrite no node.
        spare = values
    for i in blocks_of(values, 0, 0 if stays else crossing.old_nodes + STENCIL):  # A weight of 0 must meet no NaN.
        store(spare, i, where(places_for(values, i) < crossing.old_nodes, load(values, i), 0.0))
    for i in blocks_of(values, lattice.nodes if stays else 0, points):
        first, weights = load_for(values, part(lattice, work, FIRST), i), part(lattice, work, WEIGHTS)
        value = load_for(values, weights, i) * gather(spare, first)
        for k in range(1, STENCIL):
            value = multiply_add(
                load_for(values, weights, i + k * lattice.stride), gather(tail(spare, k), first), value
            )
        store(values, i, where((places_for(values, i) < lattice.nodes) & stays, load(values, i), value))


@portable
def apply_clause(
    clause: PackedClause, crossing: Crossing, spots: Floats, points: Run, lattice: Lattice, sheet: Sheet
) -> bool:
    """Where it acts, a state takes the clause's amount and the value of the state that follows.

    GAIN is left above 0 at those points. Returns whether a party chose to act at any.
    """
    values, gains = part_of(lattice, sheet.values, clause.state, VALUE), part(lattice, sheet.values, GAIN)
    following, goes_on, sign = (
        part_of(lattice, sheet.values, max(clause.then, 0), VALUE),
        clause.then != END,
        sign_of(clause),
    )
    cash, shares = (
        sheet.cash[clause.number] + accrued(clause, crossing.date.time) * sheet.per_unit,
        clause.shares * sheet.per_unit,
    )
    above, below, forced, most = clause.above, clause.below, clause.by == NOBODY, 0.0
    noise = crossing.noise * (abs(cash) + abs(shares * crossing.spot))
    if not (forced or goes_on or is_guarded(clause)):  # Such as an American's right. Applying it twice does no harm.
        for i in blocks_of(values, points.first, points.end):
            amount, held = cash + shares * load_for(values, spots, i), load(values, i)
            gain = sign * (amount - held)
            store(values, i, where(gain > 0.0, amount, held))
            store(gains, i, gain - noise)
            most = max(most, where(places_for(values, i) < points.end, gain - noise, 0.0))
        return anywhere(most)
    for i in blocks_of(values, points.first, points.end):
        x, held, place = load_for(values, spots, i), load(values, i), places_for(values, i)
        amount, within = cash + shares * x, (x >= above) & (x <= below) & (place >= points.first) & (place < points.end)
        if goes_on:
            amount += load(following, i)
        gain = where(within, where(forced, math.inf, sign * (amount - held)), -1.0)
        store(values, i, where(gain > 0.0, amount, held))
        store(gains, i, gain - noise)
        most = max(most, gain - noise)
    return not forced and anywhere(most)


@inlined
def carry_corrections(clause: PackedClause, nodes: Run, lattice: Lattice, sheet: Sheet) -> None:
    """Where a clause has acted, its state has those of the state that follows."""
    owed, gains = part_of(lattice, sheet.values, clause.state, CORRECTION), part(lattice, sheet.values, GAIN)
    following = part_of(lattice, sheet.values, max(clause.then, 0), CORRECTION)
    for i in blocks_of(owed, nodes.first, nodes.end):
        store(owed, i, where(load(gains, i) > 0.0, where(clause.then != END, load(following, i), 0.0), load(owed, i)))


@portable
def apply_clauses(
    clauses: Records[PackedClause], crossing: Crossing, lattice: Lattice, work: Floats, sheet: Sheet
) -> bool:
    """All that act on the date, last first. Returns whether CORRECTION is in use."""
    date, x, corrected = crossing.date, part(lattice, work, NODE), False
    walled = False
    points = lattice.nodes + PROBES * lattice.levels
    # Beyond a wall there may be no nodes, so the later windows say what the value is there. Rights that are listed
    # after all of the walls change nothing.
    later = date.later if crossing.forced_later and date.is_event else Run(0, 0)
    for phase in range(4):
        run = later if phase == 0 else date.dated if phase == 1 else date.early if phase == 2 else date.earlier
        spots = part(lattice, work, DROPPED_NODE) if phase < 2 and date.pays else x
        for back in range(run.first, run.end):
            clause = clauses[run.first + run.end - 1 - back]
            if clause.intensity > 0.0 or (phase == 0 and clause.by != NOBODY and not walled):
                continue
            # Its kink would be covered at once, but a part of the correction could lie on a node outside the cover.
            if phase == 1 and crossing.takes_dividend and clause.by != NOBODY:
                continue
            walled = True
            nodes = nodes_within(clause, spots, lattice.nodes)
            # The probes come after the nodes. They are taken apart only where that shares no vector with those.
            apart = nodes.end + PADDING < lattice.nodes
            chosen = apply_clause(
                clause, crossing, spots, Run(nodes.first, nodes.end if apart else points), lattice, sheet
            )
            if apart:
                chosen = apply_clause(clause, crossing, spots, Run(lattice.nodes, points), lattice, sheet) or chosen
            chosen = chosen and phase > 0 and date.is_event
            if corrected:
                carry_corrections(clause, nodes, lattice, sheet)
            for state in range(crossing.old_states if chosen and not corrected else 0):
                owed = part_of(lattice, sheet.values, state, CORRECTION)
                for i in blocks_of(owed, 0, lattice.nodes):
                    store(owed, i, 0.0)
            if chosen:
                corrected = True
                correct_choice(clause, nodes, lattice, work, sheet)
                for k in range(2 * lattice.levels):
                    if holds(clause, spots[lattice.nodes + PROBES * (k >> 1) + (k & 1) * (PROBES - 1)]):
                        correct_choice_beside(clause, k >> 1, k & 1, crossing.process, lattice, work, sheet)
    return corrected


@portable
def cross_date(
    c: Case, clauses: Records[PackedClause], crossing: Crossing, lattice: Lattice, work: Floats, sheet: Sheet
) -> None:
    """VALUE holds whole values, with no floor taken off."""
    date = crossing.date
    for state in range(crossing.old_states):
        values = part_of(lattice, sheet.values, state, VALUE)
        if not date.is_maturity:
            fetch_values(crossing, lattice, work, sheet, state)
        for i in blocks_of(values, 0, lattice.nodes + PROBES * lattice.levels if date.is_maturity else 0):
            store(values, i, 0.0)
    corrected = apply_clauses(clauses, crossing, lattice, work, sheet)
    act_at_edges(clauses, date.earlier, date.time, False, lattice, work, sheet)
    for number in range(lattice.levels):
        lean_left(c, clauses, crossing, number, lattice, work, sheet)
    for number in range(lattice.levels):
        correct_level(c, clauses, crossing, number, lattice, work, sheet)
    for state in range(lattice.states):
        values, owed = part_of(lattice, sheet.values, state, VALUE), part_of(lattice, sheet.values, state, CORRECTION)
        for i in blocks_of(values, 0, lattice.nodes if corrected else 0):
            store(values, i, load(values, i) + load(owed, i))
        for i in blocks_of(values, lattice.nodes, lattice.width + PADDING):  # These are weighed by 0.
            store(values, i, where(places_for(values, i) < lattice.nodes, load(values, i), 0.0))
