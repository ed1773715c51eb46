"""What is kept for each row between kernels, and what all the rows of a round share."""

from typing import NamedTuple

from gpu_tree._core.portable import Floats, inlined, tail
from gpu_tree._core.simd.named import Cells, Named
from gpu_tree._core.simd.rows import Lanes
from gpu_tree._pricers.packing.batch import Batch

# How a lattice's nodes are spaced: evenly in the log of the spot, or in a power of it.
EVEN, POWER, SPACINGS = range(3)
# The cells in a deviation, on each lattice in turn. A lattice's `rung` is its place here.
RESOLUTIONS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48)
RUNGS = len(RESOLUTIONS)
# The turn of a row that wants no more lattices.
NO_TURN = 2 * SPACINGS * RUNGS

# No lattice has more cells than this at resolution 1.
MOST_WIDTH = 160.0
# A column of nodes has room for one beyond each end, and for rounding outwards.
SPARE_NODES = 12


class Plan(Named):
    """What all of a row's lattices have in common. Distances are from the strike."""

    sort_key: Lanes  # see `neighbours`
    spot_distance: Lanes
    window: Lanes  # the distances that the lattice is read at start here,
    window_width: Lanes  # and go on for this far
    sigma: Lanes  # the row's, as a lognormal one at the strike
    variance: Lanes  # up to maturity, over sigma squared. With no curve, that is the maturity.
    last_period: Lanes
    reach: Lanes  # of the nodes, in deviations
    rise: Lanes  # the most
    fall: Lanes  # and the least that the drift adds to the log of the spot in a year
    kept: Lanes  # the share of the spot that all the proportional dividends leave,
    paid: Lanes  # and the sum of the cash ones
    first_exposed: Lanes  # see `pillars.Exposure`
    last_exposed: Lanes
    deepest: Lanes
    low_cap: Lanes  # no node is needed beyond these two distances
    high_cap: Lanes
    straight: Lanes  # 1 if each leg needs nodes only near the strike: see `grid.near_strike`
    width: Lanes  # a bound on the cells at resolution 1
    rule: Lanes  # see `controller`
    order: Lanes
    least_resolution: Lanes  # at which it may stop
    stillness: Lanes  # how much more its exercise boundary errs for standing still
    coarseness: Lanes  # what two lattices may both miss, times the fourth power of the resolution


class Progress(Named):
    """What changes from lattice to lattice."""

    turn: Lanes  # the round that the row waits for: see `turn_for`
    lattices: Lanes  # how many it has had
    price_settled: Lanes
    change: Lanes  # of the time value: see `History`
    shift: Lanes
    best: Lanes


class Earlier(Named):
    """One quantity of a row."""

    value: Lanes  # on the lattice before


PLAN_FIELDS = len(Plan.FIELDS)
ROW_FIELDS = PLAN_FIELDS + len(Progress.FIELDS)


class Round(NamedTuple):
    """Some lattices of one spacing and resolution, which are swept together, and the rows that read them."""

    spacing: int
    rung: int
    resolution: int
    lattices: int
    bumped: int  # the first so many lattices are swept again with other sigmas
    roundoff: float  # of the sweep's numbers
    owners: Floats  # for each lattice, a row whose plan it follows
    rows: Floats  # the rows that read them,
    slots: Floats  # and which lattice each one reads
    saved: Floats  # what the sweeps leave to be read: see `saving`


def state_words(count: int, quantities: int) -> int:
    return (ROW_FIELDS + quantities) * count


@inlined
def plan_of(batch: Batch, row: Lanes) -> Plan:
    return Plan(Cells(tail(batch.state, 0), batch.rows, row))


@inlined
def progress_of(batch: Batch, row: Lanes) -> Progress:
    return Progress(Cells(tail(batch.state, PLAN_FIELDS * batch.rows), batch.rows, row))


@inlined
def earlier_of(batch: Batch, row: Lanes, quantity: int) -> Earlier:
    return Earlier(Cells(tail(batch.state, (ROW_FIELDS + quantity) * batch.rows), batch.rows, row))


@inlined
def turn_for(spacing: Lanes, rung: Lanes) -> Lanes:
    """Rounds go by spacing, and then from coarse to fine. A row that wants no bumped sweeps has the turn after this."""
    return 2.0 * (spacing * RUNGS + rung)
