"""The rounds on `numpy`, `cupy` and `cuda`: each sweeps all of the rows that want one resolution.

The rows are put in order where they are, so a round brings only a few counts back to the host.
"""

from typing import Any

import numpy as np

from gpu_tree._backends.cuda.files import WARP
from gpu_tree._backends.placement import Backend, Room, RowModule
from gpu_tree._core.portable import Ints
from gpu_tree._pricers.accuracy.extrapolation import ROUNDOFFS
from gpu_tree._pricers.batch import Batch
from gpu_tree._pricers.options import DTYPES
from gpu_tree._pricers.plain.bumps import bumps_for
from gpu_tree._pricers.plain.columns import HOT_COLUMNS, capacity_for, work_words
from gpu_tree._pricers.plain.plan import plan_rows
from gpu_tree._pricers.plain.saving import saved_words
from gpu_tree._pricers.plain.settling import settle_rows
from gpu_tree._pricers.plain.state import NO_TURN, PLAN_FIELDS, RESOLUTIONS, RUNGS, Plan, Progress, Round
from gpu_tree._pricers.plain.sweep import sweep_lattices

# The steps get registers of their own, and the rest would be compiled several times over.
CALLED = ("take_steps", "read_at", "compare", "reach_of", "grid_of", "next_run", "move_nodes")
PLANNING = RowModule("lanes", (plan_rows, settle_rows), called=CALLED)
SWEEPING = {dtype: RowModule(f"lanes_{dtype}", (sweep_lattices,), dtype, CALLED, ("roll",)) for dtype in DTYPES}

ARRAY_WORDS = 1 << 23
# A launch has at most this many words of work arrays, and this many updates of a node: an estimated half second of a
# modest GPU. It has enough rows to fill a large one, if those allow.
LAUNCH_WORDS, LAUNCH_UPDATES = 1 << 27, 1 << 34


def _sweep(backend: Any, batch: Batch, round: Round, widest: float, precision: str, halt: Ints) -> None:
    """`widest` is a bound on the cells of the round's lattices at resolution 1."""
    tasks, module = round.lattices + round.bumped * bumps_for(batch.quantities), SWEEPING[precision]
    capacity, words = capacity_for(widest, round.resolution), work_words(widest, round.resolution, round.spacing)
    room = Room(capacity, words, HOT_COLUMNS * (1 + (batch.quantities > 1)) * capacity)
    at_once = max(ARRAY_WORDS // words, 1)
    if backend.name == "cuda":
        updates = int(3 * widest * round.resolution**3)
        at_once = WARP * max(min(LAUNCH_WORDS // words, LAUNCH_UPDATES // updates) // WARP, 1)
    for first in range(0, tasks, at_once):
        if halt[0]:
            return
        count = min(at_once, tasks - first)
        if backend.name == "cuda":
            backend.run_with_work(module, sweep_lattices, count, room, batch, round, first)
        else:
            backend.run(module, sweep_lattices, count, batch, round, first, backend.xp.zeros((words, count), precision))


def refine_in_rounds(backend: Backend, batch: Batch, most_general: int, precision: str, halt: Ints) -> None:
    xp, count = backend.xp, batch.rows
    backend.run(PLANNING, plan_rows, count, batch, most_general)
    pending, widths = xp.argsort(Plan.column(batch.state, count, "sort_key")), Plan.column(batch.state, count, "width")
    turns, every_turn = (
        Progress.column(batch.state[PLAN_FIELDS * count :], count, "turn"),
        xp.arange(NO_TURN, dtype=np.float64),
    )
    while not halt[0]:
        # CuPy's sort is stable, which keeps good neighbours together. It does not change any result.
        pending = pending[xp.argsort(turns[pending])]
        ends = xp.searchsorted(turns[pending], every_turn, "right").astype(np.float64)
        *ends, widest = backend.to_host(xp.concatenate((ends, widths[pending].max()[None]))).tolist()
        if not ends[-1]:
            return
        level = next(turn for turn, end in enumerate(ends) if end) // 2
        bumped, lattices, pending = int(ends[2 * level]), int(ends[2 * level + 1]), pending[: int(ends[-1])]
        spacing, rung = divmod(level, RUNGS)
        rows, slots = pending[:lattices].astype(np.float64), xp.arange(lattices, dtype=np.float64)
        tasks, resolution = lattices + bumped * bumps_for(batch.quantities), RESOLUTIONS[rung]
        saved = xp.empty(tasks * saved_words(resolution), np.float64)
        round = Round(spacing, rung, resolution, lattices, bumped, ROUNDOFFS[precision], rows, rows, slots, saved)
        _sweep(backend, batch, round, widest, precision, halt)
        if not halt[0]:
            backend.run(PLANNING, settle_rows, lattices, batch, round)
