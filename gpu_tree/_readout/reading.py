"""Read one row off a swept lattice."""

import math

from gpu_tree._lattice.interpolate import polynomial
from gpu_tree._lattice.storage import BAND, COST, NODE, SAVED, column, part
from gpu_tree._lattice.terms import payoff
from gpu_tree._lattice.timetable import value_at
from gpu_tree._models import drift, next_jump, volatility
from gpu_tree._models.tabulated import interval_holding
from gpu_tree._portable import SCRATCH_LENGTH, Floats, inlined, portable, scratch, tail
from gpu_tree._records import AMERICAN, BUMP, BUMP_SIGMA, Contract, Lattice, Stop, Tally

STENCIL = SCRATCH_LENGTH
# Beside the exercise boundary a long one-sided polynomial magnifies noise.
ONE_SIDED_STENCIL = 4
# Shares of a possible error that are counted, fitted to random contracts.
HIGHEST_TERM_DOUBT = 0.1
BOUNDARY_DOUBT = 0.5
# The drift times the cell, in unit-volatility terms, above which a boundary layer is thinner than a cell.
LAYER_PECLET = 0.5
FREE, EXERCISED, CANCELLED = 0, 1, 2


@inlined
def node_state(c: Contract, lattice: Lattice, work: Floats, stop: Stop, i: int) -> int:
    """Whether either party stops at node i, in the first or last of the stop's slices."""
    at = column(lattice, SAVED + stop.slot) + i
    early, late = work[at], work[at + 2 * lattice.stride]
    if max(early, late) >= c.penalty * (1.0 - 1e-6):
        return CANCELLED
    if min(early, late) <= 0.0 and work[column(lattice, BAND) + i] >= 0.0 and work[column(lattice, COST) + i] > 0.0:
        return EXERCISED
    return FREE


@inlined
def is_clear(c: Contract, table: Floats, lattice: Lattice, work: Floats, stop: Stop, first: int) -> bool:
    """A quick test that passes for most rows: nothing is in the way of the stencil that starts at `first`."""
    if first < 0 or first + STENCIL > lattice.nodes or lattice.width > lattice.nodes or c.penalty < math.inf:
        return False
    x, early, least = part(lattice, work, NODE), part(lattice, work, SAVED + stop.slot), math.inf
    for i in range(first, first + STENCIL):
        least = min(least, min(early[i], early[i + 2 * lattice.stride]))
    return (least > 0.0 or c.exercise != AMERICAN) and next_jump(c, table, x[first]) >= x[first + STENCIL - 1]


@portable
def choose_stencil(
    c: Contract, table: Floats, lattice: Lattice, work: Floats, stop: Stop, cell: int
) -> tuple[int, int]:
    """The first node and the count of a stencil around `cell` that crosses no barrier, jump or boundary."""
    x = part(lattice, work, NODE)
    layer = lattice.width - lattice.nodes
    low, high = max(cell - STENCIL + 2, 0), min(cell + STENCIL - 1, lattice.nodes - 1)
    if layer > 0:
        low = max(low, lattice.lower_link)
        high = min(high, lattice.upper_link) if lattice.upper_link >= 0 else high
    jump = next_jump(c, table, x[low])
    while jump < x[high]:
        while x[low] < jump and low < cell and jump <= x[cell]:
            low += 1
        while x[high] > jump and high > cell + 1 and jump >= x[cell + 1]:
            high -= 1
        jump = next_jump(c, table, jump)
    count = STENCIL
    if layer == 0 and (c.exercise == AMERICAN or c.penalty < math.inf):
        # A cancelled node may be a kink, and ends the stencil. An exercised one is left out.
        for i in range(low, cell + 1):
            state = node_state(c, lattice, work, stop, i)
            if state != FREE:
                low = i + 1 if state == EXERCISED else i
        for back in range(high - cell):
            i = cell + 1 + back
            state = node_state(c, lattice, work, stop, i)
            if state != FREE:
                high = i - 1 if state == EXERCISED else i
                break
        if low > cell or high <= cell:
            count = ONE_SIDED_STENCIL
    count = min(count, high - low + 1)
    return min(max(cell + 1 - count // 2, low), high - count + 1), count


@portable
def interpolate(
    c: Contract, lattice: Lattice, work: Floats, stop: Stop, tally: Tally
) -> tuple[float, float, float, float]:
    """The value, delta and gamma at the spot, and the size of the polynomial's highest term.

    Beside the exercise boundary the time value is nearly a parabola, so its root is nearly a line.
    """
    x = tail(part(lattice, work, NODE), tally.first)
    values = scratch()
    for k in range(tally.count):
        value = value_at(lattice, work, stop, lattice.width - lattice.nodes + tally.first + k) + payoff(c, x[k])
        values[k] = math.sqrt(max(value - c.side * (x[k] - c.strike), 0.0)) if tally.rooted == 1 else value
    value, slope, curvature, highest = polynomial(x, values, tally.count, c.spot)
    if tally.rooted == 0:
        return value, slope, curvature, highest
    value = max(value, 0.0)
    gamma = 2.0 * (slope * slope + value * curvature) if value > 0.0 else 0.0
    return value * value + c.side * (c.spot - c.strike), 2.0 * value * slope + c.side, gamma, 2.0 * value * highest


@portable
def read_row(c: Contract, table: Floats, lattice: Lattice, work: Floats, stop: Stop, tally: Tally) -> None:
    """Fill in the value, delta, gamma and theta, and the doubt about the reading itself."""
    x, layer = part(lattice, work, NODE), lattice.width - lattice.nodes
    cell = interval_holding(x, lattice.nodes, c.spot)
    intrinsic = payoff(c, c.spot)
    tally.first, tally.count, state = cell + 1 - STENCIL // 2, STENCIL, FREE
    tally.doubt, tally.vega, tally.rho, tally.rooted = 0.0, 0.0, 0.0, 0
    if not is_clear(c, table, lattice, work, stop, tally.first):
        below = node_state(c, lattice, work, stop, layer + cell)
        above = node_state(c, lattice, work, stop, layer + cell + 1)
        if below == above and not (below == CANCELLED and x[cell] < c.strike < x[cell + 1]):
            state = below
        if state == FREE:
            tally.first, tally.count = choose_stencil(c, table, lattice, work, stop, cell)
            if tally.count <= 2:
                tally.first, tally.count = cell, 2
            elif below == EXERCISED or above == EXERCISED:
                tally.rooted = 1
        if layer == 0 and c.exercise == AMERICAN:
            tally.doubt = boundary_doubt(c, lattice, work, stop, cell)
    if state == FREE:
        tally.value, tally.delta, tally.gamma, highest = interpolate(c, lattice, work, stop, tally)
        tally.doubt += highest * (1.0 if tally.count < ONE_SIDED_STENCIL else HIGHEST_TERM_DOUBT)
        if tally.rooted == 1 and tally.value <= intrinsic:
            state = EXERCISED
    mu, sigma = drift(c, table, c.spot), volatility(c, table, c.spot)
    if lattice.pull * lattice.cell > LAYER_PECLET * lattice.resolution:
        tally.doubt += layer_doubt(c, mu, sigma, tally.value)
    if state == FREE:
        tally.theta = c.rate * tally.value - mu * tally.delta - 0.5 * sigma * (sigma * tally.gamma)
    else:
        tally.value = intrinsic + (c.penalty if state == CANCELLED else 0.0)
        tally.delta, tally.gamma, tally.theta, tally.count = c.side if intrinsic > 0.0 else 0.0, 0.0, 0.0, 0


@portable
def layer_doubt(c: Contract, mu: float, sigma: float, value: float) -> float:
    """Against a strong drift, a strike or barrier is felt only in a thin layer, which coarse lattices all miss."""
    depth = 0.5 * sigma * sigma / abs(mu)
    level = max(c.lower_barrier, c.absorb_lower) if mu > 0.0 else min(c.upper_barrier, c.absorb_upper)
    doubt = (abs(value) + c.rebate + c.strike + c.spot) * math.exp(-abs(level - c.spot) / depth)
    if c.exercise == AMERICAN and c.side * mu < 0.0:  # The holder may wait for a brief move the other way.
        doubt += depth * math.exp(-abs(c.strike - c.spot) / depth)
    return doubt if doubt < math.inf else 0.0


@inlined
def boundary_doubt(c: Contract, lattice: Lattice, work: Floats, stop: Stop, cell: int) -> float:
    """Within a cell or two of the exercise boundary the error swings from lattice to lattice."""
    first, last = max(cell - 1, 0), min(cell + 2, lattice.nodes - 1)
    free, cost = False, 0.0
    for i in range(first, last + 1):
        if node_state(c, lattice, work, stop, i) == EXERCISED:
            cost = max(cost, work[column(lattice, COST) + i])
        else:
            free = True
    # The parabola is good to this share: the cell, against the distance over which the value bends.
    share = lattice.cell / lattice.resolution * max(1.0 / math.sqrt(c.maturity), 2.0 * lattice.pull)
    return BOUNDARY_DOUBT * cost * share if free else 0.0


@portable
def read_bumped(c: Contract, lattice: Lattice, work: Floats, stop: Stop, tally: Tally, bump: int) -> None:
    if tally.count > 0:
        change = (interpolate(c, lattice, work, stop, tally)[0] - tally.value) / BUMP
        if bump == BUMP_SIGMA:
            tally.vega = change / c.sigma if c.sigma > 0.0 else 0.0
        else:
            tally.rho = change


@portable
def read_paper(c: Contract, lattice: Lattice, work: Floats, stop: Stop) -> float:
    """The value at the spot's node, or on a line between two where a barrier has set the grid."""
    if lattice.width > lattice.nodes:  # The binomial starts as if it had just moved up.
        return value_at(lattice, work, stop, 2 * lattice.below + 1) + payoff(c, c.spot)
    x = part(lattice, work, NODE)
    i = interval_holding(x, lattice.nodes, c.spot)
    share = (c.spot - x[i]) / (x[i + 1] - x[i])
    below = value_at(lattice, work, stop, i) + payoff(c, x[i])
    return below + share * (value_at(lattice, work, stop, i + 1) + payoff(c, x[i + 1]) - below)
