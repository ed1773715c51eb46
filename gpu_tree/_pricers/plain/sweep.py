"""One lattice for each row, from maturity back to today."""

import math
from typing import NamedTuple

from gpu_tree._core.portable import Floats, inlined, root
from gpu_tree._core.simd.rows import (
    Flags,
    Lanes,
    Work,
    any_lane,
    filled,
    floor,
    larger,
    least,
    most,
    narrow,
    pick,
    smaller,
    where,
)
from gpu_tree._market.periods import SAME_TIME
from gpu_tree._pricers.plain.bumps import UNBUMPED, sigma_share_of
from gpu_tree._pricers.plain.events import Dividend, forgo, move_nodes, pay_off
from gpu_tree._pricers.plain.exercise import exercise
from gpu_tree._pricers.plain.grid import Grid, Past, fitted_unit, grid_of, reach_of
from gpu_tree._pricers.plain.legs import Cursor, Run, back_to_event, has_kinks, next_run, refinement
from gpu_tree._pricers.plain.option import Option, option_of
from gpu_tree._pricers.plain.saving import ACTS, STEPS, save_fact, save_window, saved_words
from gpu_tree._pricers.plain.spacing import Leg, next_leg, zoomed
from gpu_tree._pricers.plain.state import (
    CLOCK,
    EVEN,
    KEPT,
    KNOT,
    LAST_PERIOD,
    LOCAL_VOLATILITY,
    MONEY,
    PAID,
    SPARE,
    SPARE_NODES,
    STRIKE_SIGMA,
    SURFACE,
    UP_SLOPE,
    WIDTH,
    WINDOW,
    WINDOW_WIDTH,
)
from gpu_tree._pricers.plain.steps import Tops, take_steps
from gpu_tree._pricers.plain.surface import fill_volatilities, find_knots
from gpu_tree._pricers.plain.weights import part, prepare_run
from gpu_tree._pricers.sheet import (
    CASH_PAID,
    END,
    EXERCISE,
    EXERCISE_DATE,
    IN_ESCROW,
    MATURITY,
    ROW_LENGTH,
    SHARE,
    SURFACE_ROW,
    TABLE_START,
    UNLOCKED,
    cell,
    of_period,
    reported,
)
from gpu_tree._products.kinds import LOCKED_OUT

# Under this share of the old unit, the deviation from today no longer averages out where the boundary lay.
SHARP_ZOOM = 0.15
# Bumped nodes stretch with sigma, and so stay balanced, if that moves the window by under this many deviations.
STRETCHED_WITHIN = 0.4


class Task(NamedTuple):
    row: Lanes
    sigma: Lanes
    shift: Lanes  # of the volatility, over the row's sigma
    stretch: Lanes  # of the cells
    room: Lanes  # for nodes
    table: Lanes  # where a surface starts among the periods,
    row_length: Lanes  # and how long each of its rows is


def capacity_for(width: float, resolution: int) -> int:
    return int(width * resolution) + SPARE_NODES


def work_words(width: float, resolution: int, kind: int) -> int:
    return capacity_for(width, resolution) * (1 + (SPARE if kind == EVEN else UP_SLOPE))


@inlined
def chosen_run(mask: Flags, yes: Run, no: Run) -> Run:
    return Run(
        where(mask, yes.steps, no.steps),
        where(mask, yes.time, no.time),
        where(mask, yes.interest, no.interest),
        where(mask, yes.income, no.income),
        where(mask, yes.variance, no.variance),
        where(mask, yes.period, no.period),
    )


@inlined
def chosen_grid(mask: Flags, yes: Grid, no: Grid) -> Grid:
    return Grid(where(mask, yes.cell, no.cell), where(mask, yes.strike, no.strike), where(mask, yes.top, no.top))


@inlined
def within_room(task: Task, grid: Grid) -> Grid:
    return Grid(grid.cell * task.stretch, grid.strike, larger(smaller(grid.top, task.room - 3.0), 5.0))


@inlined
def sweep_leg(
    work: Work,
    capacity: int,
    option: Option,
    kind: int,
    periods: Floats,
    task: Task,
    grid: Grid,
    leg: Leg,
    now: Cursor,
    free: Flags,
    slopes: bool,
) -> tuple[Cursor, Flags]:
    """Returns the moment at which the leg starts, and whether the holder may act then.

    Each row has its own runs. The rows step together until the first of them needs new weights.
    """
    left, variance = leg.steps, leg.variance / larger(leg.steps, 1.0)
    zero = 0.0 * left
    run, acts = Run(zero, zero, zero, zero, zero, now.period), left < 0.0
    knots, money, on_surface = part(work, KNOT, capacity), part(work, MONEY, capacity), kind == SURFACE
    if on_surface:
        find_knots(knots, money, grid.top, option, periods, task.table)
    tops = Tops(narrow(work, grid.top + 1.0), least(grid.top) + 1, most(grid.top) + 1)
    while any_lane(left > 0.0):
        due = (run.steps == 0.0) & (left > 0.0)
        fresh, now = next_run(
            option, periods, now, where(due, left, 0.0), variance, leg.earliest, leg.whole, task.shift, on_surface
        )
        run = chosen_run(due, fresh, run)
        if on_surface:
            left = where(due, run.steps + where(run.period > leg.earliest, 1.0, 0.0), left)
            start = task.table + task.row_length * of_period(periods, SURFACE_ROW, run.period)
            volatilities, spare = part(work, LOCAL_VOLATILITY, capacity), part(work, SPARE, capacity)
            fill_volatilities(volatilities, spare, knots, money, grid.top, option, periods, start)
        sigma = zero + 1.0 if on_surface else task.sigma
        step = prepare_run(work, capacity, option, kind, grid, run, sigma, free, slopes)
        steps = least(where(step.moves, run.steps, 1e9))
        take_steps(work, capacity, step, tops, steps, slopes, kind == EVEN)
        acts = step.acts | (acts & ~step.moves)
        taken = where(step.moves, filled(left, steps), 0.0)
        run, left = Run(run.steps - taken, run.time, run.interest, run.income, run.variance, run.period), left - taken
    return now, acts


@inlined
def is_free(option: Option, sheet: Floats, periods: Floats, row: Lanes, period: Lanes) -> Flags:
    """Whether the holder may exercise all through the period, and so all through its leg."""
    locked = cell(sheet, EXERCISE, row) == LOCKED_OUT
    if not any_lane(locked):
        return option.american
    return option.american & (~locked | (of_period(periods, UNLOCKED, period) > 0.0))


@inlined
def event_at(
    option: Option, periods: Floats, period: Lanes, event: Flags, kinked: Flags, free: Flags
) -> tuple[Dividend, Flags]:
    """What is paid at the end of the period, and whether the holder may exercise first."""
    if not any_lane(event):
        return Dividend(0.0 * period, 0.0 * period), event
    share = where(event, of_period(periods, SHARE, period), 0.0)
    cash = where(event, of_period(periods, CASH_PAID, period) * option.per_strike, 0.0)
    return Dividend(share, cash), event & kinked & (free | (of_period(periods, EXERCISE_DATE, period) > 0.0))


@inlined
def roll_back(
    sheet: Floats,
    periods: Floats,
    state: Floats,
    count: int,
    option: Option,
    kind: int,
    task: Task,
    resolution: int,
    slopes: bool,
    work: Work,
    saved: Floats,
    start: Lanes,
) -> None:
    row, sigma, capacity, zero = task.row, task.sigma, most(task.room), 0.0 * task.row
    now = Cursor(cell(sheet, MATURITY, row), reported(state, count, LAST_PERIOD, row))
    clock, window = reported(state, count, CLOCK, row), reported(state, count, WINDOW, row)
    kept, paid = reported(state, count, KEPT, row), reported(state, count, PAID, row)
    deviation, kinked = sigma * root(clock), has_kinks(option, sheet, row)
    base, wanted, steps, since_kink = deviation, deviation, zero, zero
    acts, fits, started = row < 0.0, row >= 0.0, False
    grid, leg = Grid(zero, zero, zero), Leg(zero, zero, zero, zero, zero, fits)
    event = of_period(periods, END, now.period) < now.time + SAME_TIME
    while any_lane(now.time > 0.0):
        going = now.time > 0.0
        free = is_free(option, sheet, periods, row, now.period)
        dividend, may_exercise = event_at(option, periods, now.period, event, kinked, free)
        after = Past(now.time, sigma * root(clock), kept, paid)
        kept, paid = smaller(kept / (1.0 - dividend.share), 1.0), larger(paid - dividend.cash, 0.0)
        escrowed = where(cell(sheet, IN_ESCROW, row) > 0.0, dividend.cash, 0.0)
        dividend = Dividend(dividend.share, dividend.cash - escrowed)
        pays = (dividend.share > 0.0) | (dividend.cash > 0.0)
        low, high = reach_of(option, kind, state, count, row, Past(now.time, after.deviation, kept, paid))

        gap, earliest = back_to_event(option, periods, now)
        base, last_unit = zoomed(base, after.deviation, deviation, event), leg.unit
        split = where(kinked & (earliest > option.first_period), refinement(base * base / (sigma * sigma), gap), 1.0)
        since_kink = where(may_exercise, 0.0, since_kink)
        wanted = where(leg.whole, fitted_unit(option, kind, low, high, base) / split, wanted)
        per_variance = sigma * sigma * (resolution * resolution)
        leg = next_leg(leg, wanted, gap, earliest, since_kink, per_variance, going, kind != SURFACE)

        moves = going & (pays | (leg.unit != last_unit))
        fresh = grid_of(option, kind, state, count, row, low, high, leg.unit / resolution)
        fits, fresh = fits & (~moves | (fresh.top + 3.0 < task.room)), within_room(task, fresh)
        if not started:
            # A call that can be exercised before a dividend at maturity never sees it.
            moves, may_exercise = pays & ~(may_exercise & (option.side > 0.0)), row < 0.0
            grid, started = fresh, True
            if any_lane(moves):
                low, high = reach_of(option, kind, state, count, row, after)
                wider = grid_of(option, kind, state, count, row, low, high, leg.unit / resolution)
                fits = fits & (~moves | (wider.top + 3.0 < task.room))
                grid = chosen_grid(moves, within_room(task, wider), fresh)
            pay_off(work, capacity, option, kind, grid, slopes)
        if any_lane(moves):
            fresh, sharp = chosen_grid(moves, fresh, grid), acts & (after.deviation < SHARP_ZOOM * last_unit)
            move_nodes(work, capacity, option, kind, grid, fresh, dividend, window < 0.0, moves, sharp, slopes)
            grid = fresh
        if any_lane(escrowed > 0.0):
            forgo(work, capacity, grid, option.side * escrowed)
        if any_lane(may_exercise):
            exercise(work, capacity, grid, may_exercise, slopes)

        now, may_act = sweep_leg(work, capacity, option, kind, periods, task, grid, leg, now, free, slopes)
        acts = (going & may_act) | (~going & acts)
        steps, since_kink, clock = steps + leg.steps, since_kink + leg.variance, larger(clock - leg.variance, 0.0)
        event = going & leg.whole & (earliest > option.first_period)
        now = Cursor(now.time, where(event, now.period - 1.0, now.period))

    save_window(
        work, capacity, grid, window, reported(state, count, WINDOW_WIDTH, row), saved, start, resolution, slopes
    )
    save_fact(saved, ACTS, start, where(acts, 1.0, 0.0))
    save_fact(saved, STEPS, start, where(fits, steps, math.nan))


@inlined
def sweep_lattices(
    number: Lanes,
    sheet: Floats,
    periods: Floats,
    state: Floats,
    count: int,
    quantities: int,
    rows: Floats,
    lattices: int,
    bumped: int,
    first_task: int,
    kind: int,
    resolution: int,
    work: Work,
    saved: Floats,
) -> None:
    """The first tasks are the `lattices` of these `rows`. The first `bumped` of those come again for each bump."""
    number = number + first_task
    bump = where(number < lattices, UNBUMPED, floor((number - lattices + 0.5) / max(bumped, 1)) + 1.0)
    row = pick(rows, where(bump == UNBUMPED, number, number - lattices - (bump - 1.0) * bumped))
    option, sigma, clock = (
        option_of(sheet, row),
        reported(state, count, STRIKE_SIGMA, row),
        reported(state, count, CLOCK, row),
    )
    share = sigma_share_of(option, bump)
    moved = abs(reported(state, count, WINDOW, row) * share)
    stretch = where((option.beta == 0.0) & (moved < STRETCHED_WITHIN * sigma * root(clock)), 1.0 + share, 1.0)
    room = floor(reported(state, count, WIDTH, row) * resolution) + SPARE_NODES
    shift = share * root(clock / cell(sheet, MATURITY, row))
    task = Task(row, sigma, shift, stretch, room, cell(sheet, TABLE_START, row), cell(sheet, ROW_LENGTH, row))
    slopes, start = quantities > 1 and kind != SURFACE and any_lane(bump == UNBUMPED), number * saved_words(resolution)
    roll_back(sheet, periods, state, count, option, kind, task, resolution, slopes, work, saved, start)
