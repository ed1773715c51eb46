"""A segment's count of steps, and each state's weights and costs in it."""

import math

from gpu_tree._core.portable import Floats, inlined, portable, tail
from gpu_tree._core.simd.team import blocks, load, rows_in, store
from gpu_tree._models import CEV, ESCROWED, LOCAL, Process, drifts_with_carry, yield_follows_rate
from gpu_tree._pricers.lattice.clauses import windows_of
from gpu_tree._pricers.lattice.layout.coefficients import sample_coefficients
from gpu_tree._pricers.lattice.layout.grid import settling_time
from gpu_tree._pricers.lattice.layout.intensities import LONGEST_STEP, add_up_events, allow_for_events
from gpu_tree._pricers.lattice.layout.weights import copy_weights, set_weights, steps_a_year
from gpu_tree._pricers.lattice.records import (
    BUMP_RATE,
    BUMP_SIGMA,
    NO_BUMP,
    SIGMA_DOWN,
    SIGMA_UP,
    Case,
    Group,
    Lattice,
    Moment,
    Segment,
    Tables,
)
from gpu_tree._pricers.lattice.roll.windows import (
    fix_nodes,
    set_bands,
    set_costs,
)
from gpu_tree._pricers.lattice.storage import DRIFT, NODE, OWN_DRIFT, Sheet, part, sheet_at, sheets_in
from gpu_tree._pricers.packing.process import process
from gpu_tree._pricers.packing.records import OVERFLOW, RATE_BUMP, WORK_LIMIT
from gpu_tree._products.rules.dividends import pays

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


@inlined
def sigma_shift(c: Case, lattice: Lattice, bump: int) -> float:
    wide = AMERICAN_BUMP if c.has_boundary == 1 else WIDE_BUMP
    share = SIGMA_BUMP if bump == BUMP_SIGMA else wide if bump == SIGMA_UP else -wide if bump == SIGMA_DOWN else 0.0
    return share * (TYPICAL_SIGMA if c.model == LOCAL or lattice.plan.sigma == 0.0 else lattice.plan.sigma)


@inlined
def process_in(c: Case, table: Floats, segment: Segment, sigma: float, rise: float) -> Process:
    """The one that holds all through a segment, with the rate raised by `rise`."""
    p = process(c, table, sigma, segment.carry + rise, segment.row)
    third = segment.escrow + rise * segment.escrow_slope if c.model == ESCROWED else p.parameter2
    return Process(p.model, p.sigma, p.carry, p.parameter0, p.parameter1, third, p.parameter3, p.table)


@inlined
def close(first: float, second: float) -> bool:
    return abs(first - second) <= 1e-13 * abs(first)


@inlined
def is_indifferent(c: Case, segment: Segment, moment: Moment) -> bool:
    """With no interest and no carry, waiting is free. As the rate rises from there, the holder at first exercises only
    where the spot is stuck, as at an absorbing level. A bump of any size would see the boundary much nearer."""
    # Under a beta above 0 the spot is expected to fall, though it has no drift.
    fair = drifts_with_carry(c.model) and c.model != ESCROWED and not (c.model == CEV and c.parameter0 > 0.0)
    is_a_line = c.lasting_kink == 0 and c.never_negative == 1 and moment.intensity == 0.0 and c.strike != 0.0
    return segment.rate == 0.0 and segment.carry == 0.0 and fair and is_a_line


@inlined
def sample_pushed(p: Process, moment: Moment, lattice: Lattice, work: Floats) -> None:
    sample_coefficients(p, lattice, work)
    mu = part(lattice, work, DRIFT)
    for i in blocks(lattice.width if moment.push > 0.0 else 0):
        store(mu, i, load(mu, i) + moment.push * load(part(lattice, work, NODE), i))


@inlined
def choose_steps(c: Case, group: Group, tables: Tables, lattice: Lattice, work: Floats) -> bool:
    """Of the present segment, on nodes that are in place. Returns whether it needs new weights."""
    place = group.first_segment + lattice.segment
    segment, later = tables.segments[place], tables.segments[max(place - 1, group.first_segment)]
    p, moment = (
        process(c, tables.table, math.sqrt(segment.variance), segment.carry, segment.row),
        tables.moments[segment.moment],
    )
    x, is_last = part(lattice, work, NODE), lattice.segment == lattice.plan.segments - 1
    same = segment.cell == 0.0 and segment.row == later.row and moment.push == tables.moments[later.moment].push
    same = same and close(segment.rate, later.rate) and segment.escrow == later.escrow
    same = same and close(segment.carry, later.carry) and close(segment.variance, later.variance)
    if not (same and close(segment.variance_slope, later.variance_slope)):
        ahead = int(c.parameter1) if c.model == LOCAL else 0  # See `_models.local`.
        sample_pushed(process_in(c, tail(tables.table, ahead), segment, p.sigma, 0.0), moment, lattice, work)
        lattice.balanced, lattice.fewest = steps_a_year(lattice, work, group.spot_low)
        if lattice.bump != NO_BUMP or ahead > 0:
            shift, rise = sigma_shift(c, lattice, lattice.bump), RATE_BUMP if lattice.bump == BUMP_RATE else 0.0
            rise = 0.0 if yield_follows_rate(c.model, c.parameter0) else rise
            sigma = math.sqrt(max(segment.variance + shift * (segment.variance_slope + shift * segment.pace), 0.0))
            sample_pushed(process_in(c, tables.table, segment, sigma, rise), moment, lattice, work)
        same = False
    # Between dense dates the cells are so small that a step's rounding is harmless, so equal gaps share weights.
    size = lattice.cell * lattice.resolution
    dense = size * size < segment.clock and not pays(tables.dates[segment.date]) and not is_last
    same = same and dense and moment.first_window == tables.moments[later.moment].first_window
    if same and abs(segment.duration - lattice.steps * lattice.step) < SAME_GAP * c.tol * segment.duration:
        return False
    settles = settling_time(c, p, segment.rate, x[0], x[lattice.nodes - 1]) if moment.lockstep == 0 else math.inf
    duration, fewest = min(segment.duration, settles), max(lattice.fewest, moment.intensity / LONGEST_STEP)
    wanted = duration * lattice.balanced
    if not wanted + duration * fewest < 1e15:
        lattice.outcome = WORK_LIMIT if wanted + fewest < math.inf else OVERFLOW
        return False
    # What rounding takes from one segment's balance, the next gives back.
    owed = 0.0 if segment.cell > 0.0 else min(max(lattice.owed, -MOST_OWED * wanted), MOST_OWED * wanted)
    steps, least = int(wanted + owed + 0.5), math.ceil(LEAST_STEPS * lattice.resolution * segment.duration / c.maturity)
    lattice.steps = max(max(steps, math.ceil(duration * fewest - 1e-6)), max(least, LEAST_STEPS * is_last))
    lattice.owed, lattice.step = owed + wanted * (wanted / lattice.steps - 1.0), duration / lattice.steps
    return True


@portable
def weigh_states(c: Case, tables: Tables, segment: Segment, lattice: Lattice, work: Floats, first: Sheet) -> None:
    """Each state's weights, and then its costs and bands."""
    moment, rate = tables.moments[segment.moment], segment.rate + (RATE_BUMP if lattice.bump == BUMP_RATE else 0.0)
    quiet = (
        segment.variance < 0.5 * lattice.plan.sigma * lattice.plan.sigma and lattice.plan.peclet < lattice.resolution
    )
    random, indifferent, even = moment.intensity > 0.0, is_indifferent(c, segment, moment), lattice.even
    lattice.even = even if moment.push == 0.0 else 0
    for state in range(lattice.states):
        if random:
            add_up_events(tables.clauses, moment, state, lattice, work)
        if random or state == 0:
            set_weights(c, lattice, work, state, part(lattice, work, OWN_DRIFT if random else DRIFT), rate, not quiet)
        else:
            copy_weights(lattice, work, state)
        if random:
            allow_for_events(lattice, work, state)
    lattice.even, lattice.acts, lattice.new_weights = even, 0, 1
    for state in range(lattice.states):
        if indifferent or moment.has_forced == 1:
            fix_nodes(c, tables.clauses, windows_of(moment), state, indifferent, lattice, work)
        acts = False
        for number in range(sheets_in(lattice, first)):
            acts = set_costs(moment, state, not indifferent, lattice, work, sheet_at(lattice, first, number)) or acts
        if rows_in(first.values) == 1:
            set_bands(c, state, acts, lattice, work)
        lattice.acts = lattice.acts | acts
