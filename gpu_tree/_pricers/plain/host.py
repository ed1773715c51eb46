"""The `numba` back end's rounds for rows side by side, in one compiled call.

Each round packs the rows that want its resolution into full vectors. Rows with the very same lattice share one lane.
"""

import threading
from typing import Any

import numpy as np

from gpu_tree._core.portable import Floats, Ints, compiled, inlined, tail
from gpu_tree._core.simd.row_loops import over_rows
from gpu_tree._core.simd.row_vectors import WIDTH, numbered
from gpu_tree._core.simd.rows import Work, column
from gpu_tree._pricers.plain import state as columns
from gpu_tree._pricers.plain.bumps import bumps_for
from gpu_tree._pricers.plain.plan import plan_rows
from gpu_tree._pricers.plain.saving import saved_words
from gpu_tree._pricers.plain.settling import settle_rows
from gpu_tree._pricers.plain.state import DEMAND, NO_DEMAND, ORDER, RESOLUTIONS, RUNGS, WINDOW, WINDOW_WIDTH
from gpu_tree._pricers.plain.sweep import sweep_lattices, work_words
from gpu_tree._pricers.sheet import EXERCISE, FIELD_COUNT, MATURITY, MODEL, RATE, SCHEDULE, SIDE, SIGMA, TOL, YIELD

# With the window, these settle a lattice that can be shared.
DECIDING = (SIDE, EXERCISE, MATURITY, RATE, YIELD, SIGMA, MODEL, SCHEDULE, TOL)
# So many lattices are swept before their rows are read, and what they save stays in the cache.
LATTICES_AT_ONCE = 8 * WIDTH
CACHE_LINE = 64
_kept = threading.local()


@inlined
def same_lattice(sheet: Floats, state: Floats, count: int, first: int, second: int) -> bool:
    same = state[ORDER * count + first] == state[ORDER * count + second] and state[WINDOW_WIDTH * count + first] > 0.0
    same = same and state[WINDOW * count + first] == state[WINDOW * count + second]
    if same:
        for field in DECIDING:
            start = int(sheet[FIELD_COUNT + field])
            same = same and (start == 0 or sheet[start + first] == sheet[start + second])
    return same and state[WINDOW_WIDTH * count + second] > 0.0


@compiled
def refine_rows(
    sheet_array: Floats,
    period_array: Floats,
    result_array: Floats,
    state_array: Floats,
    quantities: int,
    pending: Ints,
    lists: Floats,
    work_array: Work,
    roundoff: float,
    halt: Ints,
) -> None:
    """`pending` is all of the rows, in order. `lists` has room for three numbers a row, and what a sweep saves."""
    sheet, periods, results = tail(sheet_array, 0), tail(period_array, 0), tail(result_array, 0)
    state, work, count = tail(state_array, 0), column(work_array, 0), len(pending)
    labels, rows, slots = tail(lists, 0), tail(lists, count), tail(lists, 2 * count)
    owners, saved = tail(lists, 3 * count), tail(lists, 3 * count + LATTICES_AT_ONCE)
    demands, left, demand = tail(state, DEMAND * count), count, float(NO_DEMAND)
    for k in range(count):
        shares = k > 0 and same_lattice(sheet, state, count, pending[k - 1], pending[k])
        labels[pending[k]] = labels[pending[k - 1]] if shares else float(k)
        demand = min(demand, demands[pending[k]])

    while demand < NO_DEMAND:
        kind, rung = divmod(int(demand) // 2, RUNGS)
        resolution, at, kept, following = RESOLUTIONS[rung], 0, 0, float(NO_DEMAND)
        while at < left:
            begin, entries, lattices, label = at, 0, 0, -1.0
            while at < left:
                row = pending[at]
                if demands[row] == demand:
                    if labels[row] != label:
                        if lattices == LATTICES_AT_ONCE:
                            break
                        label, owners[lattices] = labels[row], float(row)
                        lattices += 1
                    rows[entries], slots[entries] = float(row), lattices - 1.0
                    entries += 1
                at += 1
            bumped = lattices if int(demand) % 2 == 0 else 0
            tasks = lattices + bumped * bumps_for(quantities)
            for first in range(0, tasks, WIDTH):
                if halt[0] != 0:
                    return
                task = numbered(first, tasks)
                sweep_lattices(
                    task,
                    sheet,
                    periods,
                    state,
                    count,
                    quantities,
                    owners,
                    lattices,
                    bumped,
                    0,
                    kind,
                    resolution,
                    work,
                    saved,
                )
            for first in range(0, entries, WIDTH):
                settle_rows(
                    numbered(first, entries),
                    sheet,
                    periods,
                    results,
                    state,
                    count,
                    quantities,
                    rows,
                    slots,
                    lattices,
                    bumped,
                    kind,
                    rung,
                    resolution,
                    roundoff,
                    saved,
                )
            for k in range(begin, at):
                wanted = demands[pending[k]]
                pending[kept], following = pending[k], min(following, wanted)
                kept += wanted < NO_DEMAND
        left, demand = kept, following


def _work_array(words: int, precision: Any) -> Any:
    """Each thread keeps its last, whose pages are then ready."""
    work = getattr(_kept, "work", None)
    if work is None or work.dtype != precision or len(work) < words * WIDTH:
        spare = np.zeros(words * WIDTH + CACHE_LINE, precision)
        work = _kept.work = spare[-spare.ctypes.data % CACHE_LINE // spare.itemsize :]
    return work


def refine_in_vectors(
    sheet: Floats, periods: Floats, results: Floats, count: int, quantities: int, kind: int, precision: Any, halt: Ints
) -> None:
    state = np.empty((columns.LAST + quantities) * count)
    over_rows(plan_rows)(count, sheet, periods, results, state, count, quantities, kind)
    pending = state[ORDER * count : (ORDER + 1) * count].argsort()
    finest = RESOLUTIONS[-1]
    work = _work_array(work_words(columns.MOST_WIDTH, finest, kind), precision)
    lists = np.empty(3 * count + LATTICES_AT_ONCE * (1 + (1 + bumps_for(quantities)) * saved_words(finest)))
    refine_rows(sheet, periods, results, state, quantities, pending, lists, work, columns.ROUNDOFFS[precision], halt)
