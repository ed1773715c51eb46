"""Compare a row's prices on successive lattices: extrapolate, and estimate the error.

The shares here were fitted to 50,000 random and listed contracts, for the least work that keeps all but about one row
in 2,000 within `tol`. `python -m benchmarks --only lanes` measures what they buy on other contracts.
"""

from gpu_tree._core.portable import Floats, inlined
from gpu_tree._core.simd.rows import Lanes, larger, where
from gpu_tree._pricers.general.readout.convergence import extrapolation_weight
from gpu_tree._pricers.plain.state import BEST, CHANGE, COARSENESS, ERRATIC, LAST, SHIFT, SMOOTH, STEADY
from gpu_tree._pricers.records import PRICE
from gpu_tree._pricers.sheet import report, reported

# Each is for SMOOTH, STEADY, ERRATIC and UNBALANCED rows. The error falls as the resolution to about this power.
SMOOTH_ORDER, STEADY_ORDER, ERRATIC_ORDER, UNBALANCED_ORDER = 5.0, 2.68, 3.0, 2.35
# The estimate is the largest of four shares: of the last shift of the extrapolated price and the one before, and of the
# last change of the raw price and the one before. Any one of them can be small by luck.
SHIFT_SHARES = (1.5, 0.7, 1.8, 1.3)
EARLIER_SHIFT_SHARES = (0.1, 0.25, 0.15, 0.2)
CHANGE_SHARES = (0.3, 0.28, 1.0, 0.25)
EARLIER_CHANGE_SHARES = (0.04, 0.09, 0.12, 0.07)
# After only two lattices it is a share of their difference, and one of the row's COARSENESS.
FIRST_CHANGE_SHARES = (2.0, 1.3, 1.5, 2.0)
UNSEEN_SHARES = (0.01, 0.003, 0.012, 0.3)


@inlined
def by_manner(manner: Lanes, values: tuple[float, float, float, float]) -> Lanes:
    return where(
        manner == SMOOTH, values[0], where(manner == STEADY, values[1], where(manner == ERRATIC, values[2], values[3]))
    )


@inlined
def weight_of(manner: Lanes, resolution: int) -> Lanes:
    """How far the change since the last lattice is extrapolated."""
    smooth, steady = extrapolation_weight(resolution, SMOOTH_ORDER), extrapolation_weight(resolution, STEADY_ORDER)
    erratic = extrapolation_weight(resolution, ERRATIC_ORDER)
    return by_manner(manner, (smooth, steady, erratic, extrapolation_weight(resolution, UNBALANCED_ORDER)))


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
            by_manner(manner, SHIFT_SHARES) * shift,
            by_manner(manner, EARLIER_SHIFT_SHARES) * earlier_shift,
        ),
        larger(
            by_manner(manner, CHANGE_SHARES) * abs(change),
            by_manner(manner, EARLIER_CHANGE_SHARES) * earlier_change,
        ),
    )
    unseen = reported(state, count, COARSENESS, row) * (1.0 / (resolution * resolution * resolution * resolution))
    from_two = by_manner(manner, FIRST_CHANGE_SHARES) * abs(change)
    from_two = from_two + by_manner(manner, UNSEEN_SHARES) * unseen
    report(state, count, LAST + PRICE, row, value)
    report(state, count, CHANGE, row, change)
    report(state, count, SHIFT, row, shift)
    report(state, count, BEST, row, best)
    return best, where(seen > 1.0, error, from_two)
