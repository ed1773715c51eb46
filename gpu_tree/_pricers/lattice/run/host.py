"""The `numba` back end: each group goes through all its lattices while they are in the processor's cache."""

import math
from typing import Any

import numpy as np

from gpu_tree._backends.cpu import CACHED_WORDS
from gpu_tree._core.portable import Floats, Ints, Table, compiled, inlined, portable, tail
from gpu_tree._core.simd.team import numbers_of, rows_in
from gpu_tree._core.simd.team_vectors import as_values
from gpu_tree._pricers.accuracy.extrapolation import next_resolution
from gpu_tree._pricers.lattice.records import BUMP_RATE, NO_BUMP, Case, Chunk
from gpu_tree._pricers.lattice.roll.across_rows import take_pending_across
from gpu_tree._pricers.lattice.roll.along_nodes import take_pending
from gpu_tree._pricers.lattice.roll.walk import next_run
from gpu_tree._pricers.lattice.run.work import ALIGNMENT, aligned_zeros
from gpu_tree._pricers.lattice.stages import (
    last_bump,
    lay_out,
    own_sheet,
    read,
    saved_words_for,
    start_sweep,
    tables_of,
)
from gpu_tree._pricers.lattice.storage import STEPPED_COLUMNS, Sheet, sheet_at, words_in, working_words
from gpu_tree._pricers.packing.records import OPEN, PRICED

# Work arrays are kept between calls, one for each thread that has run at once. They serve all but very large lattices.
_idle: list[Floats] = []
MOST_KEPT_WORDS = 1 << 22
# What `as_values` is given: for lattices of one row, and for meshes in each precision.
ALONG_NODES, ACROSS_ROWS = 0, {"float32": np.float32(0.0), "float64": np.float64(0.0)}


@compiled
def lay_out_groups(chunk: Chunk) -> None:
    for f in range(len(chunk.groups)):
        lay_out(chunk, f)


@inlined
def sheet_places(c: Case, width: int) -> int:
    """Its columns, and then its cash."""
    return (words_in(STEPPED_COLUMNS, width) if c.states == 1 else working_words(width, c.states)) + c.clauses


@portable
def fill_sheets(chunk: Chunk, f: int, width: int, values: Floats) -> Sheet:
    """Give a slot to each set of amounts that some row wants in this sweep. Spare lanes repeat the last."""
    c, group, lattice, rows = chunk.cases[f], chunk.groups[f], chunk.lattices[f], rows_in(values)
    lattice.sheet, lattice.slots, lattice.maturities, first_cash = sheet_places(c, width), 0, 0, -1
    first = Sheet(values, tail(values, lattice.sheet - c.clauses), math.ldexp(1.0, -math.frexp(c.size)[1]))
    for r in range(group.first_row, group.first_row + group.rows):
        row, reading = chunk.rows[r], chunk.readings[r]
        if chunk.results[r].outcome != OPEN or (NO_BUMP < lattice.bump <= BUMP_RATE and reading.bumps_settled == 1):
            continue
        if row.first_cash != first_cash:
            cash, first_cash = numbers_of(sheet_at(lattice, first, lattice.slots // rows).cash), row.first_cash
            for k in range(c.clauses):
                for lane in range(lattice.slots % rows, rows):
                    cash[k * rows + lane] = chunk.cash[first_cash + k] * first.per_unit
            lattice.slots += 1
        reading.slot, lattice.maturities = lattice.slots - 1, max(lattice.maturities, row.which + 1)
    return first


@compiled
def refine_groups(chunk: Chunk, begin: int, memory: Floats, like: Any, halt: Ints) -> tuple[int, int]:
    """Settle the groups from `begin` on. Returns the first that needs more memory, and how much; or else zeros."""
    work, tables, settings = tail(memory, 0), tables_of(chunk), chunk.settings[0]
    rows = rows_in(as_values(work, like))
    for f in range(begin, len(chunk.groups)):
        c, group, lattice = chunk.cases[f], chunk.groups[f], chunk.lattices[f]
        while chunk.demand[f] > 0:
            width = chunk.demand[f]
            lattice.saved = working_words(width, c.states)
            sheets_start = (lattice.saved + group.amounts * saved_words_for(width, group) + ALIGNMENT) & -ALIGNMENT
            words = sheets_start + (sheet_places(c, width) * (group.amounts + rows) if rows > 1 else 0)
            if words > len(memory):
                return f, words
            resolution = next_resolution(lattice.resolution) if lattice.sweeps > 0 else settings.first_resolution
            chunk.demand[f] = 0
            for bump in range(last_bump(settings, resolution) + 1):
                if start_sweep(c, group, lattice, resolution, bump):
                    first = Sheet(as_values(work, like), as_values(own_sheet(chunk, f, work).cash, like), 1.0)
                    if rows > 1:
                        first = fill_sheets(chunk, f, width, as_values(tail(work, sheets_start), like))
                    while next_run(c, group, tables, lattice, work, first, work) > 0:
                        if rows > 1:
                            take_pending_across(lattice, work, first, halt)
                        else:
                            take_pending(lattice, work, False, halt)
                if halt[0] != 0:
                    return 0, 0
                for r in range(group.first_row, group.first_row + group.rows):
                    read(chunk, work, r)
    return 0, 0


def refine_with_numba(chunk: Any, like: Any, prices: Table | None, halt: Ints) -> None:
    lay_out_groups(chunk)
    if prices is not None:
        chunk.results["outcome"][prices["outcome"] != PRICED] = PRICED
    try:
        work = _idle.pop()
    except IndexError:
        work = aligned_zeros(CACHED_WORDS)
    group, words = refine_groups(chunk, 0, work, like, halt)
    while words:
        work = aligned_zeros(2 * words)
        group, words = refine_groups(chunk, group, work, like, halt)
    if len(work) <= MOST_KEPT_WORDS:
        _idle.append(work)
