"""What an option pays at a spot."""

from typing import Any

import numpy as np

from gpu_tree._core.portable import Floats, Real, inlined
from gpu_tree._core.simd.rows import where
from gpu_tree._models import BACHELIER
from gpu_tree._products.kinds import ASSET, CASH, VANILLA
from gpu_tree._products.records import PackedRow

# A cash digital pays 1 whatever the spot. Its errors are allowed as for a spot of this.
DIGITAL_SIZE = 10.0


@inlined
def payoff(c: PackedRow, x: Real) -> Real:
    money = c.side * (x - c.strike)
    return where(money >= 0.0, where(c.payout == VANILLA, money, where(c.payout == ASSET, x, 1.0)), 0.0)


@inlined
def spot_scale(c: PackedRow, deviations: float) -> float:
    """A Bachelier forward may be near 0 by chance, so it counts as at least this many deviations: see `simplify`."""
    return max(abs(c.spot), deviations * c.parameter0) if c.model == BACHELIER else abs(c.spot)


@inlined
def size(c: PackedRow) -> float:
    """What `tol` is a share of, unless the price is larger."""
    return DIGITAL_SIZE if c.payout == CASH else spot_scale(c, 1.0)


def payoffs(c: Any, x: Floats) -> Floats:
    """`payoff` on NumPy arrays. `c` is one contract, a record array of them, or `Terms`."""
    money = c.side * (x - c.strike)
    return np.where(
        money >= 0.0, np.where(c.payout == VANILLA, money, np.where(c.payout == ASSET, x, c.payout == CASH)), 0.0
    )
