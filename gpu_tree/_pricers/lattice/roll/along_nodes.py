"""The CPU's steps along the nodes of one row. `arrays` is their definition."""

import math

from gpu_tree._core.portable import Floats, Ints, Real, Records, compiled, inlined, portable, tail
from gpu_tree._core.simd.rows import any_lane, where
from gpu_tree._core.simd.team import load, spread, store
from gpu_tree._core.simd.team_vectors import BINOMIAL_LEFTS, BINOMIAL_RIGHTS, LANES, LEFTS, RIGHTS, shifted
from gpu_tree._pricers.accuracy.pasting import most_pasted, pasted
from gpu_tree._pricers.lattice.records import Lattice
from gpu_tree._pricers.lattice.storage import BAND, COST, DOWN, SCALE, STAY, UP, VALUE, part_of

# Node updates between looks at `halt`.
UPDATES_A_LOOK = 1 << 20


@inlined
def wait(weights: Floats, stride: int, left: Real, here: Real, right: Real) -> Real:
    """One step for the nodes whose `down` weights lie at `weights`."""
    down, stay, up = load(weights, 0), load(weights, (STAY - DOWN) * stride), load(weights, (UP - DOWN) * stride)
    return up * right + (down * left + (stay * here - load(weights, (COST - DOWN) * stride)))


@inlined
def update(weights: Floats, stride: int, left: Real, here: Real, right: Real) -> Real:
    """The same, and then the holder's choice."""
    down, up = load(weights, 0), load(weights, (UP - DOWN) * stride)
    cost, band = load(weights, (COST - DOWN) * stride), load(weights, (BAND - DOWN) * stride)
    z = wait(weights, stride, left, here, right)
    if any_lane(z < band):
        near = (z < band) & (band > 0.0) & (z > -0.5 * cost)
        if any_lane(near):
            parabola = pasted(z, cost, down + up, load(weights, (SCALE - DOWN) * stride))
            return where(near, min(parabola, most_pasted(z, cost, here, min(left, right))), where(z < band, 0.0, z))
        return where(z < band, 0.0, z)
    return z


@portable
def advance(lattice: Lattice, work: Floats, state: int, steps: int, binomial: bool) -> None:
    """Take `steps` steps back, in place."""
    u, weights, stride = part_of(lattice, work, state, VALUE), part_of(lattice, work, state, DOWN), lattice.stride
    width, ceiling = lattice.width, lattice.ceiling
    if binomial or ceiling < math.inf:
        for _ in range(steps):
            behind, here = spread(0.0), load(u, 0)
            for i in range(0, width, LANES):
                ahead = load(u, i + LANES)
                left = shifted(behind, here, BINOMIAL_LEFTS if binomial else LEFTS)
                right = shifted(here, ahead, BINOMIAL_RIGHTS if binomial else RIGHTS)
                store(u, i, min(update(tail(weights, i), stride, left, here, right), ceiling))
                behind, here = here, ahead
        return

    if lattice.acts == 0:
        for _ in range(steps):
            behind, here = spread(0.0), load(u, 0)
            for i in range(0, width, LANES):
                ahead = load(u, i + LANES)
                left, right = shifted(behind, here, LEFTS), shifted(here, ahead, RIGHTS)
                store(u, i, wait(tail(weights, i), stride, left, here, right))
                behind, here = here, ahead
        return

    # Exercised nodes at either end stay exercised until a neighbour stirs, and are skipped until then.
    band, low, high = part_of(lattice, work, state, BAND), 0, lattice.nodes
    while low < high and steps > 1 and u[low] == 0.0 and band[low] >= 0.0:
        low += 1
    while low < high and steps > 1 and u[high - 1] == 0.0 and band[high - 1] >= 0.0:
        high -= 1
    low, high = low & -LANES, (high + LANES - 1) & -LANES
    for _ in range(steps):
        if low > 0 and u[low] != 0.0:
            low -= LANES
        if high < width and u[high - 1] != 0.0:
            high += LANES
        behind, here, i = spread(0.0), load(u, low), low
        while i < high:
            ahead = load(u, i + LANES)
            store(
                u, i, update(tail(weights, i), stride, shifted(behind, here, LEFTS), here, shifted(here, ahead, RIGHTS))
            )
            behind, here, i = here, ahead, i + LANES


@portable
def take_pending(lattice: Lattice, work: Floats, binomial: bool, halt: Ints) -> None:
    """Another thread may set `halt[0]`."""
    while lattice.pending > 0 and halt[0] == 0:
        steps = lattice.pending
        if steps * lattice.width * lattice.states > UPDATES_A_LOOK:
            steps = min(UPDATES_A_LOOK // (lattice.width * lattice.states) + 1, steps)
        for state in range(lattice.states):
            advance(lattice, work, state, steps, binomial)
        lattice.pending -= steps


@compiled
def sweep_simd(lattices: Records[Lattice], work: Floats, binomial: bool, halt: Ints) -> None:
    for f in range(len(lattices)):
        take_pending(lattices[f], tail(work, 0), binomial, halt)
