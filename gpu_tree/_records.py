"""The records that pass from stage to stage, on the host and on the device alike."""

from dataclasses import dataclass

import numpy as np

from gpu_tree._portable import Floats, Record, Table

# BERMUDAN_TODAY is a Bermudan with a date at time 0.
AMERICAN, EUROPEAN, BERMUDAN, BERMUDAN_TODAY = 0, 1, 2, 3
ADAPTIVE, TRINOMIAL, BINOMIAL = 0, 1, 2
SCHEMES = {"adaptive": ADAPTIVE, "trinomial": TRINOMIAL, "binomial": BINOMIAL}

# What has become of a row.
OPEN, PRICED, WORK_LIMIT, TOO_FEW_STEPS, TOO_LARGE, OVERFLOW, UNDEFINED, ROUNDING = 0, 1, 2, 3, 4, 5, 6, 7

# Which parameter a sweep nudges, on unchanged nodes, to find vega or rho.
NO_BUMP, BUMP_SIGMA, BUMP_RATE = 0, 1, 2
# Small enough for a one-sided difference, and far above rounding noise.
BUMP = 1e-6


class Contract(Record):
    """One checked row. An absent level or penalty is infinite."""

    model: int
    side: float  # +1 for a call, -1 for a put
    exercise: int
    knock_in: int
    strike: float
    rate: float
    dividend_yield: float
    sigma: float
    own0: float  # the model's own columns, in the order of `Model.columns`
    own1: float
    own2: float
    own3: float
    lower_barrier: float
    upper_barrier: float
    rebate: float
    absorb_lower: float
    absorb_upper: float
    penalty: float
    first_event: int
    events: int
    # Rows can share a lattice if they agree in every field above.
    spot: float
    maturity: float


CONTRACT_FIELDS = tuple(Contract.__annotations__)
SHARED_FIELDS = CONTRACT_FIELDS.index("spot")
BLANK_CONTRACT = np.zeros(1, Contract.dtype)
BLANK_CONTRACT["lower_barrier"] = BLANK_CONTRACT["absorb_lower"] = -np.inf
BLANK_CONTRACT["upper_barrier"] = BLANK_CONTRACT["absorb_upper"] = BLANK_CONTRACT["penalty"] = np.inf


class Event(Record):
    """A cash dividend, a Bermudan date or both, `time` years from now."""

    time: float
    dividend: float
    exercise: int


@dataclass
class Book:
    """Checked contracts, with the events and the tables of users' diffusions that they point into."""

    contracts: Table
    events: Table
    table: Floats


class Scale(Record):
    """What is needed to undo a row's change of units."""

    unit: float
    payoff: float


class Family(Record):
    """A run of rows, in order of maturity, that one lattice prices."""

    first_row: int
    rows: int
    first_stop: int
    stops: int
    events: int  # if any, the stops are these and then the one maturity
    spot_low: float
    spot_high: float


class Stop(Record):
    """A time to maturity at which the sweep saves three successive slices: an event or a read-out."""

    time: float
    dividend: float
    exercise: int
    # Set for each lattice by `schedule`.
    lead: int  # steps from the last saved slice to the first new one
    fresh: int  # how many of the three an earlier stop has not saved already
    slot: int  # where the first of the three is kept
    position: float  # where `time` falls among them, from 0 to 2


class Row(Record):
    """Where a row is read."""

    family: int
    stop: int


class Lattice(Record):
    """A family's grid. `storage` describes where its arrays lie."""

    low: float
    high: float
    cells: int  # at resolution 1
    cell: float  # the wanted length of such a cell, in unit-volatility distance
    pin_low: float  # only levels from pin_low to pin_high are put on nodes
    pin_high: float
    pin_strike: int
    horizon: float  # the longest time that is swept
    pull: float  # the largest drift at a spot, in unit-volatility distance a year
    anchor: float  # in the paper's schemes, the node at or under the spot,
    below: int  # and how many lie under that
    outcome: int
    # Set again at each resolution.
    resolution: int
    start: int
    stride: int
    nodes: int
    width: int  # values in a slice: twice `nodes` for a knock-in or the binomial
    steps: int
    step: float
    lower_link: int  # the nodes at which a knock-in becomes the plain option, or -1
    upper_link: int
    exercises: int  # whether early exercise can pay anywhere
    weight: float  # these three are set by `appraise`
    vega_weight: float
    memory: float


class Tally(Record):
    """A row's readings on the present lattice, and what is remembered of coarser ones."""

    value: float
    delta: float
    gamma: float
    theta: float
    vega: float
    rho: float
    doubt: float  # error that comparing lattices may miss
    first: int  # the nodes that were read, so that bumped sweeps read the same ones
    count: int
    rooted: int  # whether the square root of the time value was interpolated
    last_value: float
    last_delta: float
    last_gamma: float
    last_theta: float
    last_vega: float
    last_rho: float
    last_change: float
    last_correction: float
    last_shift: float  # how far the extrapolated value moved
    lattices: int
    resolved: int  # how many lattices in a row were fine enough to extrapolate from


class Quote(Record):
    """A row's result."""

    price: float
    error: float
    outcome: int


class Greeks(Record):
    delta: float
    gamma: float
    theta: float
    vega: float
    rho: float


class Settings(Record):
    scheme: int
    tol: float
    steps: int  # 0 to refine until `tol` is met
    rounding: float  # the sweep's unit roundoff, or 0 for float64
