"""The sweeps with another sigma, which give vega, vanna and volga. Rho is carried through the first sweep."""

from gpu_tree._core.portable import inlined
from gpu_tree._core.simd.rows import Lanes, where
from gpu_tree._pricers.packing.batch import Batch
from gpu_tree._pricers.packing.records import CHARM
from gpu_tree._pricers.plain.option import Option

UNBUMPED, FOR_VEGA, WIDELY_UP, WIDELY_DOWN = range(4)
# Shares of sigma's root mean square. The first is well clear of float32's rounding.
SIGMA_BUMP, WIDE_BUMP, WIDE_AMERICAN_BUMP = 2e-3, 0.04, 0.1


@inlined
def bumps_for(batch: Batch) -> int:
    return WIDELY_DOWN if batch.quantities > CHARM else FOR_VEGA


@inlined
def sigma_share_of(option: Option, bump: Lanes) -> Lanes:
    wide = where(option.american, WIDE_AMERICAN_BUMP, WIDE_BUMP)
    return where(bump == UNBUMPED, 0.0, where(bump == FOR_VEGA, SIGMA_BUMP, where(bump == WIDELY_UP, wide, -wide)))
