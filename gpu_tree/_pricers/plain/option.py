"""A row as its lattice sees it, and where that lattice's nodes lie."""

from typing import NamedTuple

from gpu_tree._core.portable import inlined
from gpu_tree._core.simd.rows import Flags, Lanes, expm1, filled, larger, log, log1p, smaller, where
from gpu_tree._models import BACHELIER, CEV, CIR
from gpu_tree._pricers.packing.batch import Inputs
from gpu_tree._pricers.packing.life import is_future
from gpu_tree._pricers.plain.state import EVEN
from gpu_tree._products.kinds import AMERICAN, LOCKED_OUT

# The least that 1 + x can be for log1p.
NEARLY_ALL = 1.0 - 2.0**-53


class Option(NamedTuple):
    """With X the spot over the strike, dX = (carry - reversion) (X - level) dt + sigma X^(1 + beta) dW."""

    side: Lanes
    american: Flags  # today, or after a lock-out
    rate: Lanes
    dividend_yield: Lanes
    carried: Lanes  # 1 if the carry is the rate less the yield, or else 0
    reversion: Lanes
    level: Lanes
    beta: Lanes
    per_strike: Lanes
    first_period: Lanes


@inlined
def option_of(inputs: Inputs) -> Option:
    model, per_strike = inputs.model, 1.0 / inputs.strike
    first, second = inputs.parameter0, inputs.parameter1
    reverts = model == CIR
    return Option(
        inputs.side,
        (inputs.exercise == AMERICAN) | (inputs.exercise == LOCKED_OUT),
        inputs.rate,
        inputs.dividend_yield,
        where(reverts | is_future(model), 0.0, 1.0),
        where(reverts, first, 0.0),
        where(reverts, second * per_strike, 0.0),
        where(reverts, -0.5, where(model == CEV, first, where(model == BACHELIER, -1.0, 0.0))),
        per_strike,
        inputs.schedule,
    )


@inlined
def log_spot_at(option: Option, spacing: int, distance: Lanes) -> Lanes:
    """Of the spot over the strike. Past a spot of 0 it is a large negative number."""
    unsigned = -option.side * distance
    if spacing == EVEN:
        return unsigned
    power = log1p(larger(-option.beta * unsigned, -NEARLY_ALL))
    return where(option.beta == 0.0, unsigned, -power / option.beta)


@inlined
def distance_at(option: Option, spacing: int, log_spot: Lanes) -> Lanes:
    if spacing == EVEN:
        return -option.side * log_spot
    return option.side * where(option.beta == 0.0, -log_spot, expm1(-option.beta * log_spot) / option.beta)


@inlined
def money_at(option: Option, spacing: int, distance: Lanes) -> Lanes:
    """What exercise would pay, were it forced."""
    return option.side * expm1(log_spot_at(option, spacing, distance))


@inlined
def paid_distance(option: Option, spacing: int, distance: Lanes, share: Lanes) -> Lanes:
    """How far a spot at that distance moves when it loses this share."""
    left = log(1.0 - smaller(filled(distance, NEARLY_ALL), share))
    if spacing == EVEN:
        return -option.side * left
    return distance_at(option, spacing, left) * larger(1.0 + option.beta * option.side * distance, 0.0)
