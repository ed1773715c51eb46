"""The sweep as array operations, one time slice of many lattices at once. NumPy and CuPy both run it."""

from typing import Any

import numpy as np

from gpu_tree._lattice.storage import BAND, COST, DOWN, SAVED, SLICES_PER_STOP, STAY, UP, VALUE
from gpu_tree._lattice.terms import left_of, pasted, right_of
from gpu_tree._lattice.timetable import segment_stops
from gpu_tree._portable import Floats, Ints, Real, Table


def step(xp: Any, left: Real, here: Real, right: Real, terms: list[Real]) -> Real:
    """One step back. This is the definition that the other sweeps are tested against."""
    down, stay, up, cost, band, penalty = terms
    waiting = down * left + stay * here + up * right - cost
    near_boundary = (band > 0.0) & (waiting > -0.5 * cost)
    exercised = xp.where(near_boundary, pasted(waiting, cost, down + up), 0.0)
    return xp.minimum(xp.where(waiting < band, exercised, waiting), penalty)


def ragged_range(counts: Ints) -> tuple[Ints, Ints]:
    """For runs of the given lengths laid end to end: the run of each place, and its position within it."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (np.cumsum(counts) - counts)[run]


def _saves(families: Table, stops: Table, segment: int) -> tuple[Ints, Ints, Ints]:
    """The lattice, step count and slot of each slice to save."""
    begin, end = segment_stops(families["first_stop"], families["stops"], families["events"], segment)
    owner, place = ragged_range(end - begin)
    passed = stops[begin[owner] + place]
    stop, j = ragged_range(passed["fresh"])
    owner, passed = owner[stop], passed[stop]
    gaps = np.where(j == 0, passed["lead"], 1)
    total = np.cumsum(gaps)
    before = (total - gaps)[np.searchsorted(owner, owner)]
    return owner, total - before, passed["slot"] + SLICES_PER_STOP - passed["fresh"] + j


def sweep_arrays(
    xp: Any,
    families: Table,
    stops: Table,
    lattices: Table,
    penalties: Floats,
    work: Real,
    segment: int,
    binomial: bool,
    halt: Ints,
) -> None:
    """Sweep each lattice to its next event or its end. `work` belongs to `xp`; the rest is on the host."""
    saver, when, slot = _saves(families, stops, segment)
    steps = np.zeros(len(lattices), np.int64)
    np.maximum.at(steps, saver, when)
    # With the longest first, the lattices still running are always a leading slice.
    order = np.argsort(-steps, kind="stable")
    lattices, steps, saver = lattices[order], steps[order], np.argsort(order)[saver]
    start, stride, width = lattices["start"], lattices["stride"], lattices["width"]
    owner, i = ragged_range(width)
    ends = np.cumsum(width)
    first = ends - width
    u, *terms = (
        work[xp.asarray(start[owner] + which * stride[owner] + i)] for which in (VALUE, DOWN, STAY, UP, COST, BAND)
    )
    terms.append(xp.asarray(penalties[order][owner]))
    left, right = (
        xp.asarray(first[owner] + np.clip(side(i, binomial), 0, width[owner] - 1)) for side in (left_of, right_of)
    )
    links = np.concatenate([lattices["lower_link"], lattices["upper_link"]])
    plain = (np.tile(first, 2) + links)[links >= 0]
    waiting, plain = xp.asarray(plain + np.tile(lattices["nodes"], 2)[links >= 0]), xp.asarray(plain)

    done = 0
    for due in np.unique(when):
        live = int(ends[np.count_nonzero(steps >= due) - 1])
        live_terms = [term[:live] for term in terms]
        while done < due and not halt[0]:
            with np.errstate(invalid="ignore", over="ignore"):
                u[:live] = step(xp, u[left[:live]], u[:live], u[right[:live]], live_terms)
            if len(plain):
                u[waiting] = u[plain]
            done += 1
        now = when == due
        run, node = ragged_range(width[saver[now]])
        which = saver[now][run]
        target = start[which] + (SAVED + slot[now][run]) * stride[which] + node
        work[xp.asarray(target)] = u[xp.asarray(first[which] + node)]
