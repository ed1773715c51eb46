"""The records that the lattice's stages pass to each other, on the host and the device alike."""

from typing import NamedTuple

from gpu_tree._core.portable import Floats, Ints, Record, Records
from gpu_tree._market.periods import Period
from gpu_tree._pricers.packing.records import Result
from gpu_tree._products.records import PackedClause, Setting

# Which input a sweep moves, on unchanged nodes and steps. The first two give vega and rho, the others vanna and volga.
NO_BUMP, BUMP_SIGMA, BUMP_RATE, SIGMA_UP, SIGMA_DOWN = range(5)
PAUSED = -1


class Case(Setting):
    """What a lattice is laid out for: the market of its longest row, and an outline of that row's clauses."""

    size: float  # what `tol` is a share of
    first_moment: int
    moments: int
    clauses: int  # how many a row has, and so how many amounts of cash
    states: int
    mesh: int  # whether its rows differ in those amounts, so that its nodes must suit any strike
    # The main payoff: the holder's first right, or else the last payment that depends on the spot.
    strike: float  # where it starts
    side: float  # +1 if it is paid above that, and -1 if below
    shares: float
    gearing: float  # the shares that are paid on the way, in units of `size`, and at least 1
    low_wall: float  # the contract ends beyond these, at any time and in any state
    high_wall: float
    watched: float  # the two levels that its dates look at most often, or inf
    also_watched: float
    dense_dates: int  # whether very many dates look at the first
    lowest: float  # of all its levels above 0
    highest: float
    has_boundary: int  # whether the holder has a right between dates
    has_issuer: int
    lasting_kink: int  # whether a party may stop at a guard's level, so that the kink there never smooths out
    irregular: int  # whether it has any clause but the main payoff as a right, and the walls
    plain: int  # whether it has no walls or absorbing levels either
    never_negative: int


class Moment(Record):
    """A time at which some clause starts, acts or ends. Each pair of fields is a run of the chunk's clauses."""

    time: float
    first_dated: int  # those that apply at that time, after any dividend,
    end_dated: int
    first_early: int  # and before it
    end_early: int
    # From the moment before up to this one.
    first_window: int
    end_window: int
    states: int  # how many can have been reached
    has_floor: int  # whether some state has a right that is folded into its steps
    has_forced: int  # whether some window ends a state whatever the parties want
    lockstep: int  # whether some window must be applied after each step
    intensity: float  # the sum of the windows' intensities,
    push: float  # and the drift that makes up for their drops


class Group(Record):
    """A run of rows that one lattice prices. Those with the same amounts of cash lie together."""

    first_row: int
    rows: int
    amounts: int  # how many sets of those it has: more than one only where a CPU rolls them side by side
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
    spot: float
    maturity: float
    which: int  # of the group's maturities
    size: float
    first_cash: int


class Segment(Record):
    """A part of a lattice's life with one step and one set of weights. A time grid lists them from maturity back."""

    end: float  # years from today
    duration: float
    rate: float
    carry: float  # the rate less the yield
    variance: float  # sigma squared
    variance_slope: float
    pace: float
    row: int
    moment: int  # the first at or after its end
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
    levels: int  # the most on any date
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
    slots: int  # the sets of amounts that are rolled
    sheet: int  # the places that each vector of them takes
    total_steps: int
    rounded_steps: int  # those whose rounding is not made up for
    weight: float  # how far the change since the last resolution is extrapolated
    owed: float  # steps by which rounding has fallen short
    # The present segment.
    segment: int
    nodes: int
    states: int
    width: int  # the nodes, with padding
    levels: int  # on the latest date
    repeats: int  # whether that date left the spot and the nodes as they were
    cell: float
    even: int  # whether all the inner nodes have the same weights
    acts: int  # whether the holder may act at some node
    balanced: float  # see `steps_a_year`
    fewest: float
    steps: int
    step: float
    new_weights: int
    compensated: int  # whether each step makes up for the rounding of the one before
    ceiling: float  # of the time value, in a game on one of the paper's schemes
    pending: int  # steps to take before the time grid is next consulted
    taken: int  # in this segment
    maturity: int  # the next to save,
    maturities: int  # and how many are wanted
    first_kept: int  # the nodes that are saved
    kept: int


class Reading(Record):
    """Where and how well a row was read on the present lattice."""

    sweeps: int  # the lattice's count when it was last read
    slot: int  # where its values are saved
    first: int  # the nodes, so that bumped sweeps read the same ones
    count: int
    right: int  # the clause whose boundary is beside the spot, or -1
    time_value: float
    in_the_money: int
    margin: float  # cells from the spot to the exercise boundary
    beside: int  # whether a party stops at any of the saved nodes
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


class Settings(Record):
    steps: int  # 0 to refine until `tol` is met
    least_resolution: int  # of a lattice that has those
    quantities: int  # how many of QUANTITIES have room
    last_bump: int  # of those that give vega and rho
    rounding: float  # the sweep's unit roundoff, or 0 for float64
    compensates: int  # whether long runs of steps are clear of that: see `MOST_DRIFT`
    first_resolution: int
    most_work: float
    one_grid: int  # for `solve`: the same nodes for the whole life


class Chunk(NamedTuple):
    """Some whole groups, with everything that pricing them needs. On a GPU the arrays are the device's."""

    cases: Records[Case]  # one for each group
    clauses: Records[PackedClause]
    moments: Records[Moment]
    cash: Floats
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


class Tables(NamedTuple):
    """What the laying out and the sweeps of any group read."""

    clauses: Records[PackedClause]
    moments: Records[Moment]
    dates: Records[Period]
    table: Floats
    segments: Records[Segment]
    maturities: Floats
    most_work: float
    rounding: float
    compensates: bool
