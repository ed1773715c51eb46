"""A lattice's life as segments, from maturity back to today.

A segment ends at each event, and where a curve or a surface changes by enough to matter. It has new nodes where
the kink that an event makes is read soon afterwards, by today or by an earlier event, and so needs finer ones.
"""

import math
from typing import NamedTuple

from gpu_tree._core.portable import Floats, Records, inlined, portable, scratch
from gpu_tree._market.periods import SAME_TIME, Period
from gpu_tree._models import (
    LOCAL,
    Process,
    drifts_with_carry,
    has_jumps,
    is_geometric,
    reversion_speed,
    volatility,
)
from gpu_tree._pricers.lattice.clauses import Run, has_edges_of, windows_of
from gpu_tree._pricers.lattice.records import Case, Group, LatticePlan, Moment, Segment, Tables
from gpu_tree._pricers.packing.process import process

# Pillars are merged while the integrals of the rate and the yield stay this close, times `tol`, to the curve's.
# A mesh's segments are shared and so cost little, and what merging takes of `tol` is made up for by finer cells.
MERGE_TOLERANCE, MESH_MERGE_TOLERANCE = 0.4, 0.04
# A price moves by this share of that distance, times the spot or strike: a parabola's mean over its height.
MERGE_COST = 2.0 / 3.0
# At resolution 1 a cell is one deviation of the spot from today, and at most this many from the event before.
EVENT_CELL = 4.5
# No cell is finer than these shares of that first length, and of the one at maturity.
FINEST_BETWEEN_EVENTS, FINEST = 1.0 / 64.0, 1.0 / 4096.0
# Before a trading calendar's first open nothing diffuses, and the cell is this share of the one at maturity.
BEFORE_THE_OPEN = 1.0 / 16.0
# New nodes cost as much as many steps, so they are placed only for a change by this factor.
WORTH_REGRIDDING = 1.6
# Cells may grow by this factor once the variance has smoothed the values over this share of their squared length.
COARSENING, SMOOTHING = 3.0, 0.5
# On a mesh with no levels this share does, since a kink errs less than a jump.
KINK_SMOOTHING = 0.16
# An exercise boundary leaves the strike too fast for the cells. If the strike is between nodes, the error then swings
# with its place. So a mesh starts with cells this much finer, until that kink is smooth.
EXPIRY_SPLIT = 2.0
# Near an exercise boundary, cells shrink by no more than this factor at once.
STEEPEST = 4.5
# A surface gets nodes this much finer where its second difference over a cell is more than this many times itself.
SURFACE_ZOOM, SHARP_BEND = 2.0, 1.0
# Even with no rate or yield, a variance's timing is taken to matter as it would at this rate.
LEAST_SPEED = 0.01
RATE, YIELD, VARIANCE = range(3)
# No segment is split off that is under this share of its span, or of a squared cell.
LEAST_WAIT = 0.01


@inlined
def segments_for(dates: int, events: int) -> int:
    """Room for a time grid. If it runs out, the nodes just stay fine for longer."""
    return dates + (7 + 2 * events if events > 0 else 1)


@inlined
def forward(date: Period, which: int) -> float:
    return date.rate if which == RATE else date.dividend_yield if which == YIELD else date.variance


class Merging(NamedTuple):
    """Where a segment starts."""

    date: int
    time: float
    tol: float  # of its integrals
    by_totals: bool  # whether the value depends on the curves only through those


@portable
def mergeable(c: Case, table: Floats, dates: Records[Period], start: Merging, sums: Floats) -> int:
    """The last date that can share a segment with the first. `sums` gets the three curves' integrals up to it.

    The average over the segment must keep each integral close to the curve's at every pillar on the way. That
    confines it to a range, which narrows pillar by pillar. A variance that comes early or late acts as a rate does.
    """
    first, begin, lows, highs = start.date, start.time, scratch(), scratch()
    for k in range(3):
        sums[k], lows[k], highs[k] = 0.0, -math.inf, math.inf
    slack = start.tol / c.gearing * (min(abs(c.spot / c.strike), 1.0) if c.strike != 0.0 else 1.0)
    speed = abs(c.rate + dates[first].rate) + abs(c.dividend_yield + dates[first].dividend_yield) + LEAST_SPEED
    speed += reversion_speed(process(c, table, c.sigma, 0.0, 0))
    last, time = first, begin
    while True:
        date = dates[last]
        end = min(date.time, c.maturity)
        fits = date.row == dates[first].row
        for k in range(3):
            mean = (sums[k] + forward(date, k) * (end - time)) / (end - begin)
            fits = fits and (lows[k] <= mean <= highs[k] or start.by_totals)
        if not fits:
            return last - 1
        for k in range(3):
            sums[k] += forward(date, k) * (end - time)
            room = slack if k != VARIANCE else 0.0 if has_jumps(c.model) else slack * date.variance / speed
            room += 1e-14 * abs(sums[k])
            lows[k], highs[k] = (
                max(lows[k], (sums[k] - room) / (end - begin)),
                min(highs[k], (sums[k] + room) / (end - begin)),
            )
        if date.event == 1 or date.time > c.maturity - SAME_TIME:
            return last
        last, time = last + 1, end


@inlined
def only_totals_matter(c: Case, moment: Moment) -> bool:
    """They do on the way to a date, if nothing can happen before it."""
    unbounded = c.absorb_lower == -math.inf and c.absorb_upper == math.inf
    return is_geometric(c.model) and moment.first_window == moment.end_window and unbounded


@portable
def follow_schedule(c: Case, tables: Tables, top: int, plan: LatticePlan) -> int:
    """Write the segments from today on, downwards from `top`, and return the place of the last."""
    k, at, time, sums = c.schedule, top, 0.0, scratch()
    clock, since_event, growth, rise, fall, paid, kept = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0
    dates, moment, plan.blur = tables.dates, c.first_moment, 0.0
    while True:
        while tables.moments[moment].time < time + SAME_TIME and moment < c.first_moment + c.moments - 1:
            moment += 1
        start = Merging(k, time, plan.merging, only_totals_matter(c, tables.moments[moment]))
        last, segment, slope = mergeable(c, tables.table, dates, start, sums), tables.segments[at], 0.0
        date, begin, traded = dates[last], time, 0.0
        for j in range(k, last + 1):
            slope += dates[j].variance_slope * (min(dates[j].time, c.maturity) - time)
            traded += dates[j].pace * (min(dates[j].time, c.maturity) - time)
            time = min(dates[j].time, c.maturity)
            if j > k and not start.by_totals:
                plan.blur = MERGE_COST * plan.merging
        duration = time - begin
        segment.end, segment.duration, segment.row = time, duration, date.row
        segment.moment, segment.escrow, segment.escrow_slope = moment, 0.0, 0.0
        segment.rate = c.rate + sums[RATE] / duration
        segment.carry = segment.rate - c.dividend_yield - sums[YIELD] / duration
        segment.variance = c.sigma * c.sigma * (sums[VARIANCE] / duration)
        segment.variance_slope, segment.pace = c.sigma * (slope / duration), traded / duration
        segment.date = last if date.event == 1 and date.time < c.maturity + SAME_TIME else 0
        clock, since_event, growth = (
            clock + sums[VARIANCE],
            since_event + sums[VARIANCE],
            growth + (segment.carry + tables.moments[moment].push) * duration,
        )
        rise, fall = max(rise, growth), min(fall, growth)
        segment.clock, segment.since_event, segment.rise, segment.fall = clock, since_event, rise, fall
        segment.paid, segment.kept, segment.cell = paid, kept, 0.0
        if date.time > c.maturity - SAME_TIME:
            return at
        if date.event == 1:
            since_event, paid, kept = 0.0, paid + date.cash, kept * (1.0 - date.share)
        k, at = last + 1, at - 1


@portable
def bends_sharply(p: Process, spot: float, cell: float) -> bool:
    """Whether a surface's row has a smile that is narrow beside this cell. Near today, fitted surfaces do."""
    here = volatility(p, spot) / spot
    ratio = math.exp(here * cell)
    return (
        abs((volatility(p, spot * ratio) / ratio + volatility(p, spot / ratio) * ratio) / spot - 2.0 * here)
        > SHARP_BEND * here
    )


@inlined
def exercise_pays(c: Case, segment: Segment) -> bool:
    """Whether it does just in the money, so that the exercise boundary starts at the strike."""
    return c.side * segment.carry <= 0.0 and segment.rate > 0.0


class CellSizes(NamedTuple):
    present: float
    suited: float  # to the latest event, or to today
    finest: float
    smoothing: float  # SMOOTHING or KINK_SMOOTHING


@inlined
def events_only_move_the_spot(c: Case) -> bool:
    """A move to nodes of the same spacing keeps the mass of the payoff's kink, however sharp that still is."""
    return c.moments == 1 and (c.has_boundary == 0 or c.side < 0.0)


@inlined
def time_until_new_nodes(
    segment: Segment, cells: CellSizes, smoothed: float, span: float, near_exercise: bool
) -> tuple[float, float]:
    """Going back from the segment's end: for how much variance its nodes are kept, and the cell of the next ones.

    `smoothed` is the variance since the last kink, and `span` the segment's own.
    """
    cell, at_earlier_event = cells.present, segment.clock - segment.since_event
    if cells.suited > WORTH_REGRIDDING * cell:
        # Fine nodes are kept until the values are smooth enough for coarser ones.
        stays = max(cells.smoothing * cell * cell - smoothed, LEAST_WAIT * cell * cell)
        return stays if 2.0 * stays < segment.since_event else math.inf, min(COARSENING * cell, cells.suited)
    if (
        near_exercise
        and cells.finest * cells.finest < at_earlier_event
        and STEEPEST * STEEPEST * at_earlier_event < cell * cell
    ):
        # The earlier event needs much finer nodes. They would inherit these ones' error at the boundary, with no time
        # to lose it, so some of a middle size come between.
        following = max(math.sqrt(cell * math.sqrt(at_earlier_event)), cell / STEEPEST)
        return max(segment.clock - following * following, LEAST_WAIT * span), following
    return math.inf, cell


@inlined
def split_off(segment: Segment, earlier: Segment, stays: float, span: float, cell: float) -> None:
    """`earlier` starts as a copy. The segment keeps `stays` of its `span` of variance, and its event."""
    segment.duration *= stays / span
    earlier.end, earlier.duration = earlier.end - segment.duration, earlier.duration - segment.duration
    earlier.clock, earlier.since_event = earlier.clock - stays, earlier.since_event - stays
    earlier.date, earlier.cell = 0, cell


@portable
def make_time_grid(c: Case, tables: Tables, group: Group, room: int, one_grid: bool, plan: LatticePlan) -> None:
    """Write the group's segments. Those that start new nodes get the `cell` that they want."""
    segments, table = tables.segments, tables.table
    top = group.first_segment + room - 1
    plan.merging = c.tol * (MESH_MERGE_TOLERANCE if c.mesh == 1 else MERGE_TOLERANCE)
    at, last = group.first_segment, follow_schedule(c, tables, top, plan)
    average = segments[last].clock / c.maturity
    plan.sigma = c.sigma * math.sqrt(average)
    per_year = 1.0 / average if average > 0.0 else 0.0
    finest, cell, suited, smoothed = FINEST * math.sqrt(c.maturity), math.inf, 0.0, 0.0
    yields = segments[top].carry < max(segments[top].rate, 0.0) or not drifts_with_carry(c.model)
    deepest = c.side * ((group.spot_high if c.side > 0.0 else group.spot_low) - c.strike)
    near_exercise = not one_grid and (
        c.has_issuer == 1 or c.lasting_kink == 1 or (c.has_boundary == 1 and deepest > 0.0 and (c.side < 0.0 or yields))
    )
    # A sharp smile's error is far larger than what this would save.
    today = process(c, table, 1.0, 0.0, segments[top].row)
    sharp = c.model == LOCAL and bends_sharply(today, group.spot_low, math.sqrt(c.maturity))
    splits_at_expiry = c.mesh == 1 and c.has_boundary == 1 and not sharp
    has_only_kinks = c.mesh == 1 and c.plain == 1 and not has_jumps(c.model)
    smoothing = KINK_SMOOTHING if has_only_kinks else SMOOTHING
    ignores_gaps = one_grid or (has_only_kinks and events_only_move_the_spot(c))
    pinned = Run(0, 0)
    for k in range(last, top + 1):
        segments[at] = segments[k]
        segment = segments[at]
        span = (segment.clock - (segments[k + 1].clock if k < top else 0.0)) * per_year
        segment.clock, segment.since_event = segment.clock * per_year, segment.since_event * per_year
        if average == 0.0:
            span, segment.clock, segment.since_event = segment.duration, segment.end, segment.end
        if k == last or (segment.date > 0 and not one_grid):
            deviation = math.sqrt(group.shortest) if group.maturities > 1 else max(math.sqrt(segment.clock), finest)
            suited = min(max(EVENT_CELL * math.sqrt(segment.since_event), FINEST_BETWEEN_EVENTS * deviation), deviation)
            suited, smoothed = deviation if ignores_gaps else suited, 0.0
            if segment.clock == 0.0 and segment.pace == 0.0 and not one_grid:
                suited = BEFORE_THE_OPEN * math.sqrt(c.maturity)
            if suited * WORTH_REGRIDDING < cell:
                segment.cell, cell = suited, suited
        if k == last and splits_at_expiry and exercise_pays(c, segment):
            cell, segment.cell = cell / EXPIRY_SPLIT, cell / EXPIRY_SPLIT
            smoothed = (smoothing - KINK_SMOOTHING) * cell * cell
        if c.model == LOCAL and not one_grid and SURFACE_ZOOM * SURFACE_ZOOM * segment.clock < cell * cell:
            deviation = max(math.sqrt(segment.clock), finest)
            if deviation < cell and bends_sharply(process(c, table, 1.0, 0.0, segment.row), group.spot_low, cell):
                segment.cell, cell, suited = deviation, deviation, min(suited, deviation)
                plan.smiles = 1
        windows = windows_of(tables.moments[segment.moment])
        if c.irregular == 1 and segment.cell == 0.0 and not has_edges_of(tables.clauses, pinned, windows):
            segment.cell = cell
        pinned = windows if segment.cell > 0.0 else pinned
        # While there is room, split off the segment's earlier part wherever that should have other nodes.
        while at < k:
            cells = CellSizes(cell, suited, finest, smoothing)
            stays, following = time_until_new_nodes(segment, cells, smoothed, span, near_exercise)
            if stays >= 0.9999 * span:  # A span with no variance, such as a night, cannot be split.
                break
            segments[at + 1] = segments[at]
            at += 1
            split_off(segment, segments[at], stays, span, following)
            suited, pinned = suited if following > cell else following, windows
            segment, cell, smoothed, span = segments[at], following, 0.0, span - stays
        smoothed, at = smoothed + span, at + 1
    plan.segments = at - group.first_segment
