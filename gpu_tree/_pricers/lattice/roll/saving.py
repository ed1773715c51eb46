"""Save the values round the spots, for the rows to read. Each set of amounts has a *slot* of its own."""

from gpu_tree._core.interpolate import interval_holding
from gpu_tree._core.portable import Floats, Records, inlined, portable, tail
from gpu_tree._core.simd.team import blocks_of, each, load, numbers_of, rows_in, store
from gpu_tree._pricers.lattice.clauses import is_final_right
from gpu_tree._pricers.lattice.records import Group, Lattice, Moment
from gpu_tree._pricers.lattice.roll.windows import cost_of_waiting
from gpu_tree._pricers.lattice.storage import (
    COST,
    FLOOR,
    GAIN,
    MARGIN,
    NODE,
    ONE_STEP_BACK,
    SAVED_COST,
    SAVED_FLOOR,
    SAVED_NODE,
    SAVED_SLICES,
    TWO_STEPS_BACK,
    VALUE,
    Sheet,
    part,
    saved_part,
    sheet_at,
    sheets_in,
)
from gpu_tree._products.records import PackedClause


@inlined
def kept_by(slot: int, which: int, lattice: Lattice, first: Sheet) -> Floats:
    """A slot's numbers in one of state 0's columns, from the first node that is saved. They lie `rows_in` apart."""
    rows = rows_in(first.values)
    column = tail(part(lattice, sheet_at(lattice, first, slot // rows).values, which), lattice.first_kept)
    return tail(numbers_of(column), slot % rows)


@portable
def save_nodes(
    group: Group,
    clauses: Records[PackedClause],
    moment: Moment,
    lattice: Lattice,
    work: Floats,
    first: Sheet,
    saved: Floats,
) -> None:
    x, rows, unit = part(lattice, work, NODE), rows_in(first.values), 1.0 / first.per_unit
    cell = interval_holding(x, lattice.nodes, group.spot_low)
    lattice.first_kept = max(cell - MARGIN, 0)
    if group.spot_high > group.spot_low:
        cell = interval_holding(x, lattice.nodes, group.spot_high)
    lattice.kept = min(cell + MARGIN, lattice.nodes - 1) - lattice.first_kept + 1
    for slot in range(lattice.slots):
        floors, costs = kept_by(slot, FLOOR, lattice, first), kept_by(slot, COST, lattice, first)
        for i in each(0, lattice.kept):
            floor = floors[i * rows] if moment.has_floor == 1 else 0.0
            saved_part(lattice, saved, slot, SAVED_NODE)[i] = x[lattice.first_kept + i]
            saved_part(lattice, saved, slot, SAVED_FLOOR)[i] = unit * floor
            is_open = lattice.acts == 1 and floor != 0.0 and costs[i * rows] > 0.0
            saved_part(lattice, saved, slot, SAVED_COST)[i] = unit * costs[i * rows] if is_open else 0.0
    # A state in lockstep has no floor. Its cost is the largest that any of its rights has.
    for k in range(moment.first_window, moment.end_window if rows == 1 else 0):
        if clauses[k].state == 0 and clauses[k].folded == 0 and is_final_right(clauses[k]):
            costs, gains = kept_by(0, GAIN, lattice, first), part(lattice, first.values, GAIN)
            for i in blocks_of(gains, lattice.first_kept, lattice.first_kept + lattice.kept):
                store(gains, i, cost_of_waiting(clauses[k], 0.0, moment.intensity > 0.0, i, lattice, work, first))
            for i in each(1, lattice.kept - 1):
                saved_part(lattice, saved, 0, SAVED_COST)[i] = max(
                    saved_part(lattice, saved, 0, SAVED_COST)[i], costs[i]
                )


@portable
def keep_slice(lattice: Lattice, first: Sheet) -> None:
    """Before each of the last two steps to a maturity."""
    for number in range(sheets_in(lattice, first)):
        values = sheet_at(lattice, first, number).values
        early, middle = part(lattice, values, TWO_STEPS_BACK), part(lattice, values, ONE_STEP_BACK)
        for i in blocks_of(values, lattice.first_kept, lattice.first_kept + lattice.kept):
            store(early, i, load(middle, i))
            store(middle, i, load(part(lattice, values, VALUE), i))


@portable
def save_maturity(back: float, lattice: Lattice, first: Sheet, saved: Floats) -> None:
    """It lies this share of a step before the present slice."""
    rows, unit, per_step = rows_in(first.values), 1.0 / first.per_unit, 1.0 / lattice.step
    for slot in range(lattice.slots):
        early, middle = kept_by(slot, TWO_STEPS_BACK, lattice, first), kept_by(slot, ONE_STEP_BACK, lattice, first)
        latest, which = kept_by(slot, VALUE, lattice, first), SAVED_SLICES + 2 * lattice.maturity
        values, growths = saved_part(lattice, saved, slot, which), saved_part(lattice, saved, slot, which + 1)
        for i in each(0, lattice.kept):
            now, before = unit * latest[i * rows], unit * middle[i * rows]
            rise = now - before
            bend = rise - (before - unit * early[i * rows])
            values[i], growths[i] = (
                now - back * rise + 0.5 * back * (back - 1.0) * bend,
                (rise + (0.5 - back) * bend) * per_step,
            )
