"""When either party may act, and what that is worth."""

import math

from gpu_tree._core.portable import inlined, portable
from gpu_tree._market.periods import Period
from gpu_tree._products.kinds import AMERICAN, ASSET, BERMUDAN_TODAY, LOCKED_OUT
from gpu_tree._products.records import PackedRow
from gpu_tree._products.rules.payoff import payoff, size


@inlined
def acts_any_time(c: PackedRow) -> bool:
    """Whether the holder may exercise between dates, from today on."""
    return c.exercise == AMERICAN


@inlined
def acts_during(c: PackedRow, period: Period) -> bool:
    return c.exercise == AMERICAN or (c.exercise == LOCKED_OUT and period.unlocked == 1)


@inlined
def exercisable_today(c: PackedRow) -> bool:
    return c.knock_in == 0 and (acts_any_time(c) or c.exercise == BERMUDAN_TODAY)


@inlined
def barrier_value(c: PackedRow, x: float, exercisable: bool) -> float:
    """The time value at a knock-out: either party may act just before it, and so just inside it."""
    inside = payoff(c, x) if x != c.strike or c.side * (c.spot - x) > 0.0 else 0.0
    value = min(max(c.rebate, inside) if exercisable else c.rebate, inside + c.penalty)
    return value - payoff(c, x)


@portable
def within_bounds(c: PackedRow, value: float) -> float:
    """Clip to what either party can have at once. Only an asset digital can pay less than 0."""
    intrinsic = payoff(c, c.spot)
    least = -math.inf if c.payout == ASSET and (c.side < 0.0 or c.strike < 0.0) and value < -c.tol * size(c) else 0.0
    least = max(intrinsic, least) if exercisable_today(c) and intrinsic != 0.0 else least
    return min(max(value, least), intrinsic + c.penalty)
