"""Barriers and absorbing levels."""

import math
from typing import Any

from gpu_tree._core.portable import Floats, Mask, inlined
from gpu_tree._products.records import PackedRow


@inlined
def past_barrier(c: PackedRow, x: float) -> bool:
    return x <= c.lower_barrier or x >= c.upper_barrier


def past_barriers(c: Any, x: Floats) -> Mask:
    """Where a barrier that is always watched has been hit, on NumPy arrays."""
    return ((x <= c.lower_barrier) | (x >= c.upper_barrier)) & (c.dated == 0)


@inlined
def knock_outs(c: PackedRow) -> tuple[float, float]:
    """The barriers that end the option at any time."""
    ends = c.knock_in == 0 and c.dated == 0
    return c.lower_barrier if ends else -math.inf, c.upper_barrier if ends else math.inf


@inlined
def knocked_out(c: PackedRow, x: float) -> bool:
    return c.knock_in == 0 and c.dated == 0 and past_barrier(c, x)


@inlined
def absorbed(c: PackedRow, x: float) -> bool:
    return x <= c.absorb_lower or x >= c.absorb_upper


@inlined
def has_levels(c: PackedRow) -> bool:
    return max(c.lower_barrier, c.absorb_lower) > -math.inf or min(c.upper_barrier, c.absorb_upper) < math.inf
