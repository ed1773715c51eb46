"""The contract's terms on a lattice: payoff, barriers and exercise. Every scheme shares them."""

import math
from typing import Any

import numpy as np

from gpu_tree._lattice.storage import BAND, COST, DOWN, NODE, STAY, UP, VALUE, part
from gpu_tree._portable import Floats, Mask, Real, inlined, portable, root
from gpu_tree._records import AMERICAN, Contract, Lattice

# Added at each step, so that far tails never decay into slow denormal numbers.
TRICKLE = 1e-200
# A gain from exercise that is below this share of the payoff is rounding.
ROUNDING = 1e-13


@inlined
def payoff(c: Contract, x: float) -> float:
    return max(c.side * (x - c.strike), 0.0)


@inlined
def past_barrier(c: Contract, x: float) -> bool:
    return x <= c.lower_barrier or x >= c.upper_barrier


def payoffs(c: Any, x: Floats) -> Floats:
    """`payoff` on NumPy arrays. `c` is one contract or a record array of them."""
    return np.maximum(c.side * (x - c.strike), 0.0)


def past_barriers(c: Any, x: Floats) -> Mask:
    """`past_barrier` likewise."""
    return (x <= c.lower_barrier) | (x >= c.upper_barrier)


@inlined
def knocked_out(c: Contract, x: float) -> bool:
    return c.knock_in == 0 and past_barrier(c, x)


@inlined
def absorbed(c: Contract, x: float) -> bool:
    return x <= c.absorb_lower or x >= c.absorb_upper


@inlined
def barrier_value(c: Contract, x: float) -> float:
    """The time value at a knock-out: either party may act just before it."""
    value = c.rebate - payoff(c, x)
    return min(max(value, 0.0) if c.exercise == AMERICAN else value, c.penalty)


@inlined
def left_of(i: Real, binomial: bool) -> Real:
    """The binomial keeps two values at a node: at 2k after a move down, and at 2k + 1 after one up."""
    return i // 2 * 2 - 2 if binomial else i - 1


@inlined
def right_of(i: Real, binomial: bool) -> Real:
    return i // 2 * 2 + 3 if binomial else i + 1


@inlined
def pasted(z: Real, cost: Real, moving: Real) -> Real:
    """The time value at a node that is less than a cell from the exercise boundary.

    There it is a parabola that touches 0 at the boundary. `z`, the value of waiting a step, tells
    where between the nodes the boundary lies, and this is the parabola's height at the node.
    It rises from 0 at z = -cost / 2 and joins z smoothly at z = cost / moving, the node's band.
    `moving` is down + up.
    """
    rest = 2.0 - moving
    inner = cost + rest * z
    product = moving * cost
    return (2.0 * inner + product - root(8.0 * product * inner)) * (1.0 / (rest * rest))


@portable
def apply_terms(c: Contract, lattice: Lattice, work: Floats, binomial: bool, smooth_within: float) -> None:
    """Given the weights, fill in cost, band and the values at maturity.

    The boundary is placed between nodes wherever `down` and `up` differ by less than the share
    `smooth_within` of their sum: under a stronger drift the value is no parabola.
    """
    x, u = part(lattice, work, NODE), part(lattice, work, VALUE)
    down, stay, up = part(lattice, work, DOWN), part(lattice, work, STAY), part(lattice, work, UP)
    cost, band = part(lattice, work, COST), part(lattice, work, BAND)
    last, american = lattice.width - 1, c.exercise == AMERICAN
    for i in range(last + 1):  # Until the values are set, their column holds the payoffs.
        u[i] = payoff(c, x[i])
    for i in range(last + 1):
        left, right = max(left_of(i, binomial), 0), min(right_of(i, binomial), last)
        cost[i] = u[i] - (down[i] * u[left] + stay[i] * u[i] + up[i] * u[right]) - TRICKLE
    paying = 0
    for i in range(last + 1):
        moving = down[i] + up[i]
        smooth = cost[i] > 0.0 and abs(up[i] - down[i]) < smooth_within * moving
        paying += cost[i] > ROUNDING * u[i] and smooth
        u[i], band[i] = 0.0, (cost[i] / moving if smooth else 0.0) if american else -math.inf
    lattice.exercises = 1 if american and paying > 0 else 0
    for k in range(2):
        i = k * last
        if knocked_out(c, x[i]):
            u[i] = barrier_value(c, x[i])
            down[i], stay[i], up[i], cost[i], band[i] = 0.0, 0.0, 0.0, -u[i], -math.inf


@portable
def kink_correction(before: float, here: float, after: float, floored: bool) -> float:
    """What to add to max(d, 0) at a node, given d there and at its neighbours.

    Sampling a kink on nodes is off by an amount that swings with the kink's place in its cell,
    which would spoil extrapolation. These are the Euler-Maclaurin terms that undo it.
    If `floored`, a negative term goes to the node where d > 0, since exercise would erase it.
    """
    total = 0.0
    for k in range(2):
        other = before if k == 0 else after
        if min(here, other) <= 0.0 <= max(here, other) and here != other:
            slope = abs(here - other)
            near = abs(other) / slope
            far = 1.0 - near
            term = near * (near * near / 6.0 - 1.0 / 12.0)
            if floored:
                term = term + min(far * (far * far / 6.0 - 1.0 / 12.0), 0.0) if here > 0.0 else max(term, 0.0)
            total += slope * term * (0.5 if here == 0.0 or other == 0.0 else 1.0)
    return total
