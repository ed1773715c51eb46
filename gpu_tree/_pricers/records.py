"""The records that the tree pricers pack a book into and pass between stages, on the host and the device alike."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_tree._core.portable import Floats, Ints, Record, Records, Table
from gpu_tree._market.periods import Period

ADAPTIVE, TRINOMIAL, BINOMIAL = range(3)
SCHEMES = {"adaptive": ADAPTIVE, "trinomial": TRINOMIAL, "binomial": BINOMIAL}

# What has become of a row.
OPEN, PRICED, WORK_LIMIT, TOO_FEW_STEPS, TOO_LARGE, OVERFLOW, UNDEFINED, ROUNDING, ROUGH_GREEKS = range(9)

# The price meets `tol`, and a later pricer is to find the greeks.
GREEKS_OPEN = -1

QUANTITIES = ("price", "delta", "gamma", "theta", "vega", "rho", "vanna", "volga", "charm")
PRICE, DELTA, GAMMA, THETA, VEGA, RHO, VANNA, VOLGA, CHARM = range(len(QUANTITIES))
# Which input a sweep moves, on unchanged nodes and steps. The first two give vega and rho, the others vanna and volga.
NO_BUMP, BUMP_SIGMA, BUMP_RATE, SIGMA_UP, SIGMA_DOWN = range(5)


class Contract(Record):
    """One checked row. An absent level or penalty is infinite."""

    model: int
    side: float  # +1 for a call, -1 for a put
    payout: int
    exercise: int
    knock_in: int
    dated: int  # whether the barriers are watched only on dates
    strike: float
    rate: float  # a curve's forward rates are added to these two,
    dividend_yield: float
    sigma: float  # and its forward volatilities multiply this
    parameter0: float  # the model's own columns, in the order of `Model.columns`
    parameter1: float
    parameter2: float
    parameter3: float
    table_start: int  # of a tabulated model,
    row_length: int  # and how long each of a surface's rows is there
    lower_barrier: float
    upper_barrier: float
    rebate: float
    absorb_lower: float
    absorb_upper: float
    penalty: float
    schedule: int  # its first `Period`; 0 if nothing changes with time
    tol: float
    # Rows can share a lattice if they agree in every field above.
    spot: float
    maturity: float


CONTRACT_FIELDS = tuple(Contract.__annotations__)
SHARED_FIELDS = CONTRACT_FIELDS.index("spot")
BLANK_CONTRACT = np.zeros(1, Contract.dtype)
BLANK_CONTRACT["lower_barrier"] = BLANK_CONTRACT["absorb_lower"] = -np.inf
BLANK_CONTRACT["upper_barrier"] = BLANK_CONTRACT["absorb_upper"] = BLANK_CONTRACT["penalty"] = np.inf


def blank_results(count: int) -> Table:
    results = np.zeros(count, Result.dtype)
    results["price"] = results["error"] = np.nan
    return results


@dataclass
class Packed:
    """A book as records, with the schedules and the tables of volatility that they point into."""

    contracts: Table
    dates: Table
    table: Floats


class Scale(Record):
    """What is needed to undo a row's change of units."""

    unit: float
    payoff: float


class Group(Record):
    """A run of rows, in order of maturity, that one lattice prices."""

    first_row: int
    rows: int
    first_maturity: int
    maturities: int  # more than one only if nothing changes with time
    shortest: float  # of those
    first_segment: int
    room: int  # for segments
    spot_low: float
    spot_high: float
    balancing: float  # the resolution from which each of a trading calendar's sessions has a step of its own


class Row(Record):
    group: int
    maturity: int  # which of the group's


class Segment(Record):
    """A stretch of a lattice's life with one step and one set of weights. A time grid lists them from maturity back."""

    end: float  # years from today
    duration: float
    rate: float
    carry: float  # the rate less the yield
    variance: float  # sigma squared
    variance_slope: float
    pace: float
    row: int
    exercisable: int  # whether the holder may exercise all through it
    escrow: float  # at its middle, if dividends are escrowed,
    escrow_slope: float  # and its slope in the rate
    date: int  # the event at `end`, or 0, which is none
    # From today to `end`.
    clock: float  # the variance, in years of the life's average
    since_event: float  # the part of that since the event before
    rise: float  # the most and the least that the carry has added to the log of the spot
    fall: float
    paid: float  # cash dividends
    kept: float  # the share of the spot that proportional ones leave
    # If `cell` is 0 the segment keeps the nodes of the one before, and the rest is not set.
    cell: float  # at resolution 1, in unit-volatility distance
    low: float
    high: float
    unit_low: float  # the same two, in that distance
    unit_high: float
    low_is_cut: int  # a cut may move outwards to the next node; any other end is a node
    high_is_cut: int
    pin_strike: int


class LatticePlan(Record):
    """What all of a group's lattices have in common, whatever their resolution."""

    segments: int
    cells: int  # the most in any segment, at resolution 1
    sigma: float  # the root mean square over its life, by which the nodes are spaced
    peclet: float  # the drift at a spot times the cell, both in unit-volatility distance, at resolution 1
    merging: float  # how far merging a curve's pillars may move its integral
    blur: float  # the error from that, as a share of the spot or strike
    order: float  # the power of the resolution at which its error falls,
    rule: int  # and how steadily: see `controller`
    smiles: int  # whether its surface has a smile that needs finer nodes near today
    straight: int  # whether its values are a line beyond each end: see `tails`
    least_resolution: float  # at which it sees each short spell or thin layer in which exercise pays
    resolving: float  # the resolution at which a cell fits between any two of the contract's levels


class PaperGrid(Record):
    """The even grid of one of the paper's schemes."""

    cells: int
    low: float
    high: float
    anchor: float  # the node at or under the spot,
    below: int  # and how many lie under that


class Lattice(Record):
    """How far a group's sweep has come. `storage` says where its arrays lie."""

    plan: LatticePlan
    paper: PaperGrid
    outcome: int
    work: float  # node updates so far
    # The present sweep.
    resolution: int
    bump: int
    bumps_wanted: int  # the resolution at which some row wants vega and rho
    sweeps: int  # how many have ended
    start: int
    stride: int
    saved: int
    saved_stride: int
    total_steps: int
    weight: float  # how far the change since the last resolution is extrapolated
    owed: float  # steps by which rounding has fallen short
    # The present segment.
    segment: int
    nodes: int
    layer: int  # where a knock-in's second layer starts, or else 0
    width: int  # values in a slice, with padding
    lower_link: int  # the nodes at which a knock-in becomes the plain option, or -1
    upper_link: int
    strike_cell: int  # the one that holds the strike, or is nearest to it
    kink: int  # the node of a lasting kink at the strike, or -1
    cell: float
    even: int  # whether all the inner nodes have the same weights
    acts: int  # whether the holder may act at some node
    balanced: float  # see `steps_a_year`
    fewest: float
    steps: int
    step: float
    penalty: float
    pending: int  # steps to take before the time grid is next consulted
    taken: int  # in the last segment
    maturity: int  # the next to save
    first_kept: int  # the nodes that are saved
    kept: int


class Reading(Record):
    """Where and how well a row was read on the present lattice."""

    sweeps: int  # the lattice's count when it was last read
    first: int  # the nodes, so that bumped sweeps read the same ones
    count: int
    rooted: int  # whether the square root of the time value was interpolated
    margin: float  # cells from the spot to the exercise boundary
    beside: int  # whether the holder exercises at any of the saved nodes
    unseen: float  # error that comparing lattices may miss
    resolved: int  # how many lattices in a row were fine enough to extrapolate from
    price_settled: int
    bumps_settled: int


class Estimate(Record):
    """One quantity of one row, over successive lattices."""

    value: float  # on the present lattice
    last: float
    change: float  # on reaching `last`
    shift: float  # and how far that moved `best`
    best: float
    error: float
    lattices: int


class Result(Record):
    price: float
    error: float
    outcome: int


class Settings(Record):
    steps: int  # 0 to refine until `tol` is met
    quantities: int  # how many of QUANTITIES have room
    last_bump: int  # of those that give vega and rho
    rounding: float  # the sweep's unit roundoff, or 0 for float64
    first_resolution: int
    most_work: float
    one_grid: int  # for `solve`: the same nodes for the whole life
    many_strikes: int  # whether each group is a mesh: see `mesh`


class Chunk(NamedTuple):
    """Some whole groups, with everything that pricing them needs. On a GPU the arrays are the device's."""

    contracts: Records[Contract]
    dates: Records[Period]
    table: Floats
    settings: Records[Settings]
    groups: Records[Group]
    rows: Records[Row]
    maturities: Floats
    # The stages fill these in.
    segments: Records[Segment]
    lattices: Records[Lattice]
    readings: Records[Reading]
    estimates: Records[Estimate]  # `quantities` for each row
    results: Records[Result]
    greeks: Floats  # `quantities - 1` for each row
    demand: Ints  # the width of each group's next lattice: 0 if it wants none, and PAUSED in mid-sweep


PAUSED = -1
# A difference over this gives rho, wherever that is not carried through a sweep.
RATE_BUMP = 1e-6
