"""Where a lattice's arrays lie: columns of `stride` numbers each, from `start` in one work array.

A sweep carries the time value u = value - payoff. One step back is

    z = down * u[left] + stay * u + up * u[right] - cost

followed by the holder's choice where z < band, and the writer's where z > penalty.
"""

from gpu_tree._core.portable import Floats, Real, inlined, tail
from gpu_tree._pricers.records import Lattice

# SCALE is a factor of `pasted` that would cost a division at each step.
NODE, PAYOFF, DOWN, STAY, UP, COST, BAND, SCALE, VALUE = range(9)
# The coefficients at the nodes. SLOPED is 0 near a jump, where their slopes mean nothing, and else 1.
DRIFT, VARIANCE, SLOPED = range(9, 12)
# During an event: the nodes and values just after it, and the time value of holding on through it.
OLD_NODE, OLD_VALUE, CONTINUATION, COLUMNS = range(12, 16)
# Short-lived columns, which take the room of others that are idle at the time. That keeps a lattice small enough for
# a GPU's shared memory. While an event interpolates, no weights or values are in use; the differences take five.
DIFFERENCES, SCALED_NODE, DROPPED_NODE = DOWN, SCALE, VALUE
# Between events, the nodes and values from before the last one are not in use.
MEAN_VOLATILITY, SLOWNESS = OLD_NODE, OLD_VALUE
TWO_STEPS_BACK, ONE_STEP_BACK = OLD_NODE, OLD_VALUE
# What is saved for the rows to read: the nodes, their cost where exercise is open to the holder, and then for each
# maturity the time value and its rate of change.
SAVED_NODE, SAVED_COST, SAVED_SLICES = range(3)
# A slice is padded to a multiple of this, and a column has as many places more on each side for loads to run into.
PADDING = 8
# Nodes that are saved on each side of the spots.
MARGIN = 7
# Added at each step, so that far tails never decay into slow denormal numbers.
TRICKLE = 1e-200


@inlined
def padded(count: Real) -> Real:
    return (count + (PADDING - 1)) & -PADDING


@inlined
def stride_for(width: Real) -> Real:
    return width + PADDING


@inlined
def working_words(width: Real) -> Real:
    return stride_for(width) * COLUMNS + PADDING


@inlined
def saved_stride(width: Real, one_spot: Real) -> Real:
    return width + one_spot * (2 * PADDING - width)


@inlined
def saved_words(width: Real, one_spot: Real, maturities: Real) -> Real:
    return saved_stride(width, one_spot) * (SAVED_SLICES + 2 * maturities)


@inlined
def part(lattice: Lattice, work: Floats, which: int) -> Floats:
    return tail(work, lattice.start + PADDING + which * lattice.stride)


@inlined
def saved_part(lattice: Lattice, saved: Floats, which: int) -> Floats:
    return tail(saved, lattice.saved + which * lattice.saved_stride)
