"""The adaptive scheme's nodes: even in unit-volatility distance, with the levels that matter on nodes.

The range is cut into pieces at those levels, and each piece into whole cells. Resolution m splits
every cell into m, so all of a family's lattices have one shape and can be extrapolated.
"""

import math

from gpu_tree._lattice.process import TINY
from gpu_tree._lattice.reach import limits, reach, unit_drift
from gpu_tree._models import defined, from_unit, next_jump, to_unit, volatility
from gpu_tree._portable import Floats, Records, inlined, portable
from gpu_tree._records import OPEN, OVERFLOW, UNDEFINED, Contract, Family, Lattice, Stop

CELL = 0.5  # standard deviations at the family's shortest maturity
MIN_CELLS = 6
MAX_CELLS = 64  # beyond the spots. When drift stretches the range, cells grow instead.
# A short piece makes every step short. Closer than this many cells to another level, the strike
# or a jump is left between nodes, where its smoothing still holds.
STRIKE_GAP = 0.4
JUMP_GAP = 0.02
# Where the drift crosses a cell faster than the noise does, the lattice spreads paths this many cells further.
SMEAR = 8.0
# Between barriers a unit distance L apart, nothing changes after this many L^2 years.
SETTLING_TIME = 8.0


@portable
def next_pin(c: Contract, table: Floats, lattice: Lattice, x: float) -> float:
    """The next level above `x` that lies on a node."""
    pin = lattice.high
    if x < c.lower_barrier < pin:
        pin = c.lower_barrier
    if x < c.upper_barrier < pin:
        pin = c.upper_barrier
    if lattice.pin_strike == 1 and x < c.strike < pin:
        pin = c.strike
    jump = next_jump(c, table, max(x, lattice.pin_low))
    while jump < min(pin, lattice.pin_high):
        y = to_unit(c, table, jump)
        if min(y - to_unit(c, table, x), to_unit(c, table, pin) - y) > JUMP_GAP * lattice.cell:
            return jump
        jump = next_jump(c, table, jump)
    return pin


@inlined
def cells_in(lattice: Lattice, length: float) -> int:
    return max(1, int(length / lattice.cell + 0.6))


@portable
def lay_out(c: Contract, table: Floats, family: Family, stops: Records[Stop], tol: float, lattice: Lattice) -> None:
    """Choose the range and the cells. `c` is the family's longest contract."""
    paid = 0.0
    for k in range(family.first_stop, family.first_stop + family.stops):
        paid += stops[k].dividend
    floor, ceiling = limits(c, table, family.spot_low, family.spot_high, tol)
    high = reach(c, table, family.spot_high, ceiling, c.maturity, tol)
    low = reach(c, table, family.spot_low, floor, c.maturity, tol)
    if paid > 0.0:
        dropped = max(family.spot_low - paid, floor)
        low = max(min(low - paid, reach(c, table, dropped, floor, c.maturity, tol)), floor)
        high = max(high, reach(c, table, dropped, ceiling, c.maturity, tol))
    y_low, y_high = to_unit(c, table, low), to_unit(c, table, high)
    length = y_high - y_low
    lattice.outcome = OPEN if defined(c, table, low) and defined(c, table, high) else UNDEFINED
    if not 0.0 < length < math.inf:
        lattice.outcome = OVERFLOW
        return

    lattice.pull = max(abs(unit_drift(c, table, family.spot_low)), abs(unit_drift(c, table, family.spot_high)))
    shortest = c.maturity if c.events > 0 else stops[family.first_stop].time
    cell = min(CELL * math.sqrt(shortest), length / MIN_CELLS)
    if family.spot_low > 0.0:  # Prices should not grow much more than e-fold across a cell.
        cell = min(cell, max(family.spot_low / max(volatility(c, table, family.spot_low), TINY), 0.1 * cell))
    spread = to_unit(c, table, family.spot_high) - to_unit(c, table, family.spot_low)
    lattice.cell = max(cell, (length - spread) / MAX_CELLS)
    lattice.horizon = c.maturity
    corridor = c.knock_in == 0 and low == c.lower_barrier and high == c.upper_barrier
    if corridor and c.events == 0 and (lattice.pull + math.sqrt(abs(c.rate))) * length < 0.5:
        lattice.horizon = min(c.maturity, SETTLING_TIME * length * length)

    # Pins are measured from far outside, so that a cut, which is about to move, displaces none.
    lattice.pin_low, lattice.pin_high, lattice.pin_strike = low, high, 0
    lattice.low, lattice.high = floor, ceiling
    if low < c.strike < high:
        below, above = floor, next_pin(c, table, lattice, floor)
        while above < c.strike:
            below, above = above, next_pin(c, table, lattice, above)
        y = to_unit(c, table, c.strike)
        gap = min(y - to_unit(c, table, below), to_unit(c, table, above) - y)
        # The writer of a game option cancels at the strike, so its kink never smooths out.
        lattice.pin_strike = 1 if gap > (STRIKE_GAP if c.penalty == math.inf else JUMP_GAP) * lattice.cell else 0
    y_low -= SMEAR * lattice.cell if unit_drift(c, table, low) * lattice.cell < -1.0 else 0.0
    y_high += SMEAR * lattice.cell if unit_drift(c, table, high) * lattice.cell > 1.0 else 0.0
    widen(c, table, lattice, y_low, y_high)

    lattice.cells = 0
    x = lattice.low
    while x < lattice.high:
        pin = next_pin(c, table, lattice, x)
        lattice.cells += cells_in(lattice, to_unit(c, table, pin) - to_unit(c, table, x))
        x = pin


@portable
def widen(c: Contract, table: Floats, lattice: Lattice, y_low: float, y_high: float) -> None:
    """Move each cut outwards, to a whole number of cells from the nearest pin."""
    floor, ceiling = lattice.low, lattice.high
    first = next_pin(c, table, lattice, max(floor, lattice.pin_low))
    y_first, y_last = y_low, y_low
    if first < lattice.pin_high:
        last, pin = first, first
        while pin < lattice.pin_high:
            last, pin = pin, next_pin(c, table, lattice, pin)
        y_first, y_last = to_unit(c, table, first), to_unit(c, table, last)
    y_low = y_first - math.ceil((y_first - y_low) / lattice.cell) * lattice.cell
    y_high = y_last + math.ceil((y_high - y_last) / lattice.cell) * lattice.cell
    if y_low > to_unit(c, table, floor) and lattice.pin_low > floor:
        lattice.low = min(max(from_unit(c, table, y_low), floor), lattice.pin_low)
    if y_high < to_unit(c, table, ceiling) and lattice.pin_high < ceiling:
        lattice.high = max(min(from_unit(c, table, y_high), ceiling), lattice.pin_high)


@portable
def place_nodes(c: Contract, table: Floats, lattice: Lattice, nodes: Floats) -> None:
    x, y, placed = lattice.low, to_unit(c, table, lattice.low), 0
    while x < lattice.high:
        pin = next_pin(c, table, lattice, x)
        y_pin = to_unit(c, table, pin)
        count = cells_in(lattice, y_pin - y) * lattice.resolution
        spacing = (y_pin - y) / count
        nodes[placed] = x
        for i in range(1, count):
            nodes[placed + i] = from_unit(c, table, y + i * spacing)
        x, y, placed = pin, y_pin, placed + count
    nodes[placed] = x
