"""The rounds on `numpy`, `cupy` and `cuda`: each sweeps all of the rows that want one resolution.

The rows are put in order where they are, so a round brings only a few counts back to the host. On `cuda`, rows that are
too few to fill the device leave the rounds for `warps`.
"""

from typing import Any, NamedTuple

import numpy as np

from gpu_tree._backends.choice import are_stragglers
from gpu_tree._backends.cuda.files import WARP
from gpu_tree._backends.placement import Backend, Room, RowModule
from gpu_tree._core.portable import Ints
from gpu_tree._pricers.accuracy.extrapolation import ROUNDOFFS
from gpu_tree._pricers.packing.batch import INPUT_FIELDS, Batch, Inputs, gather_inputs, make_batch, wants
from gpu_tree._pricers.packing.records import RHO
from gpu_tree._pricers.plain.bumps import bumps_for
from gpu_tree._pricers.plain.columns import HOT_COLUMNS, capacity_for, work_words
from gpu_tree._pricers.plain.host import refine_in_vectors
from gpu_tree._pricers.plain.ordering import order_rows
from gpu_tree._pricers.plain.plan import plan_rows
from gpu_tree._pricers.plain.saving import saved_words
from gpu_tree._pricers.plain.settling import settle_rows
from gpu_tree._pricers.plain.state import PLAN_FIELDS, RESOLUTIONS, RUNGS, Plan, Progress, Round, state_words
from gpu_tree._pricers.plain.sweep import sweep_lattices
from gpu_tree._pricers.plain.warps import CALLED, LAUNCH_UPDATES, LAUNCH_WORDS, node_updates, refine_in_warps
from gpu_tree._pricers.routing.options import DTYPES

PLANNING = RowModule("lanes", (plan_rows, settle_rows, gather_inputs), called=CALLED)
SWEEPING = {dtype: RowModule(f"lanes_{dtype}", (sweep_lattices,), dtype, CALLED, ("roll",)) for dtype in DTYPES}

ARRAY_WORDS = 1 << 23
# Shared memory has room for lattices this many times as wide as the mean. Wider ones lie in global memory, so that a
# few of them do not crowd the other warps off a multiprocessor.
SHARED_WIDTH = 1.25


class Widths(NamedTuple):
    """Bounds on the cells of some lattices at resolution 1."""

    widest: float
    mean: float


def _finish_on_the_host(backend: Backend, batch: Batch, rows: Any, spacing: int, precision: str, halt: Ints) -> None:
    """They start afresh there, and go through the same lattices."""
    xp, count = backend.xp, len(rows)
    gathered = xp.empty(INPUT_FIELDS * count + len(batch.periods), np.float64)
    backend.run(PLANNING, gather_inputs, count, batch, rows.astype(np.float64), count, gathered)
    gathered[INPUT_FIELDS * count :] = batch.periods
    inputs, periods = np.split(backend.to_host(gathered), [INPUT_FIELDS * count])
    few = make_batch(
        np,
        dict(zip(Inputs.FIELDS, inputs.reshape(-1, count), strict=True)),
        periods,
        count,
        batch.quantities,
        batch.wanted,
    )
    refine_in_vectors(few._replace(state=np.empty(state_words(count, few.quantities))), spacing, precision, halt)
    # The batch may have room for greeks that this pass does not want.
    found = few.results.reshape(-1, count)
    batch.results.reshape(-1, batch.rows)[: len(found), rows] = xp.asarray(found)


def _at_once(widest: float, resolution: int, spacing: int) -> int:
    """How many such lattices a launch may have."""
    by_memory = LAUNCH_WORDS // work_words(widest, resolution, spacing)
    return max(min(by_memory, int(LAUNCH_UPDATES / node_updates(widest, resolution))), 1)


def _sweep(backend: Any, batch: Batch, round: Round, widths: Widths, precision: str, halt: Ints) -> None:
    widest = widths.widest
    tasks, module = round.lattices + round.bumped * bumps_for(batch), SWEEPING[precision]
    capacity, words = capacity_for(widest, round.resolution), work_words(widest, round.resolution, round.spacing)
    usual = capacity_for(min(SHARED_WIDTH * widths.mean, widest), round.resolution)
    room = Room(capacity, words, HOT_COLUMNS * (1 + wants(batch, RHO)) * usual)
    at_once = max(ARRAY_WORDS // words, 1)
    if backend.name == "cuda":
        at_once = WARP * max(_at_once(widest, round.resolution, round.spacing) // WARP, 1)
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
    turns = Progress.column(batch.state[PLAN_FIELDS * count :], count, "turn")
    most_warps = getattr(backend, "most_warps", 0)
    if count <= most_warps:
        refine_in_warps(backend, batch, pending, most_general, precision, 0)
    while not halt[0]:
        order = order_rows(backend, pending, turns, widths)
        pending, lattices, bumped = order.pending, len(order.rows), order.bumped
        if not len(pending):
            return
        if are_stragglers(backend, len(pending), count):
            _finish_on_the_host(backend, batch, pending, most_general, precision, halt)
            return
        spacing, rung = divmod(order.level, RUNGS)
        tasks, resolution = lattices + bumped * bumps_for(batch), RESOLUTIONS[rung]
        if lattices <= most_warps:
            at_once = min(_at_once(order.widest, resolution, most_general), most_warps)
            few = pending if len(pending) <= at_once else order.rows[:at_once]
            refine_in_warps(backend, batch, few, most_general, precision, resolution)
            continue
        saved = xp.empty(tasks * saved_words(resolution), np.float64)
        rows, slots = order.rows, xp.arange(lattices, dtype=np.float64)
        round = Round(spacing, rung, resolution, lattices, bumped, ROUNDOFFS[precision], rows, rows, slots, saved)
        _sweep(backend, batch, round, Widths(order.widest, order.total_width / len(pending)), precision, halt)
        if not halt[0]:
            backend.run(PLANNING, settle_rows, lattices, batch, round)
