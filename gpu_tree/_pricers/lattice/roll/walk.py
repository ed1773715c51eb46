"""Walk a time grid from maturity to today. Every back end runs

    begin_sweep(...)
    while next_run(...) > 0:
        take `lattice.pending` steps back

and `next_run` does all that lies between steps: new nodes, events, weights, and saving what the rows read.
"""

import math

from gpu_tree._core.portable import Floats, Records, inlined, portable
from gpu_tree._core.simd.team import blocks, load, store
from gpu_tree._models import is_geometric
from gpu_tree._pricers.accuracy.extrapolation import ROUNDING_DRIFT
from gpu_tree._pricers.lattice.clauses import has_right, next_edge, windows_of
from gpu_tree._pricers.lattice.layout.dates import Date, date_of, prepare_date
from gpu_tree._pricers.lattice.layout.grid import place_nodes
from gpu_tree._pricers.lattice.records import NO_BUMP, Case, Group, Lattice, LatticePlan, Moment, Segment, Tables
from gpu_tree._pricers.lattice.roll.breaks import NOISE, NOISY_ROUNDOFFS, Crossing
from gpu_tree._pricers.lattice.roll.dates import cross_date
from gpu_tree._pricers.lattice.roll.saving import keep_slice, save_maturity, save_nodes
from gpu_tree._pricers.lattice.roll.segments import LEAST_STEPS, choose_steps, weigh_states
from gpu_tree._pricers.lattice.roll.windows import (
    apply_windows,
    set_floor,
    shift_by_floor,
)
from gpu_tree._pricers.lattice.storage import (
    NODE,
    OLD_NODE,
    PROBES,
    Sheet,
    padded,
    part,
    saved_stride,
    sheet_at,
    sheets_in,
    stride_for,
)
from gpu_tree._pricers.packing.process import process
from gpu_tree._pricers.packing.records import OPEN, WORK_LIMIT
from gpu_tree._products.records import PackedClause

# A step on a narrow lattice costs as much as updating this many nodes, and an event as much as this many steps.
STEP_OVERHEAD, EVENT_STEPS = 64, 20
# In float32 a very short step changes a value by less than its last bit. A mesh's steps are compensated once that could
# cost this share of `tol`, on a time value as large as the spot.
MOST_DRIFT = 0.5


@inlined
def width_at(plan: LatticePlan, resolution: int) -> int:
    return padded(plan.cells * resolution + 1 + PROBES * plan.levels)


@inlined
def begin_sweep(c: Case, group: Group, lattice: Lattice, resolution: int, bump: int) -> None:
    width = width_at(lattice.plan, resolution)
    lattice.resolution, lattice.bump, lattice.ceiling, lattice.stride = resolution, bump, math.inf, stride_for(width)
    lattice.saved_stride = saved_stride(width, 1 if group.spot_low == group.spot_high else 0)
    lattice.segment, lattice.nodes, lattice.states, lattice.repeats = -1, 0, c.states, 0
    lattice.total_steps, lattice.rounded_steps, lattice.owed = 0, 0, 0.0
    lattice.pending, lattice.maturity, lattice.maturities, lattice.slots = 0, 0, group.maturities, 1


@portable
def new_nodes(c: Case, tables: Tables, segment: Segment, lattice: Lattice, work: Floats) -> None:
    x = part(lattice, work, NODE)
    for i in blocks(padded(lattice.nodes)):
        store(part(lattice, work, OLD_NODE), i, load(x, i))
    p = process(c, tables.table, lattice.plan.sigma, 0.0, segment.row)
    lattice.nodes = place_nodes(c, tables, p, segment, lattice.resolution, x)
    lattice.cell, lattice.width = segment.cell / lattice.resolution, padded(lattice.nodes)
    unpinned = (
        c.plain == 1
        or next_edge(tables.clauses, windows_of(tables.moments[segment.moment]), x[0], False) > x[lattice.nodes - 1]
    )
    unpinned = unpinned and c.also_watched == math.inf
    lattice.even = is_geometric(c.model) and unpinned and segment.low_is_cut + segment.high_is_cut == 2


@inlined
def takes_dividend(c: Case, clauses: Records[PackedClause], date: Date) -> bool:
    is_call = c.irregular == 0 and c.shares > 0.0
    return date.pays and is_call and (date.early.first < date.early.end or has_right(clauses, date.earlier, 0, True))


@portable
def cross_into(c: Case, group: Group, tables: Tables, lattice: Lattice, work: Floats, first: Sheet) -> None:
    """Carry the values over the segment's date, and onto its nodes if they are new."""
    place, clauses = group.first_segment + lattice.segment, tables.clauses
    segment, date = tables.segments[place], date_of(tables, group, lattice.segment)
    moment, later = (
        tables.moments[segment.moment],
        tables.moments[tables.segments[max(place - 1, group.first_segment)].moment],
    )
    for number in range(sheets_in(lattice, first) if later.has_floor == 1 and not date.is_maturity else 0):
        shift_by_floor(1.0, lattice.states, lattice, sheet_at(lattice, first, number))
    crossing = Crossing(
        date,
        process(c, tables.table, math.sqrt(segment.variance), segment.carry, segment.row),
        lattice.nodes,
        lattice.states,
        segment.cell > 0.0,
        later.has_forced == 1,
        takes_dividend(c, clauses, date),
        max(NOISE, NOISY_ROUNDOFFS * tables.rounding) if c.mesh == 1 else NOISE,
        c.spot,
    )
    if crossing.moved:
        new_nodes(c, tables, segment, lattice, work)
    prepare_date(c, clauses, date, crossing.old_nodes, crossing.moved, lattice, work)
    lattice.states = moment.states
    for number in range(sheets_in(lattice, first)):
        sheet = sheet_at(lattice, first, number)
        cross_date(c, clauses, crossing, lattice, work, sheet)
        if moment.has_floor == 1:
            for state in range(lattice.states if crossing.moved or date.earlier.first != date.later.first else 0):
                set_floor(c, clauses, date.earlier, state, lattice, work, sheet)
            shift_by_floor(-1.0, lattice.states, lattice, sheet)


@portable
def enter_segment(c: Case, group: Group, tables: Tables, lattice: Lattice, work: Floats, first: Sheet) -> None:
    """Make the lattice ready for the steps of its present segment."""
    segment = tables.segments[group.first_segment + lattice.segment]
    if segment.cell > 0.0 or segment.date > 0:
        cross_into(c, group, tables, lattice, work, first)
    if choose_steps(c, group, tables, lattice, work):
        weigh_states(c, tables, segment, lattice, work, first)
    if lattice.outcome != OPEN:
        return
    lattice.total_steps, lattice.taken = lattice.total_steps + lattice.steps, 0
    drifts = tables.rounding * ROUNDING_DRIFT * lattice.total_steps > MOST_DRIFT * c.tol
    lattice.compensated = drifts and tables.compensates
    lattice.rounded_steps += 1 if lattice.compensated == 1 else lattice.steps
    if lattice.bump == NO_BUMP:  # A contract with many states may take longer, but not in proportion.
        lattice.work += (
            (lattice.steps + EVENT_STEPS) * float(max(lattice.width, STEP_OVERHEAD)) * math.sqrt(lattice.states)
        )
        lattice.outcome = WORK_LIMIT if lattice.work > tables.most_work else OPEN


@inlined
def take(steps: int, moment: Moment, lattice: Lattice) -> int:
    lattice.pending = 1 if moment.lockstep == 1 else steps
    lattice.taken += lattice.pending
    return lattice.pending


@portable
def next_run(c: Case, group: Group, tables: Tables, lattice: Lattice, work: Floats, first: Sheet, saved: Floats) -> int:
    """Set `lattice.pending` and return it. It is 0 once the sweep has ended."""
    segment, last = tables.segments[group.first_segment + max(lattice.segment, 0)], lattice.plan.segments - 1
    lattice.pending, moment = 0, tables.moments[segment.moment]
    for number in range(sheets_in(lattice, first) if lattice.segment >= 0 and moment.lockstep == 1 else 0):
        time = segment.end - lattice.taken * lattice.step
        apply_windows(tables.clauses, moment, time, lattice, work, sheet_at(lattice, first, number))
    if lattice.segment < 0 or (lattice.segment < last and lattice.taken == lattice.steps):
        lattice.segment += 1
        enter_segment(c, group, tables, lattice, work, first)
        moment = tables.moments[tables.segments[group.first_segment + lattice.segment].moment]
        if lattice.outcome == OPEN and lattice.segment == last:
            save_nodes(group, tables.clauses, moment, lattice, work, first, saved)
    if lattice.outcome == OPEN and lattice.segment < last:
        return take(lattice.steps, moment, lattice)
    # A maturity between two steps lies on a parabola through three slices, which also gives its theta.
    while lattice.outcome == OPEN and lattice.maturity < lattice.maturities:
        # A shorter maturity has lost the time that was rolled in the segments before this one.
        rolled = c.maturity - tables.segments[group.first_segment + last].end if group.maturities > 1 else 0.0
        exact = (tables.maturities[group.first_maturity + lattice.maturity] - rolled) / lattice.step
        exact = min(exact, 1.0 * lattice.steps)
        due = max(math.ceil(exact - 1e-7), LEAST_STEPS)
        if lattice.taken < due:
            if lattice.taken >= due - 2:
                keep_slice(lattice, first)
            return take(max(due - 2 - lattice.taken, 1), moment, lattice)
        save_maturity(due - exact, lattice, first, saved)
        lattice.maturity += 1
    lattice.sweeps += 1
    return 0
