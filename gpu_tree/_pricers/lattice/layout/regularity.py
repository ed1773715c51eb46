"""How a group's error should fall as its lattice gets finer, and whether that can be relied on."""

import math
from typing import NamedTuple

from gpu_tree._core.portable import Records, inlined, portable
from gpu_tree._models import BLACK, LOCAL, Process, drifts_with_carry, has_kinks, lamperti, next_jump, volatility
from gpu_tree._pricers.accuracy.controller import (
    BOUNDARY_ORDER,
    DATED,
    REGULAR,
    ROUGH,
    ROUGH_ORDER,
    SMOOTH_ORDER,
    STEPS_A_SPELL,
    spell_matters,
)
from gpu_tree._pricers.accuracy.greeks import USUAL_TOL
from gpu_tree._pricers.lattice.clauses import has_right, windows_of
from gpu_tree._pricers.lattice.layout.weights import BALANCED
from gpu_tree._pricers.lattice.records import Case, Group, Lattice, LatticePlan, Segment, Tables
from gpu_tree._pricers.packing.process import process

# An exercise boundary's errors average out only if it keeps moving. These limit the rate or yield times the
# maturity, the drift in deviations, the ratio of the highest node to the lowest, and the deviation that gives that.
MODERATE_CARRY, MODERATE_PULL, MODERATE_RANGE, MODERATE_DEVIATION = 0.2, 1.2, 1e5, 1.15
# Dividends that take the spot to 0 leave kinks there, which matter unless they are this many deviations away.
REMOTE_RUIN = 3.0
STEPS_A_SESSION = 1.3
# A strong drift towards the exercise boundary leaves the holder only a thin layer to choose in, which coarse lattices
# all miss. So many cells for each deviation of drift see it. Past the second figure it is too thin to matter.
CELLS_FOR_DRIFT, FINEST_FOR_DRIFT = 3.0, 48.0
# At the money, a price moves by a fifth of any false variance over the deviation. So this times `tol` times the
# deviation is harmless.
HARMLESS_VARIANCE = 5.0
# An exercise boundary and a jump in the volatility make errors of their own orders, which can cancel on the three
# coarsest lattices. So at the usual `tol` such a row goes on to this resolution, the fourth.
FOURTH_RESOLUTION = 8.0
# Where two rights meet, the coarsest lattices all miss alike what lies between two call prices.
FIFTH_RESOLUTION = 12.0
# A sharp smile's error is of second order, and it hides all the others.
SMILE_ORDER = 2.0


class Totals(NamedTuple):
    """Over a time grid."""

    closings: int  # the segments in which a trading calendar is shut
    carried: float  # the integral of the larger of the rate and the yield, in size
    waiting_costs: bool  # whether it ever does, so that there may be an exercise boundary
    disturbed: bool  # whether a date or a curve would make that jump


@inlined
def totals_of(c: Case, group: Group, segments: Records[Segment], plan: LatticePlan) -> Totals:
    closings, carried, costs = 0, 0.0, not drifts_with_carry(c.model)
    disturbed, last = False, segments[group.first_segment]
    for k in range(group.first_segment, group.first_segment + plan.segments):
        changed = abs(segments[k].rate - last.rate) + abs(segments[k].carry - last.carry) > 1e-9
        disturbed = disturbed or changed or segments[k].date > 0
        closings += segments[k].pace == 0.0
        # Waiting costs a call its yield and a put its interest, unless the other is negative and outweighs it.
        rate, paid_out = segments[k].rate, segments[k].rate - (0.0 if c.model == BLACK else segments[k].carry)
        lost, gained = paid_out if c.side > 0.0 else rate, rate if c.side > 0.0 else paid_out
        costs = costs or lost > min(gained, 0.0) + 1e-12
        carried += max(abs(rate), abs(paid_out)) * segments[k].duration
    return Totals(closings, carried, costs, disturbed)


@inlined
def model_has_kinks(c: Case, p: Process, grid: Segment) -> bool:
    return (has_kinks(p) and c.model != LOCAL) or next_jump(p, grid.low) < grid.high


@inlined
def dividends_may_ruin(c: Case, p: Process, group: Group, grid: Segment) -> bool:
    if grid.low >= grid.paid:
        return False
    return lamperti(p, group.spot_low) - lamperti(p, grid.paid) < REMOTE_RUIN * math.sqrt(c.maturity)


@inlined
def reaches_an_end(c: Case, grid: Segment) -> bool:
    """An absorbing level, or an end of the model's domain such as a spot of 0. A wall or a cut is neither."""
    return (grid.low_is_cut == 0 and grid.low > c.low_wall) or (grid.high_is_cut == 0 and grid.high < c.high_wall)


@inlined
def drift_is_gentle(c: Case, grid: Segment, plan: LatticePlan) -> bool:
    cell = max(grid.cell, math.sqrt(c.maturity)) if c.schedule > 0 else grid.cell
    return plan.peclet * math.sqrt(c.maturity) < MODERATE_PULL * cell


@inlined
def range_is_moderate(c: Case, p: Process, group: Group, grid: Segment, plan: LatticePlan) -> bool:
    if plan.straight == 1:  # Its grid is narrower than the spot's range.
        return volatility(p, group.spot_low) * math.sqrt(c.maturity) < MODERATE_DEVIATION * group.spot_low
    return grid.low < 0.0 or grid.high < MODERATE_RANGE * grid.low


@inlined
def earned_in(c: Case, segment: Segment) -> float:
    """By exercise, a year: the more of what it earns at the strike, and far into the money."""
    carry = 0.0 if c.model == BLACK else segment.carry
    return max(-c.side * carry, segment.rate - carry if c.side > 0.0 else segment.rate)


@inlined
def shortest_spell(c: Case, tables: Tables, group: Group, plan: LatticePlan, deviation: float) -> float:
    """The resolution at which a step fits any spell in which exercise pays so much more than before that it matters."""
    resolution, cell, segments = 0.0, 0.0, tables.segments
    for k in range(group.first_segment, group.first_segment + plan.segments - 1):
        spell, cell = segments[k], segments[k].cell if segments[k].cell > 0.0 else cell
        pays = (earned_in(c, spell) - max(earned_in(c, segments[k + 1]), 0.0)) * spell.duration
        matters = spell.variance > 0.0 and pays > 0.0 and spell_matters(pays, deviation, c.tol)
        if matters and has_right(tables.clauses, windows_of(tables.moments[spell.moment]), -1, True):
            length = spell.duration * spell.variance / (plan.sigma * plan.sigma)
            resolution = max(resolution, cell * math.sqrt(STEPS_A_SPELL / (BALANCED * length)))
    return resolution


@inlined
def sharpest_drift(c: Case, p: Process, group: Group, segments: Records[Segment], plan: LatticePlan) -> float:
    """The resolution at which the weights can carry each spell of a curve's drift.

    A move of the mean by some distance adds at least that times a cell to the variance, whatever the spell's own is.
    """
    resolution, cell, sigma = 0.0, 0.0, volatility(p, group.spot_low) / abs(group.spot_low)
    harmless = HARMLESS_VARIANCE * c.tol * math.sqrt(c.maturity) / sigma
    for k in range(group.first_segment, group.first_segment + plan.segments):
        spell, cell = segments[k], segments[k].cell if segments[k].cell > 0.0 else cell
        variance = spell.duration * spell.variance / (plan.sigma * plan.sigma)
        if variance > 0.0:
            resolution = max(resolution, cell * abs(spell.carry) * spell.duration / (sigma * (variance + harmless)))
    return min(resolution, FINEST_FOR_DRIFT)


@inlined
def rights_meet(tables: Tables, group: Group, plan: LatticePlan) -> bool:
    """Whether a holder's right ever meets an issuer's, as a conversion meets a call."""
    for k in range(group.first_segment, group.first_segment + plan.segments):
        windows = windows_of(tables.moments[tables.segments[k].moment])
        for j in range(windows.first, windows.end):
            if tables.clauses[j].meets < math.inf:
                return True
    return False


@inlined
def has_random_events(c: Case, tables: Tables) -> bool:
    for k in range(c.first_moment, c.first_moment + c.moments):
        if tables.moments[k].intensity > 0.0:
            return True
    return False


@portable
def choose_rule(c: Case, tables: Tables, group: Group, lattice: Lattice) -> None:
    table, segments = tables.table, tables.segments
    grid, plan = segments[group.first_segment], lattice.plan
    p, totals = process(c, table, plan.sigma, grid.carry, grid.row), totals_of(c, group, segments, plan)
    # On a coarser lattice a session is shorter than a step should be, and the error swings through 0 as that ends.
    per_session = math.sqrt(STEPS_A_SESSION * totals.closings / BALANCED)
    group.balancing = per_session * min(grid.cell / math.sqrt(c.maturity), 1.0)
    deviation = volatility(p, group.spot_low) * math.sqrt(c.maturity) / max(abs(group.spot_low), abs(c.strike))
    plan.least_resolution = shortest_spell(c, tables, group, plan, deviation)
    if totals.waiting_costs and c.has_boundary == 1 and c.side * grid.carry > 0.0:
        plan.least_resolution = max(plan.least_resolution, min(CELLS_FOR_DRIFT * plan.peclet, FINEST_FOR_DRIFT))
    if c.schedule > 0 and drifts_with_carry(c.model) and c.model != BLACK and deviation * group.spot_low > 0.0:
        plan.least_resolution = max(plan.least_resolution, sharpest_drift(c, p, group, segments, plan))
    if c.has_boundary == 1 and next_jump(p, grid.low) < grid.high:
        plan.least_resolution = max(plan.least_resolution, FOURTH_RESOLUTION * min(math.sqrt(USUAL_TOL / c.tol), 1.0))
    if c.has_issuer == 1 and rights_meet(tables, group, plan):
        plan.least_resolution = max(plan.least_resolution, FIFTH_RESOLUTION * min(math.sqrt(USUAL_TOL / c.tol), 1.0))
    # The kinks and jumps of dates and walls are corrected, so they keep the order. They do make the error swing.
    has_levels = c.irregular == 1 or grid.low_is_cut == 0 or grid.high_is_cut == 0
    rough = (
        c.lasting_kink == 1
        or has_random_events(c, tables)
        or (has_levels and c.model == LOCAL)
        or model_has_kinks(c, p, grid)
        or dividends_may_ruin(c, p, group, grid)
        or reaches_an_end(c, grid)
        or totals.closings > 0
        or plan.smiles == 1  # A sharp smile's error swings with its place among the nodes.
    )
    moderate = drift_is_gentle(c, grid, plan) and range_is_moderate(c, p, group, grid, plan)
    # With a level, the holder may act to keep clear of it even where waiting costs nothing.
    bounded = ((totals.waiting_costs or has_levels) and c.has_boundary == 1) or c.model == LOCAL
    swings = has_levels or c.moments > 1 or (bounded and totals.disturbed)
    steady = moderate and totals.carried < MODERATE_CARRY and not swings
    plan.rule = ROUGH if rough or not moderate else REGULAR if steady else DATED
    plan.order = ROUGH_ORDER if rough else BOUNDARY_ORDER if bounded else SMOOTH_ORDER
    plan.order = SMILE_ORDER if plan.smiles == 1 else plan.order
