"""The host's part of a round: write down the meshes that are wanted, and read the rows off what was rolled on them."""

from typing import NamedTuple

from gpu_tree._core.portable import Floats, Ints, Real, compiled, inlined, tail
from gpu_tree._pricers.general.stages import longest, read, start_sweep
from gpu_tree._pricers.mesh.building import Pages, build_mesh
from gpu_tree._pricers.mesh.layout import (
    ACTING,
    COSTS,
    HEAD_WORDS,
    LEFT_WORDS,
    NEXT,
    NOW,
    SECOND,
    STRETCH_WORDS,
    WINDOW,
    head_of,
    stretch_of,
)
from gpu_tree._pricers.records import BUMP_RATE, NO_BUMP, OPEN, Chunk
from gpu_tree._pricers.rules.payoff import size
from gpu_tree._pricers.stepper.storage import SAVED_COST, SAVED_SLICES

# What the general lattice reads one row from: see `stepper.storage`.
SAVED_WORDS = (SAVED_SLICES + 2) * WINDOW


class Round(NamedTuple):
    """One sweep of some groups."""

    groups: Ints
    resolution: int
    bump: int
    lanes: int  # each mesh's entries are padded to a multiple of this
    meshes: Floats
    table: Floats
    windows: Floats  # for each group, room for what a row is read from
    rows: Ints  # for each entry; -1 if it is padding
    starts: Floats
    strikes: Floats


@inlined
def mesh_words(segments: Real) -> Real:
    return HEAD_WORDS + segments * STRETCH_WORDS


@compiled
def build_meshes(chunk: Chunk, round: Round, work: Floats) -> tuple[int, int, int]:
    """Returns the count of entries, the table's words, and the most nodes."""
    entries, used, start, widest = 0, 0, 0, 0
    for k in range(len(round.groups)):
        f = round.groups[k]
        c, group, lattice = longest(chunk, f), chunk.groups[f], chunk.lattices[f]
        if not start_sweep(c, group, lattice, round.resolution, round.bump):
            continue
        pages = Pages(tail(round.meshes, start), tail(round.table, 0), used)
        used = build_mesh(chunk, f, tail(work, 0), pages, tail(round.windows, k * SAVED_WORDS))
        lattice.sweeps += 1
        if lattice.outcome != OPEN:
            continue
        for r in range(group.first_row, group.first_row + group.rows):
            settled = NO_BUMP < round.bump <= BUMP_RATE and chunk.readings[r].bumps_settled == 1
            if chunk.results[r].outcome == OPEN and not settled:
                round.rows[entries], round.starts[entries] = r, start
                round.strikes[entries] = chunk.contracts[r].strike / size(c)
                entries += 1
        while entries % round.lanes != 0:
            round.rows[entries], round.starts[entries], round.strikes[entries] = -1, start, round.strikes[entries - 1]
            entries += 1
        widest, start = max(widest, head_of(pages.mesh).widest), start + mesh_words(lattice.plan.segments)
    return entries, used, widest


@inlined
def fill_window(chunk: Chunk, f: int, mesh: Floats, left: Floats, window: Floats) -> None:
    """From what one strike has left."""
    head, lattice, unit = head_of(mesh), chunk.lattices[f], size(longest(chunk, f))
    today = stretch_of(mesh, head.stretches - 1)
    acts = today.holder == ACTING and today.layers == 1
    for i in range(head.kept):
        now, following, second = left[NOW * WINDOW + i], left[NEXT * WINDOW + i], left[SECOND * WINDOW + i]
        window[SAVED_COST * WINDOW + i] = unit * max(left[COSTS * WINDOW + i], 0.0) * acts
        window[SAVED_SLICES * WINDOW + i] = unit * now
        window[(SAVED_SLICES + 1) * WINDOW + i] = unit * (1.5 * now - 2.0 * following + 0.5 * second) / lattice.step


@compiled
def read_rows(chunk: Chunk, round: Round, entries: int, left: Floats) -> None:
    entry = 0
    for k in range(len(round.groups)):
        f, window = round.groups[k], tail(round.windows, k * SAVED_WORDS)
        for r in range(chunk.groups[f].first_row, chunk.groups[f].first_row + chunk.groups[f].rows):
            while entry < entries and round.rows[entry] < r:
                entry += 1
            if entry < entries and round.rows[entry] == r:
                mesh = tail(round.meshes, int(round.starts[entry]))
                fill_window(chunk, f, mesh, tail(left, entry * LEFT_WORDS), window)
            read(chunk, window, r)
