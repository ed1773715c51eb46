"""One lattice for each row, from maturity back to today."""

import math
from typing import NamedTuple

from gpu_tree._core.portable import Floats, inlined, root, tail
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
    nowhere,
    pick,
    smaller,
    where,
    zeros,
)
from gpu_tree._market.periods import SAME_TIME
from gpu_tree._pricers.packing.batch import Batch, Inputs, inputs_of, period_at, wants
from gpu_tree._pricers.packing.records import RHO
from gpu_tree._pricers.plain.boundary import is_beside_boundary
from gpu_tree._pricers.plain.bumps import UNBUMPED, sigma_share_of
from gpu_tree._pricers.plain.columns import Columns, Sweep, WorkArray
from gpu_tree._pricers.plain.events import Dividend, Move, forgo, move_nodes, pay_off
from gpu_tree._pricers.plain.exercise import exercise
from gpu_tree._pricers.plain.grid import Grid, Stretch, fitted_unit, grid_of, near_strike, reach_of
from gpu_tree._pricers.plain.legs import (
    Cursor,
    Stepping,
    Task,
    back_to_event,
    has_kinks,
    next_run,
    refinement,
    start_of,
)
from gpu_tree._pricers.plain.option import Option, option_of
from gpu_tree._pricers.plain.pillars import Exposure
from gpu_tree._pricers.plain.saving import Saved, save_window, saved_by
from gpu_tree._pricers.plain.spacing import Leg, next_leg, zoomed
from gpu_tree._pricers.plain.state import EVEN, SPARE_NODES, Plan, Round, plan_of
from gpu_tree._pricers.plain.steps import Tops, take_steps
from gpu_tree._pricers.plain.weights import gaps_of, prepare_run
from gpu_tree._products.kinds import LOCKED_OUT

# Under this share of the old unit, the deviation from today no longer averages out where the boundary lay.
SHARP_ZOOM = 0.15
# Bumped nodes stretch with sigma, and so stay balanced, if that moves the window by under this many deviations.
STRETCHED_WITHIN = 0.4
# Further into the money than so many, the exercise boundary must keep its place among the nodes, and not the strike.
DEEP = 2.01


class Sources(NamedTuple):
    """Where a sweep finds what it needs to know of its rows."""

    inputs: Inputs
    plan: Plan
    periods: Floats


@inlined
def chosen_run(mask: Flags, yes: Stepping, no: Stepping) -> Stepping:
    return Stepping(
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
    sweep: Sweep, sources: Sources, task: Task, grid: Grid, leg: Leg, now: Cursor, free: Flags
) -> tuple[Cursor, Flags]:
    """Returns the moment at which the leg starts, and whether the holder may act then.

    Each row has its own runs. The rows step together until the first of them needs new weights.
    """
    left, zero, sigma = leg.steps, zeros(leg.steps), sources.plan.sigma
    run, acts = Stepping(zero, zero, zero, zero, zero, now.period), nowhere(left)
    tops = Tops(narrow(sweep.columns.values, grid.top + 1.0), least(grid.top) + 1, most(grid.top) + 1)
    gaps = gaps_of(sweep.option, sweep.spacing, grid)
    while any_lane(left > 0.0):
        due = (run.steps == 0.0) & (left > 0.0)
        fresh, now = next_run(sweep.option, sources.periods, now, leg, where(due, left, 0.0), task)
        run = chosen_run(due, fresh, run)
        step = prepare_run(sweep, grid, gaps, run, sigma, free)
        steps = least(where(step.moves, run.steps, 1e9))
        take_steps(sweep.columns, step, tops, steps, sweep.slopes, sweep.spacing == EVEN)
        acts = step.acts | (acts & ~step.moves)
        taken = where(step.moves, filled(left, steps), 0.0)
        run, left = (
            Stepping(run.steps - taken, run.time, run.interest, run.income, run.variance, run.period),
            left - taken,
        )
    return now, acts


@inlined
def is_free(option: Option, sources: Sources, period: Lanes) -> Flags:
    """Whether the holder may exercise all through the period, and so all through its leg."""
    locked = sources.inputs.exercise == LOCKED_OUT
    if not any_lane(locked):
        return option.american
    return option.american & (~locked | (period_at(sources.periods, period).unlocked > 0.0))


@inlined
def event_at(option: Option, sources: Sources, period: Lanes, event: Flags, free: Flags) -> tuple[Dividend, Flags]:
    """What is paid at the end of the period, and whether the holder may exercise first."""
    if not any_lane(event):
        return Dividend(zeros(period), zeros(period)), event
    date = period_at(sources.periods, period)
    dividend = Dividend(where(event, date.share, 0.0), where(event, date.cash * option.per_strike, 0.0))
    return dividend, event & has_kinks(option, sources.inputs) & (free | (date.exercise > 0.0))


@inlined
def roll_back(sweep: Sweep, sources: Sources, task: Task, saved: Saved) -> None:
    """Each pass of the loop lays out one leg, carries the values across the event at its end, and sweeps it."""
    option, spacing, inputs, plan, periods = sweep.option, sweep.spacing, sources.inputs, sources.plan, sources.periods
    now, sigma, resolution = Cursor(inputs.maturity, plan.last_period), plan.sigma, task.resolution
    # From today to `now`.
    variance, kept, paid = plan.variance, plan.kept, plan.paid
    deviation, zero = sigma * root(variance), zeros(sigma)
    base, wanted, steps, since_kink = deviation, deviation, zero, zero
    acts, beside, fits, started = nowhere(sigma), nowhere(sigma), ~nowhere(sigma), False
    grid, leg = Grid(zero, zero, zero), Leg(zero, zero, zero, zero, zero, zero, fits)
    event = (period_at(periods, now.period).time < now.time + SAME_TIME) & (period_at(periods, now.period).event > 0.0)
    while any_lane(now.time > 0.0):
        # What happens at the leg's end.
        going, free = now.time > 0.0, is_free(option, sources, now.period)
        dividend, may_exercise = event_at(option, sources, now.period, event, free)
        after = Stretch(now.time, sigma * root(variance), kept, paid)
        paid = larger(paid - dividend.cash, 0.0)
        if any_lane(dividend.share > 0.0):
            kept = smaller(kept / (1.0 - dividend.share), 1.0)
        escrowed = where(inputs.in_escrow > 0.0, dividend.cash, 0.0)
        dividend = Dividend(dividend.share, dividend.cash - escrowed)
        pays = (dividend.share > 0.0) | (dividend.cash > 0.0)

        # Its cell, its steps and its nodes.
        low, high = reach_of(option, spacing, plan, Stretch(now.time, after.deviation, kept, paid))
        gap = back_to_event(option, periods, now, Exposure(plan.first_exposed, plan.last_exposed, plan.deepest))
        base, last_unit = zoomed(base, after.deviation, deviation, event), leg.unit
        between_kinks = has_kinks(option, inputs) & (gap.earliest > option.first_period)
        suited, since_kink = fitted_unit(option, spacing, low, high, base), where(may_exercise, 0.0, since_kink)
        if any_lane(between_kinks):
            suited = where(between_kinks, suited / refinement(base * base, sigma * sigma * gap.variance), suited)
        wanted = where(leg.whole, suited, wanted)
        leg = next_leg(leg, wanted, gap, since_kink, sigma * sigma * (resolution * resolution), going)
        moves = going & (pays | (leg.unit != last_unit))
        if any_lane(plan.straight > 0.0):
            time = inputs.maturity - start_of(option, periods, gap.earliest)
            ahead = Stretch(time, sigma * root(plan.variance - variance + leg.variance), kept, plan.paid - paid)
            lowest, highest = near_strike(option, plan, ahead, leg.unit / resolution)
            low = where(plan.straight > 0.0, larger(low, lowest), low)
            high = where(plan.straight > 0.0, smaller(high, highest), high)
        fresh = grid_of(option, spacing, plan, low, high, leg.unit / resolution)
        fits, fresh = fits & (~moves | (fresh.top + 3.0 < task.room)), within_room(task, fresh)

        if not started:
            # A call that can be exercised before a dividend at maturity never sees it.
            moves, may_exercise = pays & ~(may_exercise & (option.side > 0.0)), nowhere(sigma)
            grid, started = fresh, True
            if any_lane(moves):
                low, high = reach_of(option, spacing, plan, after)
                wider = grid_of(option, spacing, plan, low, high, leg.unit / resolution)
                fits = fits & (~moves | (wider.top + 3.0 < task.room))
                grid = chosen_grid(moves, within_room(task, wider), fresh)
            pay_off(sweep, grid)
        if any_lane(moves):
            fresh, sharp = chosen_grid(moves, fresh, grid), acts & (after.deviation < SHARP_ZOOM * last_unit)
            if any_lane(moves & sharp):
                beside = beside | (moves & sharp & is_beside_boundary(sweep.columns.values, grid, plan.window))
            move_nodes(sweep, Move(grid, fresh, moves, plan.window < 0.0, sharp), dividend)
            grid = fresh
        if any_lane(escrowed > 0.0):
            forgo(sweep.columns, grid, option.side * escrowed)
        if any_lane(may_exercise):
            exercise(sweep.columns, grid, may_exercise, sweep.slopes)

        now, may_act = sweep_leg(sweep, sources, task, grid, leg, now, free)
        acts = (going & may_act) | (~going & acts)
        steps, since_kink, variance = steps + leg.steps, since_kink + leg.variance, larger(variance - leg.variance, 0.0)
        event = going & leg.whole & (gap.earliest > option.first_period)
        now = Cursor(now.time, where(event, now.period - 1.0, now.period))
    save_window(sweep, grid, plan, resolution, saved)
    facts = saved.facts
    facts.acts, facts.beside = where(acts, 1.0, 0.0), where(beside, 1.0, 0.0)
    facts.steps = where(fits, steps, math.nan)


@inlined
def task_of(option: Option, sources: Sources, round: Round, bump: Lanes) -> Task:
    plan, share = sources.plan, sigma_share_of(option, bump)
    deviation = plan.sigma * root(plan.variance)
    is_deep = option.american & (plan.window < -DEEP * deviation)
    stays_near = (abs(plan.window * share) < STRETCHED_WITHIN * deviation) & ~is_deep
    shift, stretch = (
        share * root(plan.variance / sources.inputs.maturity),
        where((option.beta == 0.0) & stays_near, 1.0 + share, 1.0),
    )
    room = floor(plan.width * round.resolution) + SPARE_NODES
    return Task(round.resolution, shift, stretch, room)


@inlined
def sweep_lattices(number: Lanes, batch: Batch, round: Round, first_task: int, work: Work) -> None:
    """A round's first tasks are its lattices. Those that are bumped then come again, for each bump in turn."""
    number, lattices, bumped = number + first_task, round.lattices, round.bumped
    bump = where(number < lattices, UNBUMPED, floor((number - lattices + 0.5) / max(bumped, 1)) + 1.0)
    row = pick(round.owners, where(bump == UNBUMPED, number, number - lattices - (bump - 1.0) * bumped))
    sources = Sources(inputs_of(batch, row), plan_of(batch, row), tail(batch.periods, 0))
    option = option_of(sources.inputs)
    task = task_of(option, sources, round, bump)
    slopes = wants(batch, RHO) and any_lane(bump == UNBUMPED)
    sweep = Sweep(option, round.spacing, Columns(WorkArray(work, most(task.room))), slopes)
    roll_back(sweep, sources, task, saved_by(round, number))
