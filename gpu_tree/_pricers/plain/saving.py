"""What a sweep leaves for its rows to read: a few facts, and the values around its window."""

from gpu_tree._core.portable import Floats, inlined, tail
from gpu_tree._core.simd.rows import Lanes, Work, fetch, floor, larger, most, pick, place, smaller, widen
from gpu_tree._pricers.plain.events import smoothed
from gpu_tree._pricers.plain.grid import Grid
from gpu_tree._pricers.plain.state import MONEY, VALUE, VALUE_SLOPE
from gpu_tree._pricers.plain.weights import part

# The facts. After them come the values, and then their slopes.
FIRST_NODE, CELL, LAST_SAVED, ACTS, STEPS, SAVED_VALUES = range(6)
# Nodes on each side of the window. A stencil moves up to get clear of the exercise boundary.
SAVED_BELOW, SAVED_ABOVE = 3, 7


@inlined
def saved_nodes(resolution: int) -> int:
    """At the most. A window is no wider than a deviation."""
    return resolution + SAVED_BELOW + SAVED_ABOVE + 2


@inlined
def saved_words(resolution: int) -> int:
    return SAVED_VALUES + 2 * saved_nodes(resolution)


@inlined
def saved_fact(saved: Floats, which: int, start: Lanes) -> Lanes:
    return pick(tail(saved, which), start)


@inlined
def save_fact(saved: Floats, which: int, start: Lanes, value: Lanes) -> None:
    place(tail(saved, which), start, value)


@inlined
def save_window(
    work: Work,
    capacity: int,
    grid: Grid,
    window: Lanes,
    width: Lanes,
    saved: Floats,
    start: Lanes,
    resolution: int,
    slopes: bool,
) -> None:
    first = larger(smaller(floor(window / grid.cell) + grid.strike - SAVED_BELOW, grid.top - 5.0), 0.0)
    last = smaller(floor((window + width) / grid.cell) + grid.strike + SAVED_ABOVE, grid.top) - first
    last = smaller(larger(last, 5.0), saved_nodes(resolution) - 1.0)
    save_fact(saved, FIRST_NODE, start, first - grid.strike)
    save_fact(saved, CELL, start, grid.cell)
    save_fact(saved, LAST_SAVED, start, last)
    for offset in range(most(last) + 1):
        node = first + 1.0 + smaller(last, offset)
        value, money = fetch(part(work, VALUE, capacity), node), fetch(part(work, MONEY, capacity), node)
        save_fact(saved, SAVED_VALUES + offset, start, widen(smoothed(value, money, window < 0.0)))
        if slopes:
            slope = fetch(part(work, VALUE_SLOPE, capacity), node)
            save_fact(saved, SAVED_VALUES + saved_nodes(resolution) + offset, start, widen(slope))
