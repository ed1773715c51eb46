"""The interval (B, C) on which the paper's two schemes live, and the coarsest grid on it that will do."""

import math

from gpu_tree._core.portable import portable
from gpu_tree._models import Process, domain, volatility
from gpu_tree._pricers.lattice.layout.reach import limits, reach
from gpu_tree._products.records import PackedRow
from gpu_tree._products.rules.barriers import knock_outs

# Where the contract gives no level, the process is stopped so far out that it costs this share of the spot.
CUT_TOLERANCE = 1e-9
# A spacing is too coarse if it is over this share of the spot's deviation, and also over this many times the
# spacing that the volatility at the spot would need.
COARSEST, MOST_WASTE = 0.35, 3.0
# Between two of the contract's own levels the grid is the paper's, and its studies start from very coarse ones.
COARSEST_CHOSEN = 0.8


@portable
def paper_bounds(c: PackedRow, p: Process, tolerance: float) -> tuple[float, float]:
    """At `CUT_TOLERANCE` the contract's own levels are kept, however far off. At a looser one they too may be cut."""
    least, most = c.spot, max(abs(c.spot), abs(c.strike))
    for level in (c.strike, c.lower_barrier, c.upper_barrier):
        if 0.0 < level < math.inf:
            least, most = min(least, level), max(most, level)
    lower, upper = knock_outs(c)
    floor, ceiling = limits(c, p, least, most, tolerance, lower)
    ceiling = min(ceiling, upper)
    low, high = floor, ceiling
    if floor == -math.inf or floor > max(c.absorb_lower, lower) or tolerance > CUT_TOLERANCE:
        low = reach(p, c.spot, floor, c.maturity, tolerance)
    if ceiling < min(c.absorb_upper, upper) or tolerance > CUT_TOLERANCE:
        high = reach(p, c.spot, ceiling, c.maturity, tolerance)
    return low, high


@portable
def has_own_ends(c: PackedRow) -> bool:
    lower, upper = knock_outs(c)
    return max(c.absorb_lower, lower) > -math.inf and min(c.absorb_upper, upper) < math.inf


@portable
def coarsest_spacing(c: PackedRow, p: Process, steps: int) -> float:
    """However wide the spot's deviation, the grid must also resolve the way down to 0."""
    deviation = min(volatility(p, c.spot) * math.sqrt(c.maturity), 0.5 * (c.spot - domain(p)[0]))
    return deviation * max(COARSEST_CHOSEN if has_own_ends(c) else COARSEST, MOST_WASTE / math.sqrt(steps))
