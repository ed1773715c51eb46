"""The tuned CPU sweep. `arrays` is its definition."""

import math

from gpu_tree._lattice.storage import BAND, COST, DOWN, SAVED, SLICES_PER_STOP, STAY, UP, VALUE, column
from gpu_tree._lattice.terms import pasted
from gpu_tree._lattice.timetable import segment_stops
from gpu_tree._portable import Floats, Ints, Real, Records, compiled, inlined, portable
from gpu_tree._records import OPEN, Contract, Family, Lattice, Stop
from gpu_tree._sweep.lanes import (
    LANES,
    any_less,
    binomial_lefts,
    binomial_rights,
    lefts,
    load,
    multiply_add,
    rights,
    spread,
    store,
    where_less,
)

# Steps between looks at `halt`.
STEPS_A_LOOK = 512


@inlined
def update(work: Floats, at: int, stride: int, left: Real, here: Real, right: Real) -> Real:
    """One step, and the holder's choice, for the nodes whose `down` weights lie at `at`."""
    down, stay, up = load(work, at), load(work, at + (STAY - DOWN) * stride), load(work, at + (UP - DOWN) * stride)
    cost, band = load(work, at + (COST - DOWN) * stride), load(work, at + (BAND - DOWN) * stride)
    z = multiply_add(up, right, multiply_add(down, left, multiply_add(stay, here, -0.0 - cost)))
    if any_less(z, band):
        near = where_less(0.0, band, where_less(-0.5 * cost, z, pasted(z, cost, down + up), 0.0), 0.0)
        z = where_less(z, band, near, z)
    return z


@portable
def advance(lattice: Lattice, work: Floats, steps: int, penalty: float, binomial: bool) -> None:
    """Take `steps` steps back, in place."""
    u, weights, stride = column(lattice, VALUE), column(lattice, DOWN), lattice.stride
    width, nodes, lower_link, upper_link = lattice.width, lattice.nodes, lattice.lower_link, lattice.upper_link
    if width > nodes or penalty < math.inf:
        for _ in range(steps):
            behind, here = spread(0.0), load(work, u)
            for i in range(0, width, LANES):
                ahead = load(work, u + i + LANES)
                left = binomial_lefts(behind, here) if binomial else lefts(behind, here)
                right = binomial_rights(here, ahead) if binomial else rights(here, ahead)
                z = update(work, weights + i, stride, left, here, right)
                store(work, u + i, where_less(penalty, z, penalty, z))
                behind, here = here, ahead
            if lower_link >= 0:
                work[u + nodes + lower_link] = work[u + lower_link]
            if upper_link >= 0:
                work[u + nodes + upper_link] = work[u + upper_link]
        return

    # Exercised nodes at either end stay exercised until a neighbour stirs, and are skipped until then.
    cost, band = column(lattice, COST), column(lattice, BAND)
    low, high = 0, width
    while low < high and work[u + low] == 0.0 and work[cost + low] >= 0.0 and work[band + low] >= 0.0:
        low += 1
    while low < high and work[u + high - 1] == 0.0 and work[cost + high - 1] >= 0.0 and work[band + high - 1] >= 0.0:
        high -= 1
    low, high = low // LANES * LANES, (high + LANES - 1) // LANES * LANES
    for _ in range(steps):
        if low > 0 and work[u + low] != 0.0:
            low -= LANES
        if high < width and work[u + high - 1] != 0.0:
            high += LANES
        behind, here, i = spread(0.0), load(work, u + low), low
        while i < high:
            ahead = load(work, u + i + LANES)
            store(work, u + i, update(work, weights + i, stride, lefts(behind, here), here, rights(here, ahead)))
            behind, here, i = here, ahead, i + LANES


@compiled
def sweep_segment(
    contracts: Records[Contract],
    families: Records[Family],
    stops: Records[Stop],
    lattices: Records[Lattice],
    work: Floats,
    chosen: Ints,
    segment: int,
    binomial: bool,
    halt: Ints,
) -> None:
    """Sweep the chosen lattices up to their next event, or to the end. Another thread may set `halt[0]`."""
    for f in chosen:
        family, lattice = families[f], lattices[f]
        if lattice.outcome != OPEN:
            continue
        begin, end = segment_stops(family.first_stop, family.stops, family.events, segment)
        u = column(lattice, VALUE)
        for k in range(begin, end):
            stop = stops[k]
            for j in range(stop.fresh):
                steps = stop.lead if j == 0 else 1
                while steps > 0 and halt[0] == 0:
                    advance(lattice, work, min(steps, STEPS_A_LOOK), contracts[family.first_row].penalty, binomial)
                    steps -= STEPS_A_LOOK
                saved = column(lattice, SAVED + stop.slot + SLICES_PER_STOP - stop.fresh + j)
                for i in range(0, lattice.width, LANES):
                    store(work, saved + i, load(work, u + i))
