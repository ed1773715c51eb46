"""The host's part of a round: write down the meshes that are wanted, and read the rows off what was rolled on them."""

import math
from typing import NamedTuple

from gpu_tree._core.portable import Floats, Ints, Real, compiled, inlined, tail
from gpu_tree._pricers.general.stages import longest, read, start_sweep
from gpu_tree._pricers.mesh.building import Pages, build_mesh
from gpu_tree._pricers.mesh.layout import (
    ACTING,
    HEAD_WORDS,
    MOST_MATURITIES,
    SLICES_READ,
    STRETCH_WORDS,
    WINDOW,
    gaps_of,
    head_of,
    stretch_of,
)
from gpu_tree._pricers.records import BUMP_RATE, NO_BUMP, OPEN, Chunk
from gpu_tree._pricers.rules.payoff import size
from gpu_tree._pricers.stepper.storage import SAVED_COST, SAVED_SLICES

# What the general lattice reads a group's rows from: see `stepper.storage`.
SAVED_WORDS = (SAVED_SLICES + 2 * MOST_MATURITIES) * WINDOW


class Entries(NamedTuple):
    """The strikes to roll: see `Rolls`."""

    starts: Floats
    strikes: Floats
    slices: Floats


class Places(NamedTuple):
    """Where the chunk's rows are read."""

    by_strike: Ints  # the rows of each group, in that order
    entry: Ints  # for each row, or -1
    last_slice: Ints  # for each maturity: the first slice at or past it,
    overshoot: Floats  # and by what share of a step


class Round(NamedTuple):
    """One sweep of some groups."""

    groups: Ints
    resolution: int
    bump: int
    lanes: int  # each mesh's entries are padded to a multiple of this
    meshes: Floats
    table: Floats
    windows: Floats  # for each group, room for what a row is read from
    entries: Entries
    places: Places


@inlined
def mesh_words(segments: Real, maturities: Real) -> Real:
    return HEAD_WORDS + segments * STRETCH_WORDS + SLICES_READ * maturities


@inlined
def choose_slices(chunk: Chunk, f: int, gaps: Floats, places: Places) -> None:
    """Where nothing changes with time, a shorter maturity is a slice on the way."""
    group, lattice = chunk.groups[f], chunk.lattices[f]
    last_segment = chunk.segments[group.first_segment + lattice.plan.segments - 1]
    earlier, slices, taken = longest(chunk, f).maturity - last_segment.duration, 0, -1
    for k in range(group.first_maturity, group.first_maturity + group.maturities):
        exact = 1.0 * lattice.steps
        if group.maturities > 1:
            exact = min((chunk.maturities[k] - earlier) / lattice.step, exact)
        due = max(math.ceil(exact - 1e-7), SLICES_READ - 1)
        for step in range(max(due + 1 - SLICES_READ, taken + 1), due + 1):
            gaps[slices], slices, taken = step - max(taken, 0), slices + 1, step
        places.last_slice[k], places.overshoot[k] = slices - 1, due - exact


@inlined
def add_entries(chunk: Chunk, f: int, round: Round, start: int, first: int) -> int:
    """One for each strike that some row wants rolled, from `first` on. Returns where they end."""
    group, entries, places, end = chunk.groups[f], round.entries, round.places, first
    for at in range(group.first_row, group.first_row + group.rows):
        r = places.by_strike[at]
        settled = NO_BUMP < round.bump <= BUMP_RATE and chunk.readings[r].bumps_settled == 1
        if chunk.results[r].outcome == OPEN and not settled:
            strike = chunk.contracts[r].strike / size(longest(chunk, f))
            if end == first or strike != entries.strikes[end - 1]:
                entries.starts[end], entries.strikes[end], entries.slices[end] = start, strike, 0.0
                end += 1
            wanted = places.last_slice[group.first_maturity + chunk.rows[r].maturity] + 1.0
            places.entry[r], entries.slices[end - 1] = end - 1, max(entries.slices[end - 1], wanted)
    while end % round.lanes != 0:
        entries.starts[end], entries.strikes[end], entries.slices[end] = start, entries.strikes[end - 1], 0.0
        end += 1
    return end


@compiled
def build_meshes(chunk: Chunk, round: Round, work: Floats) -> tuple[int, int, int]:
    """Returns the count of entries, the table's words, and the most nodes."""
    entries, used, start, widest = 0, 0, 0, 0
    for k in range(len(round.groups)):
        f = round.groups[k]
        c, group, lattice = longest(chunk, f), chunk.groups[f], chunk.lattices[f]
        for r in range(group.first_row, group.first_row + group.rows):
            round.places.entry[r] = -1
        if not start_sweep(c, group, lattice, round.resolution, round.bump):
            continue
        pages = Pages(tail(round.meshes, start), tail(round.table, 0), used)
        used = build_mesh(chunk, f, tail(work, 0), pages, tail(round.windows, k * SAVED_WORDS))
        lattice.sweeps += 1
        if lattice.outcome != OPEN:
            continue
        choose_slices(chunk, f, gaps_of(pages.mesh, lattice.plan.segments), round.places)
        entries, widest = add_entries(chunk, f, round, start, entries), max(widest, head_of(pages.mesh).widest)
        start += mesh_words(lattice.plan.segments, group.maturities)
    return entries, used, widest


@inlined
def fill_window(chunk: Chunk, r: int, round: Round, left: Floats, window: Floats) -> None:
    """From what the row's strike has left. A parabola through three slices gives its maturity, and its theta."""
    row, mesh = chunk.rows[r], tail(round.meshes, int(round.entries.starts[round.places.entry[r]]))
    head, unit, k = (
        head_of(mesh),
        size(longest(chunk, row.group)),
        chunk.groups[row.group].first_maturity + row.maturity,
    )
    today, back, per_step = (
        stretch_of(mesh, head.stretches - 1),
        round.places.overshoot[k],
        unit / chunk.lattices[row.group].step,
    )
    acts = today.holder == ACTING and today.layers == 1
    slices = tail(left, (2 + round.places.last_slice[k] - SLICES_READ) * WINDOW)
    values = tail(window, (SAVED_SLICES + 2 * row.maturity) * WINDOW)
    for i in range(head.kept):
        early, middle, last = slices[i], slices[WINDOW + i], slices[2 * WINDOW + i]
        rise, bend = last - middle, last - 2.0 * middle + early
        window[SAVED_COST * WINDOW + i] = unit * max(left[i], 0.0) * acts
        values[i] = unit * (last - back * rise + 0.5 * back * (back - 1.0) * bend)
        values[WINDOW + i] = (rise + (0.5 - back) * bend) * per_step


@compiled
def read_rows(chunk: Chunk, round: Round, left: Floats, left_words: int) -> None:
    for k in range(len(round.groups)):
        group, window = chunk.groups[round.groups[k]], tail(round.windows, k * SAVED_WORDS)
        for r in range(group.first_row, group.first_row + group.rows):
            if round.places.entry[r] >= 0:
                fill_window(chunk, r, round, tail(left, round.places.entry[r] * left_words), window)
            read(chunk, window, r)
