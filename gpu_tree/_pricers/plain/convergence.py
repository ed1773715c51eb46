"""Compare a row's prices on successive lattices: extrapolate, and estimate the error.

The shares here were fitted to 50,000 random and listed contracts, for the least work that keeps all but about one row
in 2,000 within `tol`. `python -m benchmarks --only lanes` measures what they buy on other contracts.
"""

from gpu_tree._core.portable import inlined
from gpu_tree._core.simd.rows import Lanes, larger, where
from gpu_tree._pricers.accuracy.extrapolation import extrapolation_weight
from gpu_tree._pricers.batch import Batch
from gpu_tree._pricers.plain.state import ERRATIC, SMOOTH, STEADY, earlier_of, plan_of, progress_of
from gpu_tree._pricers.records import PRICE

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
def by_rule(rule: Lanes, values: tuple[float, float, float, float]) -> Lanes:
    return where(
        rule == SMOOTH, values[0], where(rule == STEADY, values[1], where(rule == ERRATIC, values[2], values[3]))
    )


@inlined
def weight_of(rule: Lanes, resolution: int) -> Lanes:
    """How far the change since the last lattice is extrapolated."""
    smooth, steady = extrapolation_weight(resolution, SMOOTH_ORDER), extrapolation_weight(resolution, STEADY_ORDER)
    erratic = extrapolation_weight(resolution, ERRATIC_ORDER)
    return by_rule(rule, (smooth, steady, erratic, extrapolation_weight(resolution, UNBALANCED_ORDER)))


@inlined
def update_value(batch: Batch, row: Lanes, resolution: int, value: Lanes) -> tuple[Lanes, Lanes]:
    """Take in a lattice's value. Returns the best value, and its error if there is a second."""
    plan, progress, earlier = plan_of(batch, row), progress_of(batch, row), earlier_of(batch, row, PRICE)
    rule, seen = plan.rule, progress.lattices
    change = where(seen > 0.0, value - earlier.value, 0.0)
    best = value + weight_of(rule, resolution) * change
    shift = where(seen > 0.0, abs(best - progress.best), 0.0)
    earlier_shift = where(seen > 2.0, progress.shift, 0.0)
    earlier_change = abs(progress.change)
    error = larger(
        larger(
            by_rule(rule, SHIFT_SHARES) * shift,
            by_rule(rule, EARLIER_SHIFT_SHARES) * earlier_shift,
        ),
        larger(
            by_rule(rule, CHANGE_SHARES) * abs(change),
            by_rule(rule, EARLIER_CHANGE_SHARES) * earlier_change,
        ),
    )
    unseen = plan.coarseness * (1.0 / (resolution * resolution * resolution * resolution))
    from_two = by_rule(rule, FIRST_CHANGE_SHARES) * abs(change)
    from_two = from_two + by_rule(rule, UNSEEN_SHARES) * unseen
    earlier.value, progress.lattices = value, seen + 1.0
    progress.change = change
    progress.shift = shift
    progress.best = best
    return best, where(seen > 1.0, error, from_two)
