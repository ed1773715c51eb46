"""The interval (B, C) on which the paper's two schemes live."""

import math

from gpu_tree._lattice.reach import limits, reach
from gpu_tree._portable import Floats, portable
from gpu_tree._records import Contract

# Where the contract gives no level, the process is stopped so far out that it costs this share of the spot.
CUT_TOLERANCE = 1e-9


@portable
def paper_bounds(c: Contract, table: Floats) -> tuple[float, float]:
    floor, ceiling = limits(c, table, c.spot, c.spot, CUT_TOLERANCE)
    low, high = floor, ceiling
    if floor == -math.inf or floor > max(c.absorb_lower, c.lower_barrier):
        low = reach(c, table, c.spot, floor, c.maturity, CUT_TOLERANCE)
    if ceiling < min(c.absorb_upper, c.upper_barrier):
        high = reach(c, table, c.spot, ceiling, c.maturity, CUT_TOLERANCE)
    return low, high
