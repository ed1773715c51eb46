"""Read one row off the nodes that a sweep has saved."""

import math
from typing import NamedTuple

from gpu_tree._core.interpolate import interval_holding, polynomial
from gpu_tree._core.portable import SCRATCH_LENGTH, Floats, inlined, portable, scratch, tail
from gpu_tree._models import Process, next_jump
from gpu_tree._pricers.general.kinks import Jet
from gpu_tree._pricers.records import Contract, Lattice, Reading
from gpu_tree._pricers.rules.exercise import acts_any_time
from gpu_tree._pricers.rules.payoff import payoff, payoff_slope
from gpu_tree._pricers.stepper.storage import SAVED_COST, SAVED_NODE, SAVED_SLICES, saved_part
from gpu_tree._products.kinds import VANILLA

STENCIL = SCRATCH_LENGTH
# Beside the exercise boundary a long one-sided polynomial magnifies noise.
ONE_SIDED_STENCIL = 4
# The share of a polynomial's highest term that is taken for its error.
HIGHEST_TERM_SHARE = 0.1
# Within a cell or two of the exercise boundary the error swings from lattice to lattice, by up to this share of
# a step's cost times the cell in deviations.
BOUNDARY_SHARE = 0.5
# Gamma is compared this share of a cell to either side of the spot.
SPEED_NUDGE = 0.05
FREE, EXERCISED, CANCELLED = range(3)


class Window(NamedTuple):
    """The saved nodes, at one maturity."""

    x: Floats
    cost: Floats  # 0 where the holder never acts
    time_value: Floats
    growth: Floats  # its rate of change with the time to maturity
    nodes: int


@inlined
def window_at(lattice: Lattice, saved: Floats, maturity: int) -> Window:
    x, cost = saved_part(lattice, saved, SAVED_NODE), saved_part(lattice, saved, SAVED_COST)
    values = saved_part(lattice, saved, SAVED_SLICES + 2 * maturity)
    return Window(x, cost, values, tail(values, lattice.saved_stride), lattice.kept)


@inlined
def node_state(c: Contract, w: Window, i: int) -> int:
    if w.time_value[i] >= c.penalty * (1.0 - 1e-6):
        return CANCELLED
    return EXERCISED if w.time_value[i] <= 0.0 and w.cost[i] > 0.0 else FREE


@inlined
def sees_exercise(c: Contract, w: Window) -> bool:
    return node_state(c, w, 0) == EXERCISED or node_state(c, w, w.nodes - 1) == EXERCISED


@inlined
def is_clear(c: Contract, p: Process, w: Window, first: int) -> bool:
    """A quick test that passes for most rows: nothing is in the way of the stencil that starts at `first`."""
    if first < 0 or first + STENCIL > w.nodes or c.penalty < math.inf or c.payout != VANILLA:
        return False
    least = math.inf
    for i in range(first, first + STENCIL):
        least = min(least, w.time_value[i])
    return (least > 0.0 or not acts_any_time(c)) and next_jump(p, w.x[first]) >= w.x[first + STENCIL - 1]


@portable
def choose_stencil(c: Contract, p: Process, w: Window, cell: int, reading: Reading) -> None:
    """Nodes around `cell` that cross no jump, lasting kink or boundary."""
    x, low, high = w.x, max(cell - STENCIL + 2, 0), min(cell + STENCIL - 1, w.nodes - 1)
    digital = c.payout != VANILLA and acts_any_time(c) and c.knock_in == 0
    level = x[low]
    while level < x[high]:
        level = min(next_jump(p, level), c.strike if digital and level < c.strike else math.inf)
        while x[low] < level and low < cell and level <= x[cell]:
            low += 1
        while x[high] > level and high > cell + 1 and level >= x[cell + 1]:
            high -= 1
    # A node at which a party stops may be a kink, and ends the stencil. At a smooth boundary it is left out.
    first, last = low, high
    for i in range(first, cell + 1):
        if node_state(c, w, i) != FREE:
            low = i + 1 if node_state(c, w, i) == EXERCISED and not digital else i
    for i in range(cell + 1, last + 1):
        if node_state(c, w, i) != FREE:
            high = i - 1 if node_state(c, w, i) == EXERCISED and not digital else i
            break
    one_sided = low > cell or high <= cell
    count = min(ONE_SIDED_STENCIL if one_sided else STENCIL, high - low + 1)
    reading.first, reading.count = min(max(cell + 1 - (count >> 1), low), high - count + 1), count
    reading.rooted = one_sided and count > 2
    if count <= 2:
        reading.first, reading.count = cell, 2


@portable
def interpolate(c: Contract, w: Window, reading: Reading) -> tuple[float, float, float, float]:
    """The value, delta and gamma at the spot, and the size of the polynomial's highest term.

    Beside the exercise boundary the time value is nearly a parabola, so its root is nearly a line. That line also
    says how far off the boundary is.
    """
    x, values = tail(w.x, reading.first), scratch()
    for k in range(reading.count):
        value = w.time_value[reading.first + k] + payoff(c, x[k])
        values[k] = math.sqrt(max(value - c.side * (x[k] - c.strike), 0.0)) if reading.rooted == 1 else value
    value, slope, curvature, highest = polynomial(x, values, reading.count, c.spot)
    if reading.rooted == 0:
        return value, slope, curvature, highest
    reading.margin = value / abs(slope * (x[1] - x[0]))
    gamma = 2.0 * (slope * slope + value * curvature)
    return value * value + c.side * (c.spot - c.strike), 2.0 * value * slope + c.side, gamma, 2.0 * abs(value) * highest


@portable
def read_value(c: Contract, p: Process, w: Window, coarseness: float, reading: Reading) -> Jet:
    """The value, delta and gamma. `coarseness` is the cell against the distance over which the value bends.

    Leaves `reading.count` at 0 if either party stops at the spot.
    """
    cell, state = interval_holding(w.x, w.nodes, c.spot), FREE
    reading.first, reading.count, reading.rooted = cell + 1 - (STENCIL >> 1), STENCIL, 0
    reading.unseen, reading.margin = 0.0, math.inf
    if not is_clear(c, p, w, reading.first):
        free, cost = -1, 0.0
        for i in range(max(cell - 1, 0), min(cell + 3, w.nodes)):
            free = i if node_state(c, w, i) == FREE else free
            cost = max(cost, w.cost[i] if node_state(c, w, i) == EXERCISED else 0.0)
        pastes = free >= 0 and c.payout == VANILLA
        reading.unseen = BOUNDARY_SHARE * cost * coarseness if pastes else 0.0
        state = node_state(c, w, cell) if node_state(c, w, cell) == node_state(c, w, cell + 1) else FREE
        if state == CANCELLED and w.x[cell] < c.strike < w.x[cell + 1]:
            state = FREE
        if state == FREE or (state == EXERCISED and pastes):
            choose_stencil(c, p, w, cell if state == FREE else cell + 1 if free > cell else cell - 1, reading)
            state = FREE if reading.rooted == 1 else state
    if state == FREE:
        value, delta, gamma, highest = interpolate(c, w, reading)
        if reading.margin > 0.0:
            reading.unseen += highest * (1.0 if reading.count < ONE_SIDED_STENCIL else HIGHEST_TERM_SHARE)
            return value, delta, gamma
    reading.count = 0
    return payoff(c, c.spot) + (c.penalty if state == CANCELLED else 0.0), payoff_slope(c, c.spot), 0.0


@portable
def read_speed(c: Contract, w: Window, reading: Reading) -> float:
    """The slope of gamma in the spot."""
    x, values = tail(w.x, reading.first), scratch()
    nudge, difference = SPEED_NUDGE * (x[1] - x[0]), 0.0
    for side in range(-1, 2, 2):
        for k in range(reading.count):
            values[k] = w.time_value[reading.first + k] + payoff(c, x[k])
        difference += side * polynomial(x, values, reading.count, c.spot + side * nudge)[2]
    return 0.5 * difference / nudge


@portable
def read_passing_time(c: Contract, w: Window, reading: Reading) -> tuple[float, float]:
    """Theta and charm."""
    values = scratch()
    for k in range(reading.count):
        values[k] = w.growth[reading.first + k]
    growth, slope, _, _ = polynomial(tail(w.x, reading.first), values, reading.count, c.spot)
    return -growth, -slope
