"""Barriers and absorbing levels."""

import math
from typing import Any

from gpu_tree._core.portable import Floats, Mask, inlined
from gpu_tree._pricers.records import Contract
from gpu_tree._products.kinds import VANILLA


@inlined
def past_barrier(c: Contract, x: float) -> bool:
    return x <= c.lower_barrier or x >= c.upper_barrier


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
