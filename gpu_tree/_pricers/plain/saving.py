"""What a sweep leaves for its rows to read: a few facts, and the values around its window."""

from typing import NamedTuple

from gpu_tree._core.portable import Floats, inlined, tail
from gpu_tree._core.simd.named import Cells, Named
from gpu_tree._core.simd.rows import Lanes, fetch, floor, larger, most, place, smaller, widen
from gpu_tree._pricers.plain.columns import Sweep
from gpu_tree._pricers.plain.events import smoothed
from gpu_tree._pricers.plain.grid import Grid
from gpu_tree._pricers.plain.state import Plan, Round

# Nodes on each side of the window. A stencil moves up to get clear of the exercise boundary.
SAVED_BELOW, SAVED_ABOVE = 3, 7


class Facts(Named):
    first_node: Lanes  # that is saved, counted from the strike's
    cell: Lanes
    last: Lanes  # the place of the last saved node among them
    acts: Lanes  # whether the holder may exercise at some node today
    beside: Lanes  # whether the spot lay beside the exercise boundary at a date close to today
    steps: Lanes  # NaN if the nodes did not fit in their room


FACT_WORDS = len(Facts.FIELDS)


class Saved(NamedTuple):
    """One lattice's for each row. Node k's value is at `start + k` in `values`, and its slope likewise."""

    facts: Facts
    values: Floats
    slopes: Floats
    start: Lanes


@inlined
def saved_nodes(resolution: int) -> int:
    """At the most. A window is no wider than a deviation."""
    return resolution + SAVED_BELOW + SAVED_ABOVE + 2


@inlined
def saved_words(resolution: int) -> int:
    return FACT_WORDS + 2 * saved_nodes(resolution)


@inlined
def saved_by(round: Round, task: Lanes) -> Saved:
    start, values = task * saved_words(round.resolution), tail(round.saved, FACT_WORDS)
    return Saved(
        Facts(Cells(tail(round.saved, 0), 1, start)), values, tail(values, saved_nodes(round.resolution)), start
    )


@inlined
def save_window(sweep: Sweep, grid: Grid, plan: Plan, resolution: int, saved: Saved) -> None:
    columns, window, facts = sweep.columns, plan.window, saved.facts
    first = larger(smaller(floor(window / grid.cell) + grid.strike - SAVED_BELOW, grid.top - 5.0), 0.0)
    last = smaller(floor((window + plan.window_width) / grid.cell) + grid.strike + SAVED_ABOVE, grid.top) - first
    last = smaller(larger(last, 5.0), saved_nodes(resolution) - 1.0)
    facts.first_node, facts.cell, facts.last = first - grid.strike, grid.cell, last
    for offset in range(most(last) + 1):
        node = first + 1.0 + smaller(last, offset)
        value = smoothed(fetch(columns.values, node), fetch(columns.money, node), window < 0.0)
        place(tail(saved.values, offset), saved.start, widen(value))
        if sweep.slopes:
            place(tail(saved.slopes, offset), saved.start, widen(fetch(columns.value_slopes, node)))
