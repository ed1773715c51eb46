"""What a dividend does to the spot."""

from gpu_tree._core.portable import Real, inlined
from gpu_tree._core.simd.team import where
from gpu_tree._market.periods import Period
from gpu_tree._pricers.records import Contract


@inlined
def pays(date: Period) -> bool:
    return date.cash > 0.0 or date.share > 0.0


@inlined
def after_dividend(c: Contract, date: Period, x: Real) -> Real:
    floor = max(c.absorb_lower, 0.0)
    return where((x <= floor) | (x >= c.absorb_upper), x, max(x - date.share * x - date.cash, floor))


@inlined
def before_dividend(date: Period, level: float) -> float:
    """The spot that the dividend takes to `level`."""
    return (level + date.cash) / (1.0 - date.share)
