"""The contract's terms at a spot: payoff, barriers and exercise. Every scheme shares them."""

import math
from typing import Any

import numpy as np

from gpu_tree._core.portable import Floats, Mask, Real, inlined, portable, root
from gpu_tree._core.team import where
from gpu_tree._market.periods import Period
from gpu_tree._pricers.records import Contract
from gpu_tree._products.kinds import AMERICAN, ASSET, BERMUDAN_TODAY, CASH, VANILLA

# A cash digital pays 1 whatever the spot. Its errors are allowed as for a spot of this.
DIGITAL_SIZE = 10.0


@inlined
def payoff(c: Contract, x: Real) -> Real:
    money = c.side * (x - c.strike)
    return where(money >= 0.0, where(c.payout == VANILLA, money, where(c.payout == ASSET, x, 1.0)), 0.0)


@inlined
def payoff_slope(c: Contract, x: float) -> float:
    if c.side * (x - c.strike) < 0.0 or c.payout == CASH:
        return 0.0
    return 1.0 if c.payout == ASSET else c.side if x != c.strike else 0.0


@inlined
def size(c: Contract) -> float:
    """What `tol` is a share of, unless the price is larger."""
    return DIGITAL_SIZE if c.payout == CASH else abs(c.spot)


@inlined
def past_barrier(c: Contract, x: float) -> bool:
    return x <= c.lower_barrier or x >= c.upper_barrier


def payoffs(c: Any, x: Floats) -> Floats:
    """`payoff` on NumPy arrays. `c` is one contract, a record array of them, or `Terms`."""
    money = c.side * (x - c.strike)
    return np.where(money >= 0.0, np.where(c.payout == VANILLA, money, np.where(c.payout == ASSET, x, 1.0)), 0.0)


def past_barriers(c: Any, x: Floats) -> Mask:
    """Where a barrier that is always watched has been hit, on NumPy arrays."""
    return ((x <= c.lower_barrier) | (x >= c.upper_barrier)) & (c.dated == 0)


@inlined
def knock_outs(c: Contract) -> tuple[float, float]:
    """The barriers that end the option at any time."""
    ends = c.knock_in == 0 and c.dated == 0
    return c.lower_barrier if ends else -math.inf, c.upper_barrier if ends else math.inf


@inlined
def knocked_out(c: Contract, x: float) -> bool:
    return c.knock_in == 0 and c.dated == 0 and past_barrier(c, x)


@inlined
def absorbed(c: Contract, x: float) -> bool:
    return x <= c.absorb_lower or x >= c.absorb_upper


@inlined
def is_wall(c: Contract, x: float) -> bool:
    """Whether a layer that ends at `x` does so on one of the contract's levels."""
    return absorbed(c, x) or (c.dated == 0 and past_barrier(c, x))


@inlined
def has_levels(c: Contract) -> bool:
    return max(c.lower_barrier, c.absorb_lower) > -math.inf or min(c.upper_barrier, c.absorb_upper) < math.inf


@inlined
def is_plain(c: Contract) -> bool:
    """A call or a put with no levels and no penalty."""
    return c.payout == VANILLA and c.penalty == math.inf and not has_levels(c)


@inlined
def lasting_kink(c: Contract) -> bool:
    """Whether one party stops at the strike itself, so that the value's kink there never smooths out."""
    return c.penalty < math.inf or (c.payout != VANILLA and c.exercise == AMERICAN)


@inlined
def barrier_value(c: Contract, x: float) -> float:
    """The time value at a knock-out: either party may act just before it, and so just inside it."""
    inside = payoff(c, x) if x != c.strike or c.side * (c.spot - x) > 0.0 else 0.0
    value = min(max(c.rebate, inside) if c.exercise == AMERICAN else c.rebate, inside + c.penalty)
    return value - payoff(c, x)


@inlined
def after_dividend(c: Contract, date: Period, x: Real) -> Real:
    floor = max(c.absorb_lower, 0.0)
    return where((x <= floor) | (x >= c.absorb_upper), x, max(x - date.share * x - date.cash, floor))


@inlined
def exercisable_today(c: Contract) -> bool:
    return c.knock_in == 0 and (c.exercise == AMERICAN or c.exercise == BERMUDAN_TODAY)


@portable
def within_bounds(c: Contract, value: float) -> float:
    """Clip to what either party can have at once. Only an asset digital can pay less than 0."""
    intrinsic = payoff(c, c.spot)
    least = -math.inf if c.payout == ASSET and (c.side < 0.0 or c.strike < 0.0) and value < -c.tol * size(c) else 0.0
    least = max(intrinsic, least) if exercisable_today(c) and intrinsic != 0.0 else least
    return min(max(value, least), intrinsic + c.penalty)


@inlined
def left_of(i: Real, binomial: bool) -> Real:
    """The binomial keeps two values at a node: at 2k after a move down, and at 2k + 1 after one up."""
    return i // 2 * 2 - 2 if binomial else i - 1


@inlined
def right_of(i: Real, binomial: bool) -> Real:
    return i // 2 * 2 + 3 if binomial else i + 1


@inlined
def pasted(z: Real, cost: Real, moving: Real, scale: Real) -> Real:
    """The time value at a node that is less than a cell from the exercise boundary.

    There it is a parabola that touches 0 at the boundary. `z`, the value of waiting a step, tells
    where between the nodes the boundary lies, and this is the parabola's height at the node.
    It rises from 0 at z = -cost / 2 and joins z smoothly at z = cost / moving, the node's band.
    `moving` is down + up, and `scale` is 1 / (2 - moving)^2.
    """
    # Arranged so that little waits for z, or for the root: their latency sets the pace of a small lattice.
    rest, factor = 2.0 - moving, (8.0 * scale * scale) * (moving * cost)
    return ((2.0 * scale * rest) * z + scale * (2.0 + moving) * cost) - root((factor * rest) * z + factor * cost)
