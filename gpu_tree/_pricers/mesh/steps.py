"""Backward induction on a mesh: each operation here is one node of many strikes, which all read the same weights."""

from typing import NamedTuple

from gpu_tree._core.portable import inlined, portable
from gpu_tree._core.simd.rows import (
    Common,
    Narrow,
    Work,
    any_lane,
    common,
    get,
    larger,
    multiply_add,
    nodes,
    put,
    slide,
    smaller,
    where,
)
from gpu_tree._pricers.mesh.dates import Strikes
from gpu_tree._pricers.mesh.layout import ACTING, BOUND, DECAY, DOWN, LOSS, MOVING, NODE_WORDS, SCALE, UP, Stretch
from gpu_tree._pricers.rules.stencil import most_pasted, pasted

# Waiting earns this much, which keeps the far tail clear of denormal numbers.
TRICKLE = 1e-22


class Nodes(NamedTuple):
    begin: int
    end: int


@inlined
def fill_costs(rows: Strikes, stretch: Stretch, rebate: float) -> Nodes:
    """Returns the nodes at which some row may exercise."""
    table, money, costs = rows.table, rows.money, rows.costs
    here, right = get(money, 0), get(money, 1)
    for node in nodes(1, stretch.layers * stretch.nodes + 1):
        left, here, right = slide(money, node, here, right)
        own = stretch.weights + (node - 1) * NODE_WORDS
        # Away from the strike the payoff is a line. Beside it, a neighbour lies above that line.
        on_line = rows.side * (common(table, own + LOSS) - common(table, own + DECAY) * rows.strike)
        below, above = larger(where(here > 0.0, -left, left), 0.0), larger(where(here > 0.0, -right, right), 0.0)
        gained = multiply_add(common(table, own + DOWN), below, common(table, own + UP) * above + TRICKLE)
        put(costs, node, where(here > 0.0, on_line, 0.0) - gained)
    for high in range(2):
        if (stretch.high_wall if high == 1 else stretch.low_wall) == 1:
            wall = stretch.nodes if high == 1 else 1
            lost = larger(get(money, wall), 0.0) - rebate
            put(costs, wall, lost if stretch.holder == BOUND else where(lost > 0.0, 0.0, lost))
    begin, end = 1, stretch.nodes + 1 if stretch.holder == ACTING else 1
    while begin < end and not any_lane(get(costs, begin) > 0.0):
        begin += 1
    while begin < end and not any_lane(get(costs, end - 1) > 0.0):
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
def roll(rows: Strikes, stretch: Stretch, exercised: Nodes, steps: int, compensated: bool) -> None:
    table, values, costs, weights = rows.table, rows.values, rows.costs, stretch.weights - NODE_WORDS
    top, owed = stretch.layers * stretch.nodes + 1, rows.later
    for node in nodes(1, top if compensated else 1):
        put(owed, node, 0.0 * rows.strike)
    begin, end, acts = 1, top, exercised.begin < exercised.end
    for _ in range(steps):
        if acts:
            begin, end = max(begin - 1, 1), min(end + 1, top)
            while begin + 2 < end and begin < exercised.end and is_at_rest(values, costs, begin, begin + 1):
                begin += 1
            while begin + 2 < end and stretch.layers == 1 and is_at_rest(values, costs, end - 1, end - 2):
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
        if stretch.lower_link > 0:
            put(values, stretch.nodes + stretch.lower_link, get(values, stretch.lower_link))
        if stretch.upper_link > 0:
            put(values, stretch.nodes + stretch.upper_link, get(values, stretch.upper_link))


@inlined
def stepped_in_registers(rows: Strikes, stretch: Stretch, exercised: Nodes, steps: int) -> bool:
    """Where a warp has one strike, kernels/mesh_steps.cu takes this one's place, and most of the steps."""
    return False


@portable
def take_steps(rows: Strikes, stretch: Stretch, exercised: Nodes, steps: int) -> None:
    """The loops are compiled for each case apart."""
    if stretch.compensated == 1:
        roll(rows, stretch, exercised, steps, True)
    else:
        roll(rows, stretch, exercised, steps, False)
