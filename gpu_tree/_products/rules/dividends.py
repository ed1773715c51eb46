"""What a dividend does to the spot."""

from typing import NamedTuple

from gpu_tree._core.portable import Real, inlined
from gpu_tree._core.simd.rows import where
from gpu_tree._market.periods import Period
from gpu_tree._products.records import Setting


class Payment(NamedTuple):
    share: float
    cash: float


@inlined
def dividend_of(date: Period) -> Payment:
    return Payment(date.share, date.cash)


@inlined
def pays(date: Period) -> bool:
    return date.cash > 0.0 or date.share > 0.0


@inlined
def after_dividend(c: Setting, paid: Payment, x: Real) -> Real:
    floor = max(c.absorb_lower, 0.0)
    return where((x <= floor) | (x >= c.absorb_upper), x, max(x - paid.share * x - paid.cash, floor))


@inlined
def before_dividend(paid: Payment, level: float) -> float:
    """The spot that the dividend takes to `level`."""
    return (level + paid.cash) / (1.0 - paid.share)
