"""Where a lattice's arrays lie: columns of `stride` numbers each, from `start` in one work array.

A sweep carries the time value u = value - payoff. One step back is

    z = down * u[left] + stay * u + up * u[right] - cost

followed by the holder's choice where z < band, and the writer's where z > penalty.
"""

from gpu_tree._portable import Floats, Real, inlined, portable, tail
from gpu_tree._records import Lattice

NODE, DOWN, STAY, UP, COST, BAND, VALUE, SPARE, SECOND_SPARE, SAVED = 0, 1, 2, 3, 4, 5, 6, 7, 8, 9
SLICES_PER_STOP = 3
# Columns start on a cache line, and end in at least this many zeros for vector loads to run into.
PADDING = 8


@inlined
def column(lattice: Lattice, which: int) -> int:
    return lattice.start + which * lattice.stride


@inlined
def part(lattice: Lattice, work: Floats, which: int) -> Floats:
    return tail(work, column(lattice, which))


@inlined
def stride_for(width: Real) -> Real:
    return (width + (2 * PADDING - 1)) & -PADDING


@inlined
def words_for(width: Real, read_outs: Real) -> Real:
    return stride_for(width) * (SAVED + SLICES_PER_STOP * read_outs)


@portable
def claim(lattice: Lattice, work: Floats, start: int, nodes: int, width: int) -> None:
    lattice.start, lattice.nodes, lattice.width = start, nodes, width
    lattice.stride = stride_for(width)
    lattice.lower_link, lattice.upper_link = -1, -1
    for which in range(DOWN, SPARE):
        for i in range(column(lattice, which) + width, column(lattice, which + 1)):
            work[i] = 0.0
