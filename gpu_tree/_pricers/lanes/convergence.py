"""Compare a row's prices on successive lattices: extrapolate, and estimate the error.

The shares here were fitted to 50,000 random and listed contracts, for the least work that keeps all but about one row
in 2,000 within `tol`. `python -m benchmarks --only lanes` measures what they buy on other contracts.
"""

from gpu_tree._core.portable import Floats, inlined
from gpu_tree._core.rows import Lanes, larger, where
from gpu_tree._pricers.lanes.state import BEST, CHANGE, COARSENESS, LAST, SHIFT, SMOOTH, STEADY
from gpu_tree._pricers.lattice.readout.convergence import extrapolation_weight
from gpu_tree._pricers.records import PRICE
from gpu_tree._pricers.sheet import report, reported

# Each is for SMOOTH, STEADY and ERRATIC rows. The error falls as the resolution to about this power.
SMOOTH_ORDER, STEADY_ORDER, ERRATIC_ORDER = 5.0, 2.68, 3.0
# The estimate is the largest of four shares: of the last shift of the extrapolated price and the one before, and of the
# last change of the raw price and the one before. Any one of them can be small by luck.
SMOOTH_SHIFT, STEADY_SHIFT, ERRATIC_SHIFT = 1.5, 0.7, 1.8
SMOOTH_EARLIER_SHIFT, STEADY_EARLIER_SHIFT, ERRATIC_EARLIER_SHIFT = 0.1, 0.25, 0.15
SMOOTH_CHANGE, STEADY_CHANGE, ERRATIC_CHANGE = 0.3, 0.28, 1.0
SMOOTH_EARLIER_CHANGE, STEADY_EARLIER_CHANGE, ERRATIC_EARLIER_CHANGE = 0.04, 0.09, 0.12
# After only two lattices it is a share of their difference, and one of the row's COARSENESS.
SMOOTH_FIRST_CHANGE, STEADY_FIRST_CHANGE, ERRATIC_FIRST_CHANGE = 2.0, 1.3, 1.5
SMOOTH_UNSEEN, STEADY_UNSEEN, ERRATIC_UNSEEN = 0.01, 0.003, 0.012


@inlined
def by_manner(manner: Lanes, smooth: float, steady: float, erratic: float) -> Lanes:
    return where(manner == SMOOTH, smooth, where(manner == STEADY, steady, erratic))


@inlined
def weight_of(manner: Lanes, resolution: int) -> Lanes:
    """How far the change since the last lattice is extrapolated."""
    smooth, steady = extrapolation_weight(resolution, SMOOTH_ORDER), extrapolation_weight(resolution, STEADY_ORDER)
    return by_manner(manner, smooth, steady, extrapolation_weight(resolution, ERRATIC_ORDER))


@inlined
def update_value(
    state: Floats, count: int, row: Lanes, manner: Lanes, seen: Lanes, resolution: int, value: Lanes
) -> tuple[Lanes, Lanes]:
    """Take in a lattice's value, after `seen` others. Returns the best value, and its error if there is a second."""
    change = where(seen > 0.0, value - reported(state, count, LAST + PRICE, row), 0.0)
    best = value + weight_of(manner, resolution) * change
    shift = where(seen > 0.0, abs(best - reported(state, count, BEST, row)), 0.0)
    earlier_shift = where(seen > 2.0, reported(state, count, SHIFT, row), 0.0)
    earlier_change = abs(reported(state, count, CHANGE, row))
    error = larger(
        larger(
            by_manner(manner, SMOOTH_SHIFT, STEADY_SHIFT, ERRATIC_SHIFT) * shift,
            by_manner(manner, SMOOTH_EARLIER_SHIFT, STEADY_EARLIER_SHIFT, ERRATIC_EARLIER_SHIFT) * earlier_shift,
        ),
        larger(
            by_manner(manner, SMOOTH_CHANGE, STEADY_CHANGE, ERRATIC_CHANGE) * abs(change),
            by_manner(manner, SMOOTH_EARLIER_CHANGE, STEADY_EARLIER_CHANGE, ERRATIC_EARLIER_CHANGE) * earlier_change,
        ),
    )
    unseen = reported(state, count, COARSENESS, row) * (1.0 / (resolution * resolution * resolution * resolution))
    from_two = by_manner(manner, SMOOTH_FIRST_CHANGE, STEADY_FIRST_CHANGE, ERRATIC_FIRST_CHANGE) * abs(change)
    from_two = from_two + by_manner(manner, SMOOTH_UNSEEN, STEADY_UNSEEN, ERRATIC_UNSEEN) * unseen
    report(state, count, LAST + PRICE, row, value)
    report(state, count, CHANGE, row, change)
    report(state, count, SHIFT, row, shift)
    report(state, count, BEST, row, best)
    return best, where(seen > 1.0, error, from_two)
