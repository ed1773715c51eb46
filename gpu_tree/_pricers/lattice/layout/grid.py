"""A segment's nodes: even in unit-volatility distance, with the levels that matter on nodes.

The range is split into pieces at those levels, the *pins*, and each piece into whole cells. Resolution m splits
every cell into m, so all of a group's lattices have one shape and can be extrapolated.
"""

import math

from gpu_tree._core.portable import Floats, inlined, portable, tail
from gpu_tree._core.simd.team import each, members, rank
from gpu_tree._models import (
    Process,
    defined,
    has_jumps,
    inverse_lamperti,
    is_geometric,
    lamperti,
    next_jump,
    spacing_volatility,
)
from gpu_tree._models.motion import TINY
from gpu_tree._pricers.lattice.clauses import nearer, next_edge, windows_of
from gpu_tree._pricers.lattice.layout.outline import is_past_a_wall
from gpu_tree._pricers.lattice.layout.reach import cut_tolerance, limits, reach, unit_drift
from gpu_tree._pricers.lattice.records import Case, Group, Lattice, LatticePlan, Segment, Tables
from gpu_tree._pricers.packing.process import process
from gpu_tree._pricers.packing.records import OVERFLOW, UNDEFINED

MIN_CELLS = 3
MAX_CELLS = 32  # of one deviation each, beyond the spots. When drift stretches the range, cells grow instead.
# A piece shorter than this many cells gets only its share of nodes, since a short cell makes every step short.
SHORT_PIECE = 0.7
# Closer than this many cells to another pin, a jump or a lasting kink is left between nodes.
LEAST_PIECE = 1e-3
# Where the drift crosses a cell faster than the noise does, the lattice spreads paths this many cells further.
SMEAR = 4.0
# Between walls a unit distance L apart, nothing changes after this many L^2 years.
SETTLING_TIME = 8.0
# This is added to a piece's length in cells before it is rounded down.
ROUND_UP = 0.6
# A cell shrinks to no less than this share for the sake of fast-growing prices.
FINEST_FOR_GROWTH = 0.1
# A range is chosen for at least this share of the life's volatility.
LEAST_SIGMA_SHARE = 1e-4


@inlined
def unit_at(p: Process, grid: Segment, x: float) -> float:
    """`lamperti`, kept within the range."""
    return grid.unit_low if x <= grid.low else grid.unit_high if x >= grid.high else lamperti(p, x)


@inlined
def most_cells(grid: Segment, pieces: int) -> int:
    """At resolution 1, with room for each piece to be rounded."""
    return math.ceil((grid.unit_high - grid.unit_low) / grid.cell + ROUND_UP * pieces)


@portable
def next_pin(c: Case, tables: Tables, p: Process, grid: Segment, x: float) -> float:
    """The next pin above `x`, or else the range's end."""
    windows = windows_of(tables.moments[grid.moment])
    pin = min(next_edge(tables.clauses, windows, x, True), grid.high) if c.irregular == 1 else grid.high
    if grid.pin_strike == 1 and x < c.strike < pin:
        pin = c.strike
    # A jump in the coefficients, a lasting kink, or a level that dates look at gives way to a pin that is very near.
    level = x
    while True:
        edge = next_edge(tables.clauses, windows, level, False) if c.lasting_kink == 1 else math.inf
        level = nearer(c.watched, level, nearer(c.also_watched, level, min(next_jump(p, level), edge)))
        if not level < pin:
            return pin
        y = lamperti(p, level)
        if min(y - lamperti(p, x), lamperti(p, pin) - y) > LEAST_PIECE * grid.cell:
            return level


@inlined
def ends_in_cut(grid: Segment, low: float, high: float) -> bool:
    return (low == grid.low and grid.low_is_cut == 1) or (high == grid.high and grid.high_is_cut == 1)


@inlined
def cells_in(length: float, to_cut: bool, m: int) -> int:
    """At resolution m, in a piece that is `length` cells long at resolution 1."""
    if to_cut:
        return max(math.ceil(length * m - 1e-9), 1)
    return max(int(length * m + 0.5), 1) if length < SHORT_PIECE else int(length + ROUND_UP) * m


@portable
def choose_range(c: Case, table: Floats, group: Group, sigma: float, grid: Segment) -> tuple[float, float]:
    """Cut where the spot is unlikely to get by the segment's end. Returns the limits beyond that."""
    # A curve's variance and carry, spread evenly over the time.
    sigma *= max(math.sqrt(grid.clock / grid.end), LEAST_SIGMA_SHARE)
    table = tail(table, c.row_length >> 1)  # A surface's rows have a second half for this.
    steady = (grid.rise + grid.fall) / grid.end
    rising = process(c, table, sigma, grid.rise / grid.end if c.schedule > 0 else steady, grid.row)
    falling = process(c, table, sigma, grid.fall / grid.end if c.schedule > 0 else steady, grid.row)
    least, most = min(group.spot_low, c.lowest), max(max(group.spot_high, -group.spot_low), c.highest)
    floor, ceiling = limits(c, rising if grid.rise > -grid.fall else falling, least, most, c.tol, c.low_wall)
    ceiling, tol = min(ceiling, c.high_wall), cut_tolerance(c)
    grid.high = reach(rising, group.spot_high, ceiling, grid.end, tol)
    grid.low = reach(falling, group.spot_low, floor, grid.end, tol)
    if grid.paid > 0.0 or grid.kept < 1.0:
        dropped = max(min(group.spot_low * grid.kept - grid.paid, group.spot_low), floor)
        low = min(min(grid.low * grid.kept, grid.low) - grid.paid, reach(falling, dropped, floor, grid.end, tol))
        grid.low = max(low, floor)
        grid.high = max(grid.high, reach(rising, dropped, ceiling, grid.end, tol))
    return floor, ceiling


@portable
def lay_out_grid(c: Case, tables: Tables, group: Group, grid: Segment, lattice: Lattice) -> None:
    """Choose the range, the pins and the cell, which comes in as the time grid wants it."""
    table = tables.table
    floor, ceiling = choose_range(c, table, group, lattice.plan.sigma, grid)
    p = process(c, table, lattice.plan.sigma, (grid.rise + grid.fall) / grid.end, grid.row)
    y_low, y_high = lamperti(p, grid.low), lamperti(p, grid.high)
    if not (defined(p, grid.low) and defined(p, grid.high)):
        lattice.outcome = UNDEFINED
    if not 0.0 < y_high - y_low < math.inf:
        lattice.outcome = OVERFLOW
        return

    fineness = max(math.sqrt(grid.clock) / grid.cell, 1.0) if c.schedule > 0 else 1.0
    cell = min(grid.cell, (y_high - y_low) / MIN_CELLS)
    if group.spot_low > 0.0 and floor >= 0.0:  # Prices should not grow much more than e-fold across half a cell.
        cell = min(
            cell,
            max(2.0 * group.spot_low / max(spacing_volatility(p, group.spot_low), TINY), FINEST_FOR_GROWTH * cell),
        )
    spread = lamperti(p, group.spot_high) - lamperti(p, group.spot_low) if group.spot_high > group.spot_low else 0.0
    cell = max(cell, (y_high - y_low - spread) / (MAX_CELLS * fineness))
    if unit_drift(p, grid.low) * cell < -2.0:
        y_low -= SMEAR * cell
        grid.low = min(inverse_lamperti(p, y_low), grid.low)
    if unit_drift(p, grid.high) * cell > 2.0:
        y_high += SMEAR * cell
        grid.high = max(inverse_lamperti(p, y_high), grid.high)
    y_floor, y_ceiling = lamperti(p, floor), lamperti(p, ceiling)
    grid.cell, grid.low_is_cut, grid.high_is_cut = cell, y_low - cell > y_floor, y_high + cell < y_ceiling
    grid.unit_low, grid.unit_high = y_low, y_high
    if grid.low_is_cut == 0:
        grid.low, grid.unit_low = floor, y_floor
    if grid.high_is_cut == 0:
        grid.high, grid.unit_high = ceiling, y_ceiling
    choose_pins(c, tables, p, grid, lattice.plan)
    pull = max(abs(unit_drift(p, group.spot_low)), abs(unit_drift(p, group.spot_high)))
    lattice.plan.peclet = max(lattice.plan.peclet, pull * grid.cell)


@portable
def choose_pins(c: Case, tables: Tables, p: Process, grid: Segment, plan: LatticePlan) -> None:
    """Pin the strike if that is free, and fit the cell to the longest piece between two pins.

    A change of spacing at a pin costs accuracy, and a strike between nodes costs less.
    """
    grid.pin_strike, fixed, gap, x = 0, 0, math.inf, grid.low
    inside = grid.low < c.strike < grid.high
    while inside:
        if not ends_in_cut(grid, x, x):
            fixed, gap = fixed + 1, min(gap, abs(lamperti(p, x) - lamperti(p, c.strike)))
        if x == grid.high:
            break
        x = next_pin(c, tables, p, grid, x)
    grid.pin_strike = inside and fixed < (2 if c.watched == math.inf else 1) and gap > SHORT_PIECE * grid.cell
    gap = gap if gap > 0.0 else math.inf
    longest, pieces, x = 0.0, 0, grid.low
    while x < grid.high:
        pin = next_pin(c, tables, p, grid, x)
        if not ends_in_cut(grid, x, pin):
            longest, gap = max(longest, lamperti(p, pin) - lamperti(p, x)), min(gap, lamperti(p, pin) - lamperti(p, x))
        pieces, x = pieces + 1, pin
    if longest >= SHORT_PIECE * grid.cell:
        grid.cell = longest / cells_in(longest / grid.cell, False, 1)
    # Levels that only dates look at are told apart by probes, however coarse the cells.
    moment = tables.moments[grid.moment]
    if moment.first_window < moment.end_window or has_jumps(c.model) or grid.low_is_cut + grid.high_is_cut < 2:
        plan.resolving = max(plan.resolving, grid.cell / gap if gap > 0.0 else 0.0)
    plan.cells = max(plan.cells, most_cells(grid, pieces))


@inlined
def settling_time(c: Case, p: Process, rate: float, low: float, high: float) -> float:
    """How long the values between two walls go on changing."""
    if not (is_past_a_wall(c, low) and is_past_a_wall(c, high)):
        return math.inf
    length = lamperti(p, high) - lamperti(p, low)
    pull = max(abs(unit_drift(p, low)), abs(unit_drift(p, high)))
    return SETTLING_TIME * length * length if (pull + math.sqrt(abs(rate))) * length < 0.5 else math.inf


@portable
def place_nodes(c: Case, tables: Tables, p: Process, grid: Segment, m: int, nodes: Floats) -> int:
    """Write the nodes at resolution m, and return their count."""
    x, y, placed = grid.low, grid.unit_low, 0
    while x < grid.high:
        pin = next_pin(c, tables, p, grid, x)
        y_pin, to_cut = unit_at(p, grid, pin), ends_in_cut(grid, x, pin)
        count = cells_in((y_pin - y) / grid.cell, to_cut, m)
        spacing = grid.cell / m if to_cut else (y_pin - y) / count
        free_start = x == grid.low and grid.low_is_cut == 1
        free_end = not free_start and to_cut
        y = y_pin - count * spacing if free_start else y
        level, ratio = 0.0, 0.0
        if is_geometric(p.model):  # One product a node, in place of an exponential.
            level, ratio = inverse_lamperti(p, y + rank() * spacing), inverse_lamperti(p, members() * spacing)
        for i in each(0, count + 1):
            node = level if is_geometric(p.model) else inverse_lamperti(p, y + i * spacing)
            nodes[placed + i] = x if i == 0 and not free_start else pin if i == count and not free_end else node
            level *= ratio
        x, y, placed = pin, y_pin, placed + count
    return placed + 1
