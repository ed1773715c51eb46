"""Walk a time grid from maturity to today. Every back end runs

    begin_sweep(...)
    while next_run(...) > 0:
        take `lattice.pending` steps back

and `next_run` does all that lies between steps: new nodes, events, weights, and saving what the rows read.
"""

import math
from typing import NamedTuple

from gpu_tree._core.interpolate import interval_holding
from gpu_tree._core.portable import Floats, Real, Records, inlined, portable, tail
from gpu_tree._core.simd.team import blocks, each, load, places, store, where
from gpu_tree._market.periods import Period
from gpu_tree._models import CEV, ESCROWED, LOCAL, Process, drifts_with_carry, is_geometric, yield_follows_rate
from gpu_tree._pricers.general.coefficients import sample_coefficients
from gpu_tree._pricers.general.continuation import After
from gpu_tree._pricers.general.events import pass_event
from gpu_tree._pricers.general.grid import place_nodes, settling_time
from gpu_tree._pricers.general.weights import apply_terms, set_weights, steps_a_year
from gpu_tree._pricers.process import process, process_in
from gpu_tree._pricers.records import (
    BUMP_RATE,
    BUMP_SIGMA,
    NO_BUMP,
    OPEN,
    OVERFLOW,
    RATE_BUMP,
    SIGMA_DOWN,
    SIGMA_UP,
    WORK_LIMIT,
    Contract,
    Group,
    Lattice,
    Segment,
)
from gpu_tree._pricers.rules.barriers import has_levels
from gpu_tree._pricers.rules.dividends import pays
from gpu_tree._pricers.rules.exercise import has_boundary, lasting_kink
from gpu_tree._pricers.rules.payoff import payoff
from gpu_tree._pricers.stepper.storage import (
    BAND,
    COST,
    MARGIN,
    NODE,
    OLD_NODE,
    OLD_VALUE,
    ONE_STEP_BACK,
    PADDING,
    PAYOFF,
    SAVED_COST,
    SAVED_NODE,
    SAVED_SLICES,
    TWO_STEPS_BACK,
    VALUE,
    padded,
    part,
    saved_part,
    saved_stride,
    stride_for,
)
from gpu_tree._products.kinds import VANILLA

# A step on a narrow lattice costs as much as updating this many nodes, and an event as much as this many steps.
STEP_OVERHEAD, EVENT_STEPS = 64, 20
LEAST_STEPS = 2  # in a life, at resolution 1; and in the last segment, which is read from three slices
# Vega and rho are one-sided differences. A smaller move in sigma would magnify the slight step that a kink's
# correction takes as it passes a node. Volga needs a move that is large beside the lattice's own ripples, of which
# an exercise boundary makes the largest.
SIGMA_BUMP, WIDE_BUMP, AMERICAN_BUMP = 3e-4, 0.04, 0.1
# The volatility that a surface's bumps are shares of.
TYPICAL_SIGMA = 0.2
# The share of a segment's steps that may make up for the rounding of earlier ones.
MOST_OWED = 0.25
# Gaps between dates share weights if they differ by less than this share of `tol`.
SAME_GAP = 0.01


class Tables(NamedTuple):
    """What a walk reads, besides its group and that group's longest contract."""

    dates: Records[Period]
    table: Floats
    segments: Records[Segment]
    maturities: Floats
    most_work: float


@inlined
def width_at(cells: Real, resolution: Real, knock_in: Real) -> Real:
    return padded(cells * resolution + 1) * (1 + knock_in)


@inlined
def sigma_shift(c: Contract, lattice: Lattice, bump: int) -> float:
    wide = AMERICAN_BUMP if has_boundary(c) else WIDE_BUMP
    share = SIGMA_BUMP if bump == BUMP_SIGMA else wide if bump == SIGMA_UP else -wide if bump == SIGMA_DOWN else 0.0
    return share * (TYPICAL_SIGMA if c.model == LOCAL or lattice.plan.sigma == 0.0 else lattice.plan.sigma)


@inlined
def begin_sweep(c: Contract, group: Group, lattice: Lattice, resolution: int, bump: int) -> None:
    width = width_at(lattice.plan.cells, resolution, c.knock_in)
    lattice.resolution, lattice.bump, lattice.penalty = resolution, bump, c.penalty
    lattice.stride = stride_for(width)
    lattice.saved_stride = saved_stride(width, 1 if group.spot_low == group.spot_high else 0)
    lattice.segment, lattice.nodes, lattice.total_steps, lattice.owed = -1, 0, 0, 0.0
    lattice.pending, lattice.taken, lattice.maturity = 0, 0, 0


@portable
def node_at(lattice: Lattice, work: Floats, level: float) -> int:
    """The inner node that lies on `level`, or -1."""
    x = part(lattice, work, NODE)
    i = interval_holding(x, lattice.nodes, level) if x[0] < level < x[lattice.nodes - 1] else 0
    return i if i > 0 and x[i] == level else -1


@portable
def new_nodes(c: Contract, table: Floats, segment: Segment, lattice: Lattice, work: Floats) -> None:
    x, pay, u = part(lattice, work, NODE), part(lattice, work, PAYOFF), part(lattice, work, VALUE)
    lattice.nodes = place_nodes(
        c, process(c, table, lattice.plan.sigma, 0.0, segment.row), segment, lattice.resolution, x
    )
    count = padded(lattice.nodes)
    lattice.cell, lattice.layer = segment.cell / lattice.resolution, count * c.knock_in
    lattice.width = count + lattice.layer
    lattice.even = is_geometric(c.model) and not has_levels(c) and segment.low_is_cut + segment.high_is_cut == 2
    linked = c.knock_in == 1 and c.dated == 0
    lattice.lower_link = node_at(lattice, work, c.lower_barrier) if linked else -1
    lattice.upper_link = node_at(lattice, work, c.upper_barrier) if linked else -1
    lattice.strike_cell = interval_holding(x, lattice.nodes, c.strike)
    for i in blocks(count):
        store(pay, i, where(places(i) < lattice.nodes, payoff(c, load(x, i)), 0.0))
    for i in each(0, PADDING):  # These are weighed by 0, which a NaN would survive.
        u[lattice.width + i], pay[count if i == 0 else -i] = 0.0, 0.0


@portable
def cross_into(c: Contract, p: Process, tables: Tables, segment: Segment, lattice: Lattice, work: Floats) -> None:
    """Carry the values over the segment's event, and onto its nodes if they are new."""
    x, pay, u = part(lattice, work, NODE), part(lattice, work, PAYOFF), part(lattice, work, VALUE)
    old_x, old_value = part(lattice, work, OLD_NODE), part(lattice, work, OLD_VALUE)
    for i in blocks(padded(lattice.nodes)):
        store(old_x, i, load(x, i))
        store(old_value, i, load(u, i) + load(pay, i))
        if lattice.layer > 0:
            store(old_value, lattice.layer + i, load(u, lattice.layer + i) + load(pay, i))
    layer = lattice.layer if lattice.nodes > 0 else 0
    free = segment.exercisable == 1
    after = After(old_x, old_value, lattice.nodes, layer, lattice.lower_link, lattice.upper_link, lattice.kink, p, free)
    if segment.cell > 0.0:
        new_nodes(c, tables.table, segment, lattice, work)
    lattice.kink = node_at(lattice, work, c.strike) if lasting_kink(c, free) else -1
    pass_event(c, tables.dates[segment.date], after, segment.cell > 0.0, lattice, work)


@inlined
def close(first: float, second: float) -> bool:
    return abs(first - second) <= 1e-13 * abs(first)


@inlined
def is_indifferent(c: Contract, segment: Segment) -> bool:
    """With no interest and no carry, waiting is free. As the rate rises from there, the holder at first exercises only
    where the spot is stuck, as at an absorbing level. A bump of any size would see the boundary much nearer."""
    # Under a beta above 0 the spot is expected to fall, though it has no drift.
    fair = drifts_with_carry(c.model) and c.model != ESCROWED and not (c.model == CEV and c.parameter0 > 0.0)
    # Both layers of a knock-in have the same weights, and the rebate of one that is stuck still waits for maturity.
    stuck_with_a_rebate = c.knock_in == 1 and c.rebate > 0.0 and (c.absorb_lower > 0.0 or c.absorb_upper < math.inf)
    return segment.rate == 0.0 and segment.carry == 0.0 and c.payout == VANILLA and fair and not stuck_with_a_rebate


@inlined
def set_up_segment(c: Contract, group: Group, tables: Tables, lattice: Lattice, work: Floats) -> bool:
    """Choose the present segment's steps, on nodes that are in place. Returns whether its weights are new."""
    place = group.first_segment + lattice.segment
    segment, later = tables.segments[place], tables.segments[max(place - 1, group.first_segment)]
    p = process(c, tables.table, math.sqrt(segment.variance), segment.carry, segment.row)
    x, is_last = part(lattice, work, NODE), lattice.segment == lattice.plan.segments - 1
    same = segment.cell == 0.0 and segment.row == later.row and segment.exercisable == later.exercisable
    same = same and close(segment.rate, later.rate) and segment.escrow == later.escrow
    same = same and close(segment.carry, later.carry) and close(segment.variance, later.variance)
    if not (same and close(segment.variance_slope, later.variance_slope)):
        sample_coefficients(process_in(c, tables.table, segment, p.sigma, 0.0), lattice, work)
        lattice.balanced, lattice.fewest = steps_a_year(lattice, work, group.spot_low)
        if lattice.bump != NO_BUMP:
            shift, rise = sigma_shift(c, lattice, lattice.bump), RATE_BUMP if lattice.bump == BUMP_RATE else 0.0
            rise = 0.0 if yield_follows_rate(c.model, c.parameter0) else rise
            sigma = math.sqrt(max(segment.variance + shift * (segment.variance_slope + shift * segment.pace), 0.0))
            sample_coefficients(process_in(c, tables.table, segment, sigma, rise), lattice, work)
        same = False
    # Between dense dates the cells are so small that a step's rounding is harmless, so equal gaps share weights.
    size = lattice.cell * lattice.resolution
    dense = size * size < segment.clock and not pays(tables.dates[segment.date]) and not is_last
    kept = same and dense and abs(segment.duration - lattice.steps * lattice.step) < SAME_GAP * c.tol * segment.duration
    if not kept:
        duration = min(segment.duration, settling_time(c, p, segment.rate, x[0], x[lattice.nodes - 1]))
        wanted = duration * lattice.balanced
        if not wanted + duration * lattice.fewest < 1e15:
            lattice.outcome = WORK_LIMIT if wanted + lattice.fewest < math.inf else OVERFLOW
            return False
        # What rounding takes from one segment's balance, the next gives back.
        owed = 0.0 if segment.cell > 0.0 else min(max(lattice.owed, -MOST_OWED * wanted), MOST_OWED * wanted)
        steps = int(wanted + owed + 0.5)
        least = math.ceil(LEAST_STEPS * lattice.resolution * segment.duration / c.maturity)
        lattice.steps = max(max(steps, math.ceil(duration * lattice.fewest - 1e-6)), max(least, LEAST_STEPS * is_last))
        lattice.owed = owed + wanted * (wanted / lattice.steps - 1.0)
        lattice.step = duration / lattice.steps
        quiet = (
            segment.variance < 0.5 * lattice.plan.sigma * lattice.plan.sigma
            and lattice.plan.peclet < lattice.resolution
        )
        rate = segment.rate + (RATE_BUMP if lattice.bump == BUMP_RATE else 0.0)
        set_weights(c, lattice, work, rate, not quiet, segment.exercisable == 1 and is_indifferent(c, segment))
    lattice.total_steps += lattice.steps
    if lattice.bump == NO_BUMP:
        lattice.work += (lattice.steps + EVENT_STEPS) * float(max(lattice.width, STEP_OVERHEAD))
        lattice.outcome = WORK_LIMIT if lattice.work > tables.most_work else OPEN
    return not kept


@portable
def enter_segment(c: Contract, group: Group, tables: Tables, lattice: Lattice, work: Floats) -> None:
    """Make the lattice ready for the steps of its present segment."""
    segment = tables.segments[group.first_segment + lattice.segment]
    if segment.cell > 0.0 or segment.date > 0:
        p = process(c, tables.table, math.sqrt(segment.variance), segment.carry, segment.row)
        cross_into(c, p, tables, segment, lattice, work)
    if set_up_segment(c, group, tables, lattice, work):
        apply_terms(c, segment.exercisable == 1, is_indifferent(c, segment), lattice, work)


@portable
def save_nodes(group: Group, lattice: Lattice, work: Floats, saved: Floats) -> None:
    """Choose the nodes around the spots that the rows will read: of a knock-in, those that wait."""
    x, offset = part(lattice, work, NODE), lattice.layer
    high = lattice.upper_link if lattice.upper_link >= 0 else lattice.nodes - 1
    cell = interval_holding(x, lattice.nodes, group.spot_low)
    first = max(cell - MARGIN, max(lattice.lower_link, 0))
    lattice.first_kept = first
    if group.spot_high > group.spot_low:
        cell = interval_holding(x, lattice.nodes, group.spot_high)
    lattice.kept = min(cell + MARGIN, high) - first + 1
    cost, band = tail(part(lattice, work, COST), offset + first), tail(part(lattice, work, BAND), offset + first)
    for i in each(0, lattice.kept):
        saved_part(lattice, saved, SAVED_NODE)[i] = x[first + i]
        saved_part(lattice, saved, SAVED_COST)[i] = cost[i] if band[i] >= 0.0 else 0.0


@portable
def next_run(c: Contract, group: Group, tables: Tables, lattice: Lattice, work: Floats, saved: Floats) -> int:
    """Set `lattice.pending` and return it. It is 0 once the sweep has ended."""
    lattice.pending = 0
    if lattice.segment < lattice.plan.segments - 1:
        lattice.segment += 1
        enter_segment(c, group, tables, lattice, work)
        if lattice.outcome == OPEN and lattice.segment < lattice.plan.segments - 1:
            lattice.pending = lattice.steps
            return lattice.pending
        if lattice.outcome == OPEN:
            save_nodes(group, lattice, work, saved)
    # A maturity between two steps lies on a parabola through three slices, which also gives its theta.
    u = tail(part(lattice, work, VALUE), lattice.layer + lattice.first_kept)
    early, middle = part(lattice, work, TWO_STEPS_BACK), part(lattice, work, ONE_STEP_BACK)
    while lattice.outcome == OPEN and lattice.maturity < group.maturities:
        per_step = 1.0 / lattice.step
        exact = min(tables.maturities[group.first_maturity + lattice.maturity] * per_step, 1.0 * lattice.steps)
        due = max(math.ceil(exact - 1e-7), LEAST_STEPS)
        if lattice.taken < due:
            lattice.pending = max(due - 2 - lattice.taken, 1)
            if lattice.taken >= due - 2:
                for i in each(0, lattice.kept):
                    early[i], middle[i] = middle[i], u[i]
            lattice.taken += lattice.pending
            return lattice.pending
        values = saved_part(lattice, saved, SAVED_SLICES + 2 * lattice.maturity)
        back = due - exact
        for i in each(0, lattice.kept):
            rise = u[i] - middle[i]
            bend = rise - (middle[i] - early[i])
            values[i] = u[i] - back * rise + 0.5 * back * (back - 1.0) * bend
            values[lattice.saved_stride + i] = (rise + (0.5 - back) * bend) * per_step
        lattice.maturity += 1
    lattice.sweeps += 1
    return 0
