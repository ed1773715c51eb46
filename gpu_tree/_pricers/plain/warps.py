"""On a GPU with few rows, each has a warp that takes it from lattice to lattice. No count comes back meanwhile."""

from typing import Any, NamedTuple

import numpy as np

from gpu_tree._backends.placement import Room, RowModule
from gpu_tree._core.portable import Floats, inlined, tail
from gpu_tree._core.simd.rows import Lanes, Work, filled, most, pick, zeros
from gpu_tree._pricers.accuracy.extrapolation import ROUNDOFFS
from gpu_tree._pricers.packing.batch import Batch
from gpu_tree._pricers.plain.bumps import bumps_for
from gpu_tree._pricers.plain.columns import capacity_for, columns_for
from gpu_tree._pricers.plain.saving import saved_words
from gpu_tree._pricers.plain.settling import settle_rows
from gpu_tree._pricers.plain.state import MOST_WIDTH, NO_TURN, RUNGS, Round, plan_of, progress_of
from gpu_tree._pricers.plain.sweep import sweep_lattices
from gpu_tree._pricers.routing.options import DTYPES

# A launch has at most this many words of work arrays, and no lattice in it has more than its share of this many updates
# of a node: an estimated half second of a modest GPU.
LAUNCH_WORDS, LAUNCH_UPDATES = 1 << 27, 1 << 34
# A launch lasts as long as its slowest row, so the few that need a finer lattice than this wait for the next.
USUAL_FINEST = 12
# The steps get registers of their own, and the rest would be compiled several times over.
CALLED = ("take_steps", "read_at", "compare", "reach_of", "grid_of", "next_run", "move_nodes")


class Warps(NamedTuple):
    """The rows of one launch, with the quickest first."""

    size: int
    rows: Floats
    finest: int  # A row whose next lattice is past one of these three waits for another launch.
    most_nodes: int
    most_updates: float
    roundoff: float
    first_slot: Floats  # just a 0
    saved_words: int  # for each row
    saved: Floats


@inlined
def node_updates(width: float, resolution: int) -> float:
    return 3.0 * width * resolution * resolution * resolution


@inlined
def refine_in_warp(number: Lanes, batch: Batch, warps: Warps, work: Work) -> None:
    """The slowest rows start first, so that the others fill the time that they take."""
    own = warps.size - 1 - most(number)
    row, saved = tail(warps.rows, own), tail(warps.saved, own * warps.saved_words)
    plan, progress = plan_of(batch, pick(row, zeros(number))), progress_of(batch, pick(row, zeros(number)))
    while progress.turn < NO_TURN:
        level, bumped = most(progress.turn) // 2, 1 - most(progress.turn) % 2
        rung = level % RUNGS
        resolution = (2 + rung % 2) << (rung // 2)
        fits = resolution <= warps.finest and capacity_for(plan.width, resolution) <= warps.most_nodes
        if not (fits and node_updates(plan.width, resolution) <= warps.most_updates):
            return
        round = Round(level // RUNGS, rung, resolution, 1, bumped, warps.roundoff, row, row, warps.first_slot, saved)
        for task in range(1 + bumped * bumps_for(batch)):
            sweep_lattices(filled(number, task), batch, round, 0, work)
        settle_rows(zeros(number), batch, round)


IN_WARPS = {
    dtype: RowModule(f"lanes_{dtype}_in_warps", (refine_in_warp,), dtype, CALLED, ("roll",), warp_a_row=True)
    for dtype in DTYPES
}


def refine_in_warps(backend: Any, batch: Batch, rows: Any, spacing: int, precision: str, resolution: int) -> None:
    """`spacing` serves all of the rows. Those that want this `resolution` get it, if it fits."""
    xp, count, finest = backend.xp, len(rows), max(resolution, USUAL_FINEST)
    nodes = min(LAUNCH_WORDS // (count * columns_for(spacing)), capacity_for(MOST_WIDTH, finest))
    words = (1 + bumps_for(batch)) * saved_words(finest)
    first_slot, saved = xp.asarray(np.zeros(1)), xp.empty(count * words, np.float64)
    rows, updates = rows.astype(np.float64), LAUNCH_UPDATES / count if count > 1 else np.inf
    warps = Warps(count, rows, finest, nodes, updates, ROUNDOFFS[precision], first_slot, words, saved)
    room = Room(nodes, nodes * columns_for(spacing), 0)
    backend.run_in_warps(IN_WARPS[precision], refine_in_warp, count, room, batch, warps)
