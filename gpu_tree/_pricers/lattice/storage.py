"""Where a lattice's arrays lie: columns of `stride` numbers each, from `start` in one work array.

A sweep carries the time value u = value - floor, where the floor is what the holder can take at once. One step back is

    z = down * u[left] + stay * u + up * u[right] - cost

followed by the holder's choice where z < band.
"""

from typing import NamedTuple

from gpu_tree._core.portable import SCRATCH_LENGTH, Floats, Real, inlined, tail
from gpu_tree._core.simd.team import rows_in
from gpu_tree._pricers.lattice.records import Lattice

# A value between nodes comes from a polynomial through so many.
STENCIL = SCRATCH_LENGTH
# GAIN is what a party gains by acting.
NODE, GAIN, SPARE = range(3)
# Each state has these. SCALE is a factor of `pasted` that would cost a division at each step. CORRECTION is what a
# date's kinks add to the value, and SOURCE what random events pay in a step.
DOWN, STAY, UP, COST, BAND, SCALE, VALUE, FLOOR, CORRECTION, SOURCE, STEPPED_COLUMNS = range(3, 14)
STATE_COLUMNS = STEPPED_COLUMNS - DOWN
# The coefficients at the nodes. SLOPED is 0 near a jump, where their slopes mean nothing, and else 1.
DRIFT, VARIANCE, SLOPED = range(STEPPED_COLUMNS, STEPPED_COLUMNS + 3)
# A date: see `layout.dates`. The other states' columns come after these.
OLD_NODE, DROPPED_NODE, JOINED, LEVEL, FIRST, WEIGHTS = range(SLOPED + 1, SLOPED + 7)
COLUMNS = WEIGHTS + STENCIL
# Between dates, these take the room of columns that are idle. That keeps a lattice small enough for a GPU's shared
# memory.
MEAN_VOLATILITY, SLOWNESS, SHARE, OWN_DRIFT = OLD_NODE, DROPPED_NODE, OLD_NODE, DROPPED_NODE
TWO_STEPS_BACK, ONE_STEP_BACK = CORRECTION, SPARE
# What is saved for the rows to read: the nodes, the floor, the cost of waiting where a right is open, and then for each
# maturity the time value and its rate of change.
SAVED_NODE, SAVED_FLOOR, SAVED_COST, SAVED_SLICES = range(4)
# A slice is padded to a multiple of this, and a column has as many places more on each side for loads to run into.
PADDING = 8
# Nodes that are saved on each side of the spots.
MARGIN = 7
# The points at which a date's value is found on the two sides of a level.
PROBES = 6


class Sheet(NamedTuple):
    """The columns of values of one row, or on a CPU's mesh of a vector of rows."""

    values: Floats
    cash: Floats  # of each clause, by its number
    per_unit: float  # a mesh's values are in a unit that float32 can hold


@inlined
def padded(count: Real) -> Real:
    return (count + (PADDING - 1)) & -PADDING


@inlined
def stride_for(width: Real) -> Real:
    return width + PADDING


@inlined
def words_in(columns: Real, width: Real) -> Real:
    return stride_for(width) * columns + PADDING


@inlined
def working_words(width: Real, states: Real) -> Real:
    return words_in(COLUMNS + (states - 1) * STATE_COLUMNS, width)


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
def state_shift(state: Real) -> Real:
    """How many columns this state's lie beyond those of state 0."""
    return state * STATE_COLUMNS + (state > 0) * (COLUMNS - STEPPED_COLUMNS)


@inlined
def part_of(lattice: Lattice, work: Floats, state: int, which: int) -> Floats:
    return part(lattice, work, which + state_shift(state))


@inlined
def sheets_in(lattice: Lattice, first: Sheet) -> int:
    return (lattice.slots + rows_in(first.values) - 1) // rows_in(first.values) if rows_in(first.values) > 1 else 1


@inlined
def sheet_at(lattice: Lattice, first: Sheet, number: int) -> Sheet:
    return Sheet(tail(first.values, number * lattice.sheet), tail(first.cash, number * lattice.sheet), first.per_unit)


@inlined
def saved_part(lattice: Lattice, saved: Floats, slot: int, which: int) -> Floats:
    return tail(saved, lattice.saved + (which * lattice.slots + slot) * lattice.saved_stride)


@inlined
def left_of(i: Real, binomial: bool) -> Real:
    """The binomial keeps two values at a node: at 2k after a move down, and at 2k + 1 after one up."""
    return i // 2 * 2 - 2 if binomial else i - 1


@inlined
def right_of(i: Real, binomial: bool) -> Real:
    return i // 2 * 2 + 3 if binomial else i + 1
