"""Backward induction: each operation here is one node of many rows.

With `slopes`, the time value's derivative in the rate is carried along, which gives rho with no bump.
"""

from typing import NamedTuple

from gpu_tree._core.portable import inlined, portable
from gpu_tree._core.simd.rows import (
    Narrow,
    Work,
    after,
    any_lane,
    get,
    multiply_add,
    narrow_number_of,
    nodes,
    put,
    slide,
    smaller,
    so_far,
    where,
)
from gpu_tree._pricers.accuracy.pasting import most_pasted, pasted
from gpu_tree._pricers.plain.columns import Columns
from gpu_tree._pricers.plain.weights import Step, Weights

# A time value is level if its neighbour's is this share of it, which allows for rounding.
LEVEL = 0.99999


class Tops(NamedTuple):
    """The places of the rows' last nodes."""

    own: Narrow
    lowest: int
    highest: int


@inlined
def loss(left: Narrow, here: Narrow, right: Narrow, weights: Weights, cost: Narrow) -> Narrow:
    """What a step takes from a node. It is small, so the weights' rounding matters little."""
    kept = multiply_add(weights.decay, here, cost)
    return multiply_add(weights.up, here - right, multiply_add(weights.down, here - left, kept))


@inlined
def weights_at(shared: Weights, downs: Work, ups: Work, node: int, even: bool) -> Weights:
    if even:
        return shared
    return Weights(get(downs, node), get(ups, node), shared.decay)


@inlined
def pasted_slope(
    z: Narrow, cost: Narrow, moving: Narrow, height: Narrow, z_slope: Narrow, cost_slope: Narrow
) -> Narrow:
    """The derivative of `pasted`, whose value is `height`."""
    rest = 2.0 - moving
    scale = 1.0 / (rest * rest)
    of_z, of_cost = 2.0 * scale * rest, scale * (2.0 + moving)
    under_root = rest * (cost * z_slope + z * cost_slope) + 2.0 * cost * cost_slope
    the_root = of_z * z + of_cost * cost - height
    return of_z * z_slope + of_cost * cost_slope - 4.0 * scale * scale * moving * under_root / the_root


@inlined
def continue_lines(values: Work, step: Step, tops: Tops, start: int) -> None:
    """Beyond each end, the value goes on in a line."""
    if start == 1:
        here = get(values, 1)
        put(values, 0, multiply_add(here - get(values, 2), step.low_ratio, here))
    here, right = get(values, tops.lowest - 1), get(values, tops.lowest)
    for node in nodes(tops.lowest, tops.highest + 1):
        left, here, right = slide(values, node, here, right)
        beyond = multiply_add(here - left, step.high_ratio, here)
        put(values, node + 1, where(narrow_number_of(values, node) == tops.own, beyond, right))


@inlined
def first_changing(values: Work, costs: Work, step: Step, tops: Tops, start: int) -> int:
    """Up to the place returned every row has exercised, and under it nothing can change."""
    if any_lane(step.moves & (get(values, start) != 0.0)):
        return max(start - 1, 1)
    while start + 2 < tops.lowest:
        stays = step.acts & (get(values, start + 1) == 0.0) & (get(costs, start) > 0.0)
        if any_lane(step.moves & ~stays):
            break
        start += 1
    return start


@inlined
def step_slopes(columns: Columns, step: Step, tops: Tops, start: int, even: bool) -> None:
    """As if nobody exercised. The change in the weights acts on the values as a cost."""
    values, slopes = columns.values, columns.value_slopes
    continue_lines(slopes, step, tops, start)
    here, right = get(values, start - 1), get(values, start)
    slope, next_slope = get(slopes, start - 1), get(slopes, start)
    for node in nodes(start, tops.highest + 1):
        left, here, right = slide(values, node, here, right)
        last_slope, slope, next_slope = slide(slopes, node, slope, next_slope)
        changes = weights_at(step.slopes, columns.down_slopes, columns.up_slopes, node, even)
        weights = weights_at(step.weights, columns.downs, columns.ups, node, even)
        cost = loss(left, here, right, changes, get(columns.cost_slopes, node))
        put(slopes, node, slope - loss(last_slope, slope, next_slope, weights, cost))


@inlined
def roll(columns: Columns, step: Step, tops: Tops, steps: int, slopes: bool, even: bool) -> None:
    values, costs = columns.values, columns.costs
    downs, ups = columns.downs, columns.ups
    value_slopes, cost_slopes = columns.value_slopes, columns.cost_slopes
    start = 1
    for _ in range(steps):
        start = first_changing(values, costs, step, tops, start)
        continue_lines(values, step, tops, start)
        if slopes:
            step_slopes(columns, step, tops, start, even)
        # The time value is convex. So once it is clear of 0 and not falling, no higher node is exercised.
        free, rest = ~step.acts, start
        here, right = get(values, start - 1), get(values, start)
        if any_lane(step.acts):
            for node in nodes(start, tops.highest + 1):
                left, here, right = slide(values, node, here, right)
                weights, cost = weights_at(step.weights, downs, ups, node, even), get(costs, node)
                value, moving = here - loss(left, here, right, weights, cost), weights.down + weights.up
                clear = value * moving >= cost
                free = so_far(free, (cost <= 0.0) | (clear & (right >= LEVEL * here)))
                waits = free | clear
                beside, height = ~waits & (value > -0.5 * cost), 0.0 * cost
                height_slope = height
                if any_lane(beside):
                    parabola = pasted(value, cost, moving, 1.0 / ((2.0 - moving) * (2.0 - moving)))
                    height = where(beside, smaller(parabola, most_pasted(value, cost, here, left)), 0.0)
                    if slopes:
                        own = get(value_slopes, node)
                        slope = pasted_slope(value, cost, moving, parabola, own, get(cost_slopes, node))
                        slope = where(height < parabola, where(value > 0.0, own, 0.0), slope)
                        height_slope = where(height != 0.0, slope, 0.0)
                put(values, node, where(waits, value, height))
                if slopes:
                    put(value_slopes, node, where(waits, get(value_slopes, node), height_slope))
                rest = after(node)
                if not any_lane(~free):
                    break
        for node in nodes(rest, tops.highest + 1):
            left, here, right = slide(values, node, here, right)
            weights = weights_at(step.weights, downs, ups, node, even)
            put(values, node, here - loss(left, here, right, weights, get(costs, node)))


@portable
def take_steps(columns: Columns, step: Step, tops: Tops, steps: int, slopes: bool, even: bool) -> None:
    """The loops are compiled for each case apart."""
    if even and not slopes:
        roll(columns, step, tops, steps, False, True)
    elif even:
        roll(columns, step, tops, steps, True, True)
    else:
        roll(columns, step, tops, steps, slopes, False)
