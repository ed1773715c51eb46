"""The CPU's steps on a mesh: each operation here is one node of many rows, which all read the same weights."""

from typing import NamedTuple

from gpu_tree._core.portable import Floats, Ints, inlined, portable, tail
from gpu_tree._core.simd.rows import (
    Common,
    Narrow,
    Work,
    any_lane,
    common,
    get,
    multiply_add,
    nodes,
    put,
    slide,
    smaller,
    where,
)
from gpu_tree._core.simd.team import numbers_of
from gpu_tree._pricers.accuracy.pasting import most_pasted, pasted
from gpu_tree._pricers.lattice import storage
from gpu_tree._pricers.lattice.records import Lattice
from gpu_tree._pricers.lattice.roll.along_nodes import UPDATES_A_LOOK
from gpu_tree._pricers.lattice.roll.windows import SMOOTH_WITHIN
from gpu_tree._pricers.lattice.storage import Sheet, part_of, sheet_at, sheets_in

# Each node's weights, in the rows' precision. DECAY is 1 less the three chances. MOVING and SCALE are for `pasted`.
DOWN, UP, DECAY, MOVING, SCALE, NODE_WORDS = range(6)
# With this for MOVING and a SCALE of 0, the exercise boundary is left on the nodes.
NO_PARABOLA = 1e30
# A mesh has no other use for these columns. Its first sheet keeps the weights in one, and each sheet keeps its
# rounding in the other.
TABLE, OWED = storage.DOWN, storage.BAND


class Rolled(NamedTuple):
    """One state of a vector of rows. Nodes are counted from 1, so that each has a neighbour on both sides."""

    table: Common
    values: Work
    costs: Work
    owed: Work
    nodes: int


class Nodes(NamedTuple):
    begin: int
    end: int


@portable
def write_weights(lattice: Lattice, work: Floats, state: int, table: Common) -> None:
    downs, ups = part_of(lattice, work, state, storage.DOWN), part_of(lattice, work, state, storage.UP)
    for i in range(lattice.nodes):
        node, down, up = tail(table, i * NODE_WORDS), downs[i], ups[i]
        moving, smooth = down + up, abs(up - down) < SMOOTH_WITHIN * (down + up)
        node[DOWN], node[UP], node[DECAY] = down, up, 1.0 - moving - part_of(lattice, work, state, storage.STAY)[i]
        node[MOVING] = moving if smooth else NO_PARABOLA
        node[SCALE] = 1.0 / ((2.0 - moving) * (2.0 - moving)) if smooth else 0.0


@inlined
def costly_nodes(rows: Rolled) -> Nodes:
    """Those at which some row may exercise."""
    begin, end = 1, rows.nodes + 1
    while begin < end and not any_lane(get(rows.costs, begin) > 0.0):
        begin += 1
    while begin < end and not any_lane(get(rows.costs, end - 1) > 0.0):
        end -= 1
    return Nodes(begin, end)


@inlined
def loss(table: Common, own: int, left: Narrow, here: Narrow, right: Narrow, cost: Narrow) -> Narrow:
    """What a step takes from a node. It is small, so the weights' rounding matters little."""
    kept = multiply_add(common(table, own + DECAY), here, cost)
    kept = multiply_add(common(table, own + DOWN), here - left, kept)
    return multiply_add(common(table, own + UP), here - right, kept)


@inlined
def less(here: Narrow, lost: Narrow, owed: Work, node: int, compensated: bool) -> Narrow:
    """Kahan's summation: what rounding keeps this step from taking is `owed` by the next."""
    if not compensated:
        return here - lost
    due = lost + get(owed, node)
    value = here - due
    put(owed, node, due - (here - value))
    return value


@inlined
def is_at_rest(values: Work, costs: Work, node: int, inner: int) -> bool:
    """Whether every row has exercised at a node and its `inner` neighbour, so that a step changes nothing there."""
    return not any_lane((get(values, node) != 0.0) | (get(values, inner) != 0.0) | (get(costs, node) < 0.0))


@inlined
def roll(rows: Rolled, exercised: Nodes, steps: int, compensated: bool) -> None:
    table, values, costs, owed, weights, top = (
        rows.table,
        rows.values,
        rows.costs,
        rows.owed,
        -NODE_WORDS,
        rows.nodes + 1,
    )
    begin, end, acts = 1, top, exercised.begin < exercised.end
    for _ in range(steps):
        if acts:
            begin, end = max(begin - 1, 1), min(end + 1, top)
            while begin + 2 < end and begin < exercised.end and is_at_rest(values, costs, begin, begin + 1):
                begin += 1
            while begin + 2 < end and is_at_rest(values, costs, end - 1, end - 2):
                end -= 1
        first = min(max(exercised.begin, begin), end)
        last = max(min(exercised.end, end), first)
        here, right = get(values, begin - 1), get(values, begin)
        for node in nodes(begin, first):
            left, here, right = slide(values, node, here, right)
            lost = loss(table, weights + node * NODE_WORDS, left, here, right, get(costs, node))
            put(values, node, less(here, lost, owed, node, compensated))
        for node in nodes(first, last):
            left, here, right = slide(values, node, here, right)
            own, cost = weights + node * NODE_WORDS, get(costs, node)
            value = less(here, loss(table, own, left, here, right, cost), owed, node, compensated)
            moving = common(table, own + MOVING)
            stops = (value * moving < cost) & (cost > 0.0)
            if any_lane(stops):
                beside, height = stops & (value > -0.5 * cost), 0.0 * cost
                if any_lane(beside):
                    parabola = pasted(value, cost, moving, common(table, own + SCALE))
                    height = where(beside, smaller(parabola, most_pasted(value, cost, here, smaller(left, right))), 0.0)
                value = where(stops, height, value)
            put(values, node, value)
        for node in nodes(last, end):
            left, here, right = slide(values, node, here, right)
            lost = loss(table, weights + node * NODE_WORDS, left, here, right, get(costs, node))
            put(values, node, less(here, lost, owed, node, compensated))


@portable
def take_steps(rows: Rolled, exercised: Nodes, steps: int, compensated: bool) -> None:
    """The loops are compiled for each case apart."""
    if compensated:
        roll(rows, exercised, steps, True)
    else:
        roll(rows, exercised, steps, False)


@inlined
def from_node_one(lattice: Lattice, sheet: Sheet, state: int, which: int) -> Work:
    return numbers_of(tail(part_of(lattice, sheet.values, state, which), -1))


@portable
def take_pending_across(lattice: Lattice, work: Floats, first: Sheet, halt: Ints) -> None:
    """Another thread may set `halt[0]`."""
    for state in range(lattice.states):
        table = numbers_of(part_of(lattice, first.values, state, TABLE))
        if lattice.new_weights == 1:
            write_weights(lattice, work, state, table)
        for number in range(sheets_in(lattice, first)):
            sheet = sheet_at(lattice, first, number)
            values, costs = (
                from_node_one(lattice, sheet, state, storage.VALUE),
                from_node_one(lattice, sheet, state, storage.COST),
            )
            rows = Rolled(table, values, costs, from_node_one(lattice, sheet, state, OWED), lattice.nodes)
            put(values, 0, get(values, lattice.nodes + 1))  # Both are weighed by 0.
            for node in nodes(1, lattice.nodes + 1 if lattice.new_weights == 1 else 1):
                put(rows.owed, node, get(values, 0))
            exercised, left = costly_nodes(rows) if lattice.acts == 1 else Nodes(1, 1), lattice.pending
            while left > 0 and halt[0] == 0:
                steps = min(left, UPDATES_A_LOOK // lattice.nodes + 1)
                take_steps(rows, exercised, steps, lattice.compensated == 1)
                left -= steps
    lattice.pending, lattice.new_weights = 0, 0
