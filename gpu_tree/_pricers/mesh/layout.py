"""How a mesh is written down: a list of `Stretch`es, from maturity back to today, that point into one table.

After the list come the counts of steps from each slice that is left to the next.

Prices in the table are in units of the spot. A knock-in has two layers of nodes, one after the other: the plain option,
and the one that still waits. Nodes are counted from 1, so that each has a neighbour on both sides.
"""

from typing import NamedTuple

from gpu_tree._core.portable import Floats, inlined, tail

# Each node in a stretch. DECAY is 1 less the three weights, and LOSS is the spot less its discounted mean after a step.
# MOVING and SCALE are for `pasted`.
SPOT, DOWN, UP, DECAY, LOSS, MOVING, SCALE, NODE_WORDS = range(8)
# With this for MOVING and a SCALE of 0, the exercise boundary is left on the nodes.
NO_PARABOLA = 1e30

# Each node's value just before a date is CONSTANT plus a sum over six nodes from FIRST, as they are just after it. At
# maturity the first weight is that of the payoff. Then, if FREE, the holder may take the payoff instead. JOINED says
# that no level lies between the node and the one below.
STENCIL = 6
FIRST, CONSTANT, FREE, JOINED, WEIGHTS = range(5)
SOURCE_WORDS = WEIGHTS + STENCIL

# A level makes a jump or a kink. Each side of it has a source, with weights for the slope and the curvature too. Its
# JOINED is 0 if that side is a fixed node. Four nodes from TARGET then get some of each of the three jumps.
SIDE_WORDS = WEIGHTS + 3 * STENCIL
LEVEL, TARGET, RESPONSES = range(3)
SIDES = RESPONSES + 3 * 4
LEVEL_WORDS = SIDES + 2 * SIDE_WORDS
MOST_LEVELS = 16

# A strike leaves windows of nodes to be read: the cost of waiting, and then its time value on some slices of the last
# stretch. Each maturity is read from three running.
WINDOW, SLICES_READ = 16, 3
MOST_MATURITIES = 16

# All through a stretch the holder may not exercise, or may but gains only at a barrier, or may gain anywhere.
BOUND, INDIFFERENT, ACTING = range(3)


class Head(NamedTuple):
    stretches: int
    side: float
    rebate: float
    first_kept: int  # the nodes that are read
    kept: int
    widest: int  # the most nodes in any stretch


class Stretch(NamedTuple):
    nodes: int  # in each layer
    layers: int
    steps: int
    compensated: int  # whether each step makes up for the rounding of the one before
    weights: int  # where its nodes start in the table. It shares them with the stretch before if nothing has changed.
    holder: int  # BOUND, INDIFFERENT or ACTING
    low_wall: int  # whether a knock-out lies on each end
    high_wall: int
    lower_link: int  # the nodes at which a knock-in becomes the plain option, or 0
    upper_link: int
    # The date or the change of nodes at its end.
    sources: int  # where they start in the table, or -1 if nothing happens
    levels: int  # how many follow those
    kinks: int  # whether exercise on that date can make a kink


HEAD_WORDS, STRETCH_WORDS = len(Head._fields), len(Stretch._fields)


@inlined
def head_of(mesh: Floats) -> Head:
    return Head(int(mesh[0]), mesh[1], mesh[2], int(mesh[3]), int(mesh[4]), int(mesh[5]))


@inlined
def write_head(mesh: Floats, head: Head) -> None:
    mesh[0], mesh[1], mesh[2] = head.stretches, head.side, head.rebate
    mesh[3], mesh[4], mesh[5] = head.first_kept, head.kept, head.widest


@inlined
def stretch_of(mesh: Floats, number: int) -> Stretch:
    s = tail(mesh, HEAD_WORDS + number * STRETCH_WORDS)
    return Stretch(
        int(s[0]),
        int(s[1]),
        int(s[2]),
        int(s[3]),
        int(s[4]),
        int(s[5]),
        int(s[6]),
        int(s[7]),
        int(s[8]),
        int(s[9]),
        int(s[10]),
        int(s[11]),
        int(s[12]),
    )


@inlined
def gaps_of(mesh: Floats, stretches: int) -> Floats:
    return tail(mesh, HEAD_WORDS + stretches * STRETCH_WORDS)


@inlined
def write_stretch(mesh: Floats, number: int, stretch: Stretch) -> None:
    for field in range(STRETCH_WORDS):
        mesh[HEAD_WORDS + number * STRETCH_WORDS + field] = stretch[field]
