"""The lattices that a row goes through, and what two of them say of the limit."""

import math

from gpu_tree._core.portable import inlined

ROUNDOFFS = {"float32": 2.0**-24, "float64": 2.0**-53}
# Rounding costs this many unit roundoffs of the time value, times the root of the step count, and times the count.
ROUNDING_WALK, ROUNDING_DRIFT = 2.0, 0.05
LOG_THREE_HALVES, LOG_FOUR_THIRDS = math.log(3 / 2), math.log(4 / 3)


@inlined
def next_resolution(m: int) -> int:
    """2, 3, 4, 6, 8, 12, ..."""
    return m * 4 // 3 if m % 3 == 0 else m * 3 // 2


@inlined
def extrapolation_weight(m: int, order: float) -> float:
    """A resolution is 3/2 of the one before, or 4/3 if it is a power of 2."""
    if (m & (m - 1)) == 0:
        return 1.0 / (math.exp(order * LOG_FOUR_THIRDS) - 1.0)
    return 1.0 / (math.exp(order * LOG_THREE_HALVES) - 1.0)
