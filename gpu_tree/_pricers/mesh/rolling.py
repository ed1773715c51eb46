"""Roll some strikes back on their mesh, from maturity to today."""

from typing import NamedTuple

from gpu_tree._core.portable import Floats, compiled, inlined, tail
from gpu_tree._core.simd.row_vectors import WIDTH, numbered
from gpu_tree._core.simd.rows import (
    Common,
    Lanes,
    Work,
    column,
    get,
    least,
    most,
    narrow,
    pick,
    place,
    whole_column,
    widen,
)
from gpu_tree._pricers.mesh.dates import Strikes, cross_date
from gpu_tree._pricers.mesh.layout import (
    STENCIL,
    WINDOW,
    Head,
    Stretch,
    gaps_of,
    head_of,
    stretch_of,
)
from gpu_tree._pricers.mesh.steps import Nodes, fill_costs, stepped_in_registers, take_steps

# The first two of a row's columns are those that every step uses.
HOT_COLUMNS, COLUMNS = 2, 5


class Rolls(NamedTuple):
    """Some meshes, and an entry for each strike to roll. The entries of a vector or a warp are on one mesh."""

    meshes: Floats
    table: Common
    starts: Floats  # of each entry's mesh
    strikes: Floats  # in units of the spot
    slices: Floats  # how many each wants
    left: Floats  # what each leaves to be read,
    left_words: int  # in so much room
    roundoff: float


@inlined
def capacity_for(widest: int) -> int:
    return widest + STENCIL + 2


@inlined
def leave(work: Work, head: Head, rolls: Rolls, entry: Lanes, window: int) -> None:
    start = entry * rolls.left_words
    for node in range(head.kept):
        place(tail(rolls.left, window * WINDOW + node), start, widen(get(work, head.first_kept + node)))


@inlined
def step_back(rows: Strikes, stretch: Stretch, exercised: Nodes, steps: int) -> None:
    if not stepped_in_registers(rows, stretch, exercised, steps):
        take_steps(rows, stretch, exercised, steps)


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
    later_nodes, weights, exercised, gaps = 0, -1, Nodes(1, 1), gaps_of(mesh, head.stretches)
    for k in range(head.stretches):
        stretch = stretch_of(mesh, k)
        if stretch.sources >= 0:
            cross_date(rows, stretch, later_nodes)
        if stretch.weights != weights:
            exercised = fill_costs(rows, stretch, head.rebate)
        later_nodes, weights = stretch.layers * stretch.nodes, stretch.weights
        if k < head.stretches - 1:
            step_back(rows, stretch, exercised, stretch.steps)
        else:
            for passed in range(most(pick(rolls.slices, entry))):
                step_back(rows, stretch, exercised, int(gaps[passed]))
                leave(rows.values, head, rolls, entry, 1 + passed)
    leave(rows.costs, head, rolls, entry, 0)


@compiled
def roll_in_vectors(begin: int, end: int, rolls: Rolls, work: Work) -> None:
    for first in range(begin, end, WIDTH):
        roll_strikes(numbered(first, end), rolls, 0, column(work, 0))
