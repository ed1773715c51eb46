"""Read one row off a swept lattice."""

import math

from gpu_tree._lattice.interpolate import polynomial
from gpu_tree._lattice.storage import BAND, COST, NODE, SAVED, column
from gpu_tree._lattice.terms import payoff
from gpu_tree._lattice.timetable import value_at
from gpu_tree._models import drift, next_jump, volatility
from gpu_tree._models.tabulated import interval_holding
from gpu_tree._portable import SCRATCH_LENGTH, Floats, inlined, portable, scratch
from gpu_tree._records import AMERICAN, BUMP, BUMP_SIGMA, Contract, Lattice, Stop, Tally

STENCIL = SCRATCH_LENGTH
# Beside the exercise boundary a long one-sided polynomial magnifies noise.
ONE_SIDED_STENCIL = 4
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


@portable
def choose_stencil(c: Contract, table: Floats, lattice: Lattice, work: Floats, stop: Stop, cell: int) -> tuple[int, int]:
    """The first node and the count of a stencil around `cell` that crosses no barrier, jump or boundary."""
    x = work[column(lattice, NODE) :]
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
    c: Contract, lattice: Lattice, work: Floats, stop: Stop, first: int, count: int
) -> tuple[float, float, float, float]:
    x = work[column(lattice, NODE) + first :]
    values = scratch()
    for k in range(count):
        values[k] = value_at(lattice, work, stop, lattice.width - lattice.nodes + first + k) + payoff(c, x[k])
    return polynomial(x, values, count, c.spot)


@portable
def read_row(c: Contract, table: Floats, lattice: Lattice, work: Floats, stop: Stop, tally: Tally) -> None:
    """Fill in the value, delta, gamma and theta, and the doubt about the reading itself."""
    x = work[column(lattice, NODE) :]
    cell = interval_holding(x, lattice.nodes, c.spot)
    intrinsic = payoff(c, c.spot)
    slope = c.side if intrinsic > 0.0 else 0.0
    below = node_state(c, lattice, work, stop, lattice.width - lattice.nodes + cell)
    above = node_state(c, lattice, work, stop, lattice.width - lattice.nodes + cell + 1)
    state = below if below == above else FREE
    tally.doubt, tally.vega, tally.rho = 0.0, 0.0, 0.0
    if state == FREE:
        tally.first, tally.count = choose_stencil(c, table, lattice, work, stop, cell)
        one_sided = tally.count > 2 and (below == EXERCISED or above == EXERCISED)
        if tally.count <= 2:
            tally.first, tally.count = cell, 2
        tally.value, tally.delta, tally.gamma, tally.doubt = interpolate(c, lattice, work, stop, tally.first, tally.count)
        # Past the boundary, the parabola turns up again.
        if one_sided and (tally.value <= intrinsic or (tally.delta - slope) * (1.0 if below == EXERCISED else -1.0) < 0.0):
            state = EXERCISED
        if tally.count == 2 and max(abs(tally.value - intrinsic), abs(tally.delta - slope) * (x[cell + 1] - x[cell])) == 0.0:
            tally.doubt = 0.0
    if state == FREE:
        sigma = volatility(c, table, c.spot)
        tally.theta = c.rate * tally.value - drift(c, table, c.spot) * tally.delta - 0.5 * sigma * (sigma * tally.gamma)
    else:
        tally.value = intrinsic + (c.penalty if state == CANCELLED else 0.0)
        tally.delta, tally.gamma, tally.theta, tally.count = slope, 0.0, 0.0, 0


@portable
def read_bumped(c: Contract, lattice: Lattice, work: Floats, stop: Stop, tally: Tally, bump: int) -> None:
    if tally.count > 0:
        change = (interpolate(c, lattice, work, stop, tally.first, tally.count)[0] - tally.value) / BUMP
        if bump == BUMP_SIGMA:
            tally.vega = change / c.sigma if c.sigma > 0.0 else 0.0
        else:
            tally.rho = change
