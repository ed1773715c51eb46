"""When either party may act, and what that is worth."""

import math

from gpu_tree._core.portable import Real, inlined, portable
from gpu_tree._core.simd.team import where
from gpu_tree._market.periods import Period
from gpu_tree._pricers.records import Contract
from gpu_tree._pricers.rules.dividends import pays
from gpu_tree._pricers.rules.payoff import payoff, size
from gpu_tree._products.kinds import AMERICAN, ASSET, BERMUDAN_TODAY, EUROPEAN, LOCKED_OUT, VANILLA


@inlined
def acts_any_time(c: Contract) -> bool:
    """Whether the holder may exercise between dates, from today on."""
    return c.exercise == AMERICAN


@inlined
def has_boundary(c: Contract) -> bool:
    """Whether the holder may exercise between dates, today or later."""
    return c.exercise == AMERICAN or c.exercise == LOCKED_OUT


@inlined
def acts_during(c: Contract, period: Period) -> bool:
    return c.exercise == AMERICAN or (c.exercise == LOCKED_OUT and period.unlocked == 1)


@inlined
def acts_early(c: Contract) -> bool:
    """Whether the holder may exercise at any time before maturity."""
    return c.exercise != EUROPEAN


@inlined
def exercisable_today(c: Contract) -> bool:
    return c.knock_in == 0 and (acts_any_time(c) or c.exercise == BERMUDAN_TODAY)


@inlined
def may_exercise(c: Contract, date: Period, waiting: bool) -> tuple[bool, bool]:
    """Whether the holder may, at a spot inside the barriers and at one past them."""
    bermudan, looks_first = date.exercise == 1, date.watch == 1 and not pays(date)
    if waiting:
        return False, bermudan and looks_first
    inside = bermudan or acts_during(c, date)
    return inside, inside and not (bermudan and looks_first and c.knock_in == 0)


@inlined
def time_value(c: Contract, inside: bool, past: bool, x: Real, pay: Real, continuation: Real) -> Real:
    """Once both parties have chosen, given the time value of holding on and what `may_exercise` says."""
    within = (x > c.lower_barrier) & (x < c.upper_barrier)
    best = where(abs(pay) > 0.0, max(continuation, 0.0), continuation)
    return min(where(within, where(inside, best, continuation), where(past, best, continuation)), c.penalty)


@inlined
def lasting_kink(c: Contract, exercisable: bool) -> bool:
    """Whether one party stops at the strike itself, so that the value's kink there never smooths out."""
    return c.penalty < math.inf or (c.payout != VANILLA and exercisable)


@inlined
def barrier_value(c: Contract, x: float, exercisable: bool) -> float:
    """The time value at a knock-out: either party may act just before it, and so just inside it."""
    inside = payoff(c, x) if x != c.strike or c.side * (c.spot - x) > 0.0 else 0.0
    value = min(max(c.rebate, inside) if exercisable else c.rebate, inside + c.penalty)
    return value - payoff(c, x)


@portable
def within_bounds(c: Contract, value: float) -> float:
    """Clip to what either party can have at once. Only an asset digital can pay less than 0."""
    intrinsic = payoff(c, c.spot)
    least = -math.inf if c.payout == ASSET and (c.side < 0.0 or c.strike < 0.0) and value < -c.tol * size(c) else 0.0
    least = max(intrinsic, least) if exercisable_today(c) and intrinsic != 0.0 else least
    return min(max(value, least), intrinsic + c.penalty)
