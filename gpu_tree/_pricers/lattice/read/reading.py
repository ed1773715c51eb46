"""Read one row off the nodes that a sweep has saved."""

import math
from typing import NamedTuple

from gpu_tree._core.interpolate import interval_holding, polynomial
from gpu_tree._core.portable import Floats, Records, inlined, portable, scratch, tail
from gpu_tree._models import Process, next_jump
from gpu_tree._pricers.lattice.clauses import Run, accrued, holds, is_final_right, next_edge, sign_of
from gpu_tree._pricers.lattice.records import Reading
from gpu_tree._pricers.lattice.roll.kinks import Jet
from gpu_tree._pricers.lattice.storage import STENCIL
from gpu_tree._products.records import PackedClause

# Beside the exercise boundary a long one-sided polynomial magnifies noise.
ONE_SIDED_STENCIL = 4
# The share of a polynomial's highest term that is taken for its error.
HIGHEST_TERM_SHARE = 0.1
# Within a cell or two of the exercise boundary the error swings from lattice to lattice, by up to this share of
# a step's cost times the cell in deviations.
BOUNDARY_SHARE = 0.5
# Gamma is compared this share of a cell to either side of the spot.
SPEED_NUDGE = 0.05
# A value that is within this share of what a right gives is that.
SAME_VALUE = 1e-13
# No party stops at a node; one does, and the value joins its amount smoothly; the value has a kink on the node; or it
# has one on the way there, where the two parties' amounts cross.
FREE, PASTED, KINKED, CROSSED = range(4)


class Window(NamedTuple):
    """The saved nodes of one row, at its maturity, and the clauses that are open today."""

    spot: float
    x: Floats
    floor: Floats
    cost: Floats  # 0 where no party acts
    time_value: Floats
    growth: Floats  # its rate of change with the time to maturity
    nodes: int
    clauses: Records[PackedClause]
    open: Run
    cash: Floats
    is_simple: bool  # whether those have no edge among the nodes, and are all folded


@inlined
def amount_of(w: Window, k: int, x: float) -> float:
    return w.cash[w.clauses[k].number] + accrued(w.clauses[k], 0.0) + w.clauses[k].shares * x


@inlined
def is_open_at(w: Window, k: int, x: float) -> bool:
    return w.clauses[k].state == 0 and is_final_right(w.clauses[k]) and holds(w.clauses[k], x)


@inlined
def is_on_an_edge(w: Window, x: float) -> bool:
    for k in range(w.open.first, w.open.end):
        if w.clauses[k].intensity == 0.0 and (x == w.clauses[k].above or x == w.clauses[k].below):
            return True
    return False


@portable
def stop_at(w: Window, i: int) -> tuple[int, int]:
    """Whether and how a party stops at a node, and by which clause."""
    x, value, right = w.x[i], w.time_value[i] + w.floor[i], -1
    crossed, on_floor = False, w.time_value[i] <= 0.0 and w.cost[i] > 0.0
    for k in range(w.open.first, w.open.end):
        if is_open_at(w, k, x):
            amount = amount_of(w, k, x)
            if w.clauses[k].folded == 1:
                right = k if on_floor and (right < 0 or amount > amount_of(w, right, x)) else right
            elif abs(amount - value) <= SAME_VALUE * abs(amount):
                right, crossed = k, crossed or right >= 0
            else:
                crossed = crossed or sign_of(w.clauses[k]) * (amount - value) > 0.0
    if right < 0:
        return FREE, right
    return KINKED if not w.is_simple and is_on_an_edge(w, x) else CROSSED if crossed else PASTED, right


@inlined
def kind_at(w: Window, i: int) -> int:
    kind, _ = stop_at(w, i)
    return kind


@inlined
def sees_a_stop(w: Window) -> bool:
    return kind_at(w, 0) != FREE or kind_at(w, w.nodes - 1) != FREE


@inlined
def is_clear(p: Process, w: Window, first: int) -> bool:
    """A quick test that passes for most rows: nothing is in the way of the stencil that starts at `first`."""
    if first < 0 or first + STENCIL > w.nodes or not w.is_simple:
        return False
    stops = False
    for i in range(first, first + STENCIL):
        stops = stops | ((w.time_value[i] <= 0.0) & (w.cost[i] > 0.0))
    return not stops and next_jump(p, w.x[first]) >= w.x[first + STENCIL - 1]


@portable
def choose_stencil(p: Process, w: Window, cell: int, reading: Reading) -> None:
    """Nodes around `cell` that cross no jump, edge or boundary."""
    x, low, high = w.x, max(cell - STENCIL + 2, 0), min(cell + STENCIL - 1, w.nodes - 1)
    level = x[low]
    while level < x[high]:
        level = min(next_jump(p, level), next_edge(w.clauses, w.open, level, False))
        while x[low] < level and low < cell and level <= x[cell]:
            low += 1
        while x[high] > level and high > cell + 1 and level >= x[cell + 1]:
            high -= 1
    # A node at which a party stops ends the stencil. It is part of it only if the kink lies on it.
    first, last, below, above = low, high, -1, -1
    for i in range(first, cell + 1):
        kind, right = stop_at(w, i)
        if kind != FREE:
            low, below = i if kind == KINKED else i + 1, right if kind == PASTED else -1
    for i in range(cell + 1, last + 1):
        kind, right = stop_at(w, i)
        if kind != FREE:
            high, above = i if kind == KINKED else i - 1, right if kind == PASTED else -1
            break
    count = min(ONE_SIDED_STENCIL if low > cell or high <= cell else STENCIL, high - low + 1)
    reading.first, reading.count = min(max(cell + 1 - (count >> 1), low), high - count + 1), count
    reading.right = below if low > cell else above if high <= cell else -1
    if count <= 2:
        reading.first, reading.count, reading.right = cell, 2, -1


@portable
def interpolate(w: Window, reading: Reading) -> tuple[float, float, float, float]:
    """The value, delta and gamma at the spot, and the size of the polynomial's highest term.

    Beside a right's boundary the value less its amount is nearly a parabola, so the root of that is nearly a line.
    That line also says how far off the boundary is.
    """
    x, values, right = tail(w.x, reading.first), scratch(), reading.right
    sign = sign_of(w.clauses[right]) if right >= 0 else 1.0
    for k in range(reading.count):
        value = w.time_value[reading.first + k] + w.floor[reading.first + k]
        values[k] = math.sqrt(max(sign * (value - amount_of(w, right, x[k])), 0.0)) if right >= 0 else value
    value, slope, curvature, highest = polynomial(x, values, reading.count, w.spot)
    if right < 0:
        return value, slope, curvature, highest
    reading.margin = value / abs(slope * (x[1] - x[0]))
    delta, gamma = (
        2.0 * sign * value * slope + w.clauses[right].shares,
        2.0 * sign * (slope * slope + value * curvature),
    )
    return sign * value * value + amount_of(w, right, w.spot), delta, gamma, 2.0 * abs(value) * highest


@inlined
def gives_both_ends(w: Window, k: int, cell: int) -> bool:
    """Whether a clause gives the value at both ends of a cell."""
    low, high = w.time_value[cell] + w.floor[cell], w.time_value[cell + 1] + w.floor[cell + 1]
    off = abs(amount_of(w, k, w.x[cell]) - low) + abs(amount_of(w, k, w.x[cell + 1]) - high)
    return off <= 10.0 * SAME_VALUE * (abs(low) + abs(high))


@portable
def read_value(p: Process, w: Window, coarseness: float, reading: Reading) -> Jet:
    """The value, delta and gamma. `coarseness` is the cell against the distance over which the value bends.

    If a party stops at the spot, `reading.count` is left at 0, and `reading.right` is the clause.
    """
    cell, stopped = interval_holding(w.x, w.nodes, w.spot), -1
    reading.first, reading.count, reading.right = cell + 1 - (STENCIL >> 1), STENCIL, -1
    reading.unseen, reading.margin = 0.0, math.inf
    reading.time_value, reading.in_the_money = w.time_value[cell], max(w.floor[cell], w.floor[cell + 1]) > 0.0
    if not is_clear(p, w, reading.first):
        free, cost = -1, 0.0
        for i in range(max(cell - 1, 0), min(cell + 3, w.nodes)):
            kind = kind_at(w, i)
            free, cost = i if kind == FREE else free, max(cost, w.cost[i] if kind == PASTED else 0.0)
        reading.unseen = BOUNDARY_SHARE * cost * coarseness if free >= 0 else 0.0
        low_kind, low_right = stop_at(w, cell)
        high_kind, high_right = stop_at(w, cell + 1)
        if low_kind != FREE and high_kind != FREE:
            inner = high_right if low_kind == KINKED else low_right
            stopped = inner if low_right == high_right or gives_both_ends(w, inner, cell) else -1
        if stopped < 0 or (free >= 0 and (high_kind if free > cell else low_kind) == PASTED):
            choose_stencil(p, w, cell if stopped < 0 else cell + 1 if free > cell else cell - 1, reading)
            stopped = -1 if reading.right >= 0 else stopped
    if stopped < 0:
        value, delta, gamma, highest = interpolate(w, reading)
        stopped = -1 if reading.margin > 0.0 else reading.right
        for back in range(w.open.first, w.open.first if w.is_simple else w.open.end):
            k = w.open.first + w.open.end - 1 - back
            if is_open_at(w, k, w.spot) and w.clauses[k].folded == 0:
                if sign_of(w.clauses[k]) * (amount_of(w, k, w.spot) - value) > 0.0:
                    stopped, value = k, amount_of(w, k, w.spot)
        if stopped < 0:
            reading.unseen += highest * (1.0 if reading.count < ONE_SIDED_STENCIL else HIGHEST_TERM_SHARE)
            return value, delta, gamma
    reading.count, reading.right = 0, stopped
    return amount_of(w, stopped, w.spot), w.clauses[stopped].shares, 0.0


@portable
def read_speed(w: Window, reading: Reading) -> float:
    """The slope of gamma in the spot."""
    x, values = tail(w.x, reading.first), scratch()
    nudge, difference = SPEED_NUDGE * (x[1] - x[0]), 0.0
    for side in range(-1, 2, 2):
        for k in range(reading.count):
            values[k] = w.time_value[reading.first + k] + w.floor[reading.first + k]
        difference += side * polynomial(x, values, reading.count, w.spot + side * nudge)[2]
    return 0.5 * difference / nudge


@portable
def read_passing_time(w: Window, reading: Reading) -> tuple[float, float]:
    """Theta and charm."""
    values = scratch()
    for k in range(reading.count):
        values[k] = w.growth[reading.first + k]
    growth, slope, _, _ = polynomial(tail(w.x, reading.first), values, reading.count, w.spot)
    return -growth, -slope
