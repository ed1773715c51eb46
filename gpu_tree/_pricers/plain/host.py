"""The rounds on the `numba` back end, in one compiled call.

Each round packs the rows that want its resolution into full vectors. Rows with the very same lattice share one lane.
"""

import threading
from typing import Any

import numpy as np

from gpu_tree._core.portable import Floats, Ints, compiled, inlined, tail
from gpu_tree._core.simd.fetching import READ_BEYOND
from gpu_tree._core.simd.row_loops import over_rows
from gpu_tree._core.simd.row_vectors import WIDTH, numbered
from gpu_tree._core.simd.rows import Work, column
from gpu_tree._pricers.accuracy.extrapolation import ROUNDOFFS
from gpu_tree._pricers.packing.batch import INPUT_FIELDS, Batch, Inputs
from gpu_tree._pricers.plain.bumps import bumps_for
from gpu_tree._pricers.plain.columns import work_words
from gpu_tree._pricers.plain.plan import plan_rows
from gpu_tree._pricers.plain.saving import saved_words
from gpu_tree._pricers.plain.settling import settle_rows
from gpu_tree._pricers.plain.state import MOST_WIDTH, NO_TURN, PLAN_FIELDS, RESOLUTIONS, RUNGS, Plan, Round
from gpu_tree._pricers.plain.sweep import sweep_lattices

# Rows share a lattice if they agree in these inputs and these parts of their plans, and their window has a width.
_DECIDING = ("side", "exercise", "maturity", "rate", "dividend_yield", "sigma", "model", "schedule", "tol")
DECIDING_INPUTS = tuple(map(Inputs.FIELDS.index, _DECIDING))
SORT_KEY, WINDOW, WINDOW_WIDTH = map(Plan.FIELDS.index, ("sort_key", "window", "window_width"))
# So many lattices are swept before their rows are read, and what they save stays in the cache.
LATTICES_AT_ONCE = 8 * WIDTH
CACHE_LINE = 64

_kept = threading.local()


@inlined
def same_lattice(batch: Batch, first: int, second: int) -> bool:
    keys, windows = tail(batch.state, SORT_KEY * batch.rows), tail(batch.state, WINDOW * batch.rows)
    widths = tail(batch.state, WINDOW_WIDTH * batch.rows)
    same = keys[first] == keys[second] and widths[first] > 0.0 and windows[first] == windows[second]
    if same:
        for field in DECIDING_INPUTS:
            start = int(batch.inputs[INPUT_FIELDS + field])
            same = same and (start == 0 or batch.inputs[start + first] == batch.inputs[start + second])
    return same and widths[second] > 0.0


@inlined
def run_round(batch: Batch, round: Round, entries: int, work: Work, halt: Ints) -> None:
    tasks = round.lattices + round.bumped * bumps_for(batch)
    for first in range(0, tasks, WIDTH):
        if halt[0] != 0:
            return
        sweep_lattices(numbered(first, tasks), batch, round, 0, work)
    for first in range(0, entries, WIDTH):
        settle_rows(numbered(first, entries), batch, round)


@compiled
def refine_rows(whole: Batch, pending: Ints, lists: Floats, work_array: Work, roundoff: float, halt: Ints) -> None:
    """`pending` is all of the rows, in order. `lists` has room for three numbers a row, and what a sweep saves."""
    count, work = whole.rows, column(work_array, 0)
    batch = Batch(
        tail(whole.inputs, 0),
        tail(whole.periods, 0),
        tail(whole.results, 0),
        tail(whole.state, 0),
        count,
        whole.quantities,
        whole.wanted,
    )
    lattice_of, rows, slots = tail(lists, 0), tail(lists, count), tail(lists, 2 * count)
    owners, saved = tail(lists, 3 * count), tail(lists, 3 * count + LATTICES_AT_ONCE)
    turns, left, turn = tail(batch.state, PLAN_FIELDS * count), count, float(NO_TURN)
    for k in range(count):
        shares = k > 0 and same_lattice(batch, pending[k - 1], pending[k])
        lattice_of[pending[k]] = lattice_of[pending[k - 1]] if shares else float(k)
        turn = min(turn, turns[pending[k]])
    while turn < NO_TURN and halt[0] == 0:
        spacing, rung = divmod(int(turn) // 2, RUNGS)
        at, kept, following = 0, 0, float(NO_TURN)
        while at < left:
            # Gather the next rows whose turn it is, until they have enough lattices between them.
            begin, entries, lattices, lattice = at, 0, 0, -1.0
            while at < left:
                row = pending[at]
                if turns[row] == turn:
                    if lattice_of[row] != lattice:
                        if lattices == LATTICES_AT_ONCE:
                            break
                        lattice, owners[lattices] = lattice_of[row], float(row)
                        lattices += 1
                    rows[entries], slots[entries] = float(row), lattices - 1.0
                    entries += 1
                at += 1
            bumped = lattices if int(turn) % 2 == 0 else 0
            round = Round(spacing, rung, RESOLUTIONS[rung], lattices, bumped, roundoff, owners, rows, slots, saved)
            run_round(batch, round, entries, work, halt)
            # Only the rows that want another lattice stay pending.
            for k in range(begin, at):
                wanted = turns[pending[k]]
                pending[kept], following = pending[k], min(following, wanted)
                kept += wanted < NO_TURN
        left, turn = kept, following


def _work_array(words: int, precision: str) -> Any:
    """Each thread keeps its last, whose pages are then ready."""
    work = getattr(_kept, precision, None)
    if work is None or len(work) < words * WIDTH:
        spare = np.zeros(words * WIDTH + CACHE_LINE, precision)
        work = spare[-spare.ctypes.data % CACHE_LINE // spare.itemsize :]
        setattr(_kept, precision, work)
    return work


def refine_in_vectors(batch: Batch, spacing: int, precision: str, halt: Ints) -> None:
    count, finest = batch.rows, RESOLUTIONS[-1]
    over_rows(plan_rows)(count, batch, spacing)
    pending = Plan.column(batch.state, count, "sort_key").argsort()
    work = _work_array(work_words(MOST_WIDTH, finest, spacing) + READ_BEYOND, precision)
    lists = np.empty(3 * count + LATTICES_AT_ONCE * (1 + (1 + bumps_for(batch)) * saved_words(finest)))
    refine_rows(batch, pending, lists, work, ROUNDOFFS[precision], halt)
