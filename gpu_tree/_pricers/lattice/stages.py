"""The three stages that price a chunk on the adaptive scheme: lay out, sweep and read.

The CPU takes each group through all of them in turn. A GPU makes a kernel of each.
"""

import math

from gpu_tree._core.limits import MAX_LATTICE_WORDS, MAX_NODES
from gpu_tree._core.portable import Floats, inlined, portable, tail
from gpu_tree._models import ESCROWED
from gpu_tree._pricers.accuracy.extrapolation import extrapolation_weight, next_resolution
from gpu_tree._pricers.lattice.layout.dates import count_levels, date_of
from gpu_tree._pricers.lattice.layout.escrow import hold_in_escrow, pieces_for
from gpu_tree._pricers.lattice.layout.grid import lay_out_grid
from gpu_tree._pricers.lattice.layout.regularity import choose_rule
from gpu_tree._pricers.lattice.layout.tails import narrow_grids
from gpu_tree._pricers.lattice.layout.time_grid import make_time_grid
from gpu_tree._pricers.lattice.read.rows import assess, read_bumped, read_unbumped
from gpu_tree._pricers.lattice.records import (
    BUMP_RATE,
    NO_BUMP,
    SIGMA_DOWN,
    Case,
    Chunk,
    Group,
    Lattice,
    Settings,
    Tables,
)
from gpu_tree._pricers.lattice.roll.walk import begin_sweep, width_at
from gpu_tree._pricers.lattice.storage import Sheet, saved_words, working_words
from gpu_tree._pricers.packing.records import OPEN, RHO, ROUGH_GREEKS, WORK_LIMIT


@inlined
def tables_of(chunk: Chunk) -> Tables:
    table, maturities, settings = tail(chunk.table, 0), tail(chunk.maturities, 0), chunk.settings[0]
    return Tables(
        chunk.clauses,
        chunk.moments,
        chunk.dates,
        table,
        chunk.segments,
        maturities,
        settings.most_work,
        settings.rounding,
        settings.compensates == 1,
    )


@inlined
def own_sheet(chunk: Chunk, f: int, work: Floats) -> Sheet:
    """Of a group with one set of amounts, whose values lie with its other columns."""
    return Sheet(work, tail(chunk.cash, chunk.rows[chunk.groups[f].first_row].first_cash), 1.0)


@inlined
def saved_words_for(width: int, group: Group) -> int:
    return saved_words(width, 1 if group.spot_low == group.spot_high else 0, group.maturities)


@inlined
def width_that_fits(c: Case, group: Group, lattice: Lattice, resolution: int) -> int:
    """0 if it is past the limits."""
    width = width_at(lattice.plan, resolution)
    fits = width <= MAX_NODES and working_words(width, c.states) + saved_words_for(width, group) <= MAX_LATTICE_WORDS
    return width if fits else 0


@inlined
def last_bump(settings: Settings, resolution: int) -> int:
    """The last of a resolution's sweeps. Vanna and volga leave out the coarsest lattice."""
    second_order = settings.quantities > RHO + 1 and resolution > settings.first_resolution
    return SIGMA_DOWN if second_order else settings.last_bump


@portable
def lay_out(chunk: Chunk, f: int) -> None:
    """Make a group's time grid and grids, and ask for its first lattice."""
    c, group, lattice, settings = chunk.cases[f], chunk.groups[f], chunk.lattices[f], chunk.settings[0]
    tables = tables_of(chunk)
    room = group.room - (pieces_for(c, chunk.dates, group.spot_low) if c.model == ESCROWED else 0)
    make_time_grid(c, tables, group, room, settings.one_grid == 1, lattice.plan)
    if c.model == ESCROWED and c.schedule > 0:
        hold_in_escrow(c, chunk.dates, group, chunk.segments, lattice.plan)
    for k in range(lattice.plan.segments):
        if chunk.segments[group.first_segment + k].cell > 0.0:
            lay_out_grid(c, tables, group, chunk.segments[group.first_segment + k], lattice)
        lattice.plan.levels = max(lattice.plan.levels, count_levels(c, chunk.clauses, date_of(tables, group, k)))
    if lattice.outcome == OPEN and settings.one_grid == 0 and c.mesh == 0:
        narrow_grids(c, chunk.dates, tables.table, group, chunk.segments, lattice.plan)
    choose_rule(c, tables, group, lattice)
    lattice.bumps_wanted = settings.first_resolution
    chunk.demand[f] = width_that_fits(c, group, lattice, settings.first_resolution) if lattice.outcome == OPEN else 0
    for r in range(group.first_row, group.first_row + group.rows):
        chunk.results[r].price, chunk.results[r].error = math.nan, math.nan
        if chunk.demand[f] == 0:
            chunk.results[r].outcome = WORK_LIMIT if lattice.outcome == OPEN else lattice.outcome


@inlined
def start_sweep(c: Case, group: Group, lattice: Lattice, resolution: int, bump: int) -> bool:
    """False if no row wants this sweep, which then counts as done."""
    begin_sweep(c, group, lattice, resolution, bump)
    if bump == NO_BUMP:
        lattice.weight = extrapolation_weight(resolution, lattice.plan.order)
    if lattice.outcome == OPEN and (bump == NO_BUMP or bump > BUMP_RATE or lattice.bumps_wanted == resolution):
        return True
    lattice.sweeps += 1
    return False


@inlined
def read(chunk: Chunk, saved: Floats, r: int) -> None:
    """Read a row off its group's latest sweep, if it has not yet, and ask for a finer lattice if it needs one."""
    f, reading, result = chunk.rows[r].group, chunk.readings[r], chunk.results[r]
    lattice = chunk.lattices[f]
    if result.outcome != OPEN or reading.sweeps == lattice.sweeps:
        return
    reading.sweeps = lattice.sweeps
    if lattice.outcome != OPEN:
        result.outcome = ROUGH_GREEKS if reading.price_settled == 1 else lattice.outcome
        return
    if lattice.bump == NO_BUMP:
        read_unbumped(chunk, saved, r)
    elif lattice.bump > BUMP_RATE or reading.bumps_settled == 0:
        read_bumped(chunk, saved, r)
    if lattice.bump == last_bump(chunk.settings[0], lattice.resolution):
        assess(chunk, r)
        if result.outcome == OPEN:
            finer = next_resolution(lattice.resolution)
            width = width_that_fits(chunk.cases[f], chunk.groups[f], lattice, finer)
            if width == 0:
                result.outcome = ROUGH_GREEKS if reading.price_settled == 1 else WORK_LIMIT
                return
            chunk.demand[f] = width
            if reading.bumps_settled == 0:
                lattice.bumps_wanted = finer
