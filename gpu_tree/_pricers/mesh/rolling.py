"""Roll some strikes back on their mesh, from maturity to today."""

from typing import NamedTuple

from gpu_tree._core.portable import Floats, Ints, compiled, inlined, tail
from gpu_tree._core.simd.row_vectors import WIDTH, numbered
from gpu_tree._core.simd.rows import Common, Lanes, Work, column, get, least, narrow, pick, place, whole_column, widen
from gpu_tree._pricers.mesh.dates import Strikes, cross_date
from gpu_tree._pricers.mesh.layout import (
    COSTS,
    LEFT_WORDS,
    NOW,
    SECOND,
    STENCIL,
    WINDOW,
    Head,
    head_of,
    stretch_of,
)
from gpu_tree._pricers.mesh.steps import Nodes, fill_costs, take_steps

# The first two of a row's columns are those that every step uses.
HOT_COLUMNS, COLUMNS = 2, 5


class Rolls(NamedTuple):
    """Some meshes, and an entry for each strike to roll. The entries of a vector or a warp are on one mesh."""

    meshes: Floats
    table: Common
    starts: Floats  # of each entry's mesh
    strikes: Floats  # in units of the spot
    left: Floats  # what each leaves to be read
    roundoff: float


@inlined
def capacity_for(widest: int) -> int:
    return widest + STENCIL + 2


@inlined
def leave(work: Work, head: Head, left: Floats, entry: Lanes, which: int) -> None:
    for node in range(head.kept):
        place(tail(left, which * WINDOW + node), entry * LEFT_WORDS, widen(get(work, head.first_kept + node)))


@inlined
def roll_strikes(number: Lanes, rolls: Rolls, first: int, work: Work) -> None:
    entry = number + first
    mesh = tail(rolls.meshes, least(pick(rolls.starts, entry)))
    head = head_of(mesh)
    capacity = capacity_for(head.widest)
    rows = Strikes(
        narrow(work, pick(rolls.strikes, entry)),
        head.side,
        rolls.roundoff,
        rolls.table,
        whole_column(work, 0, capacity, HOT_COLUMNS),
        whole_column(work, 1, capacity, HOT_COLUMNS),
        whole_column(work, 2, capacity, HOT_COLUMNS),
        whole_column(work, 3, capacity, HOT_COLUMNS),
        whole_column(work, 4, capacity, HOT_COLUMNS),
    )
    later_nodes, weights, exercised = 0, -1, Nodes(1, 1)
    for k in range(head.stretches):
        stretch = stretch_of(mesh, k)
        if stretch.sources >= 0:
            cross_date(rows, stretch, later_nodes)
        if stretch.weights != weights:
            exercised = fill_costs(rows, stretch, head.rebate)
        later_nodes, weights = stretch.layers * stretch.nodes, stretch.weights
        # Theta is read from the last three slices.
        kept_steps = SECOND - NOW if k == head.stretches - 1 else 0
        for part in range(kept_steps + 1):
            take_steps(rows, stretch, exercised, stretch.steps - kept_steps if part == 0 else 1)
            if kept_steps > 0:
                leave(rows.values, head, rolls.left, entry, SECOND - part)
    leave(rows.costs, head, rolls.left, entry, COSTS)


@compiled
def roll_in_vectors(count: int, rolls: Rolls, work: Work, halt: Ints) -> None:
    for first in range(0, count, WIDTH):
        if halt[0] != 0:
            return
        roll_strikes(numbered(first, count), rolls, 0, column(work, 0))
