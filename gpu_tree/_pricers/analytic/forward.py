"""Which rows have a closed form, and all that it needs of their markets."""

from typing import NamedTuple

from gpu_tree._core.portable import inlined
from gpu_tree._core.simd.rows import Flags, Lanes, exp, larger, log, smaller, where
from gpu_tree._models import BLACK, GBM
from gpu_tree._pricers.packing.batch import Inputs
from gpu_tree._pricers.packing.life import Life
from gpu_tree._products.kinds import EUROPEAN, VANILLA

# A spot or a strike of 0 is taken for this share of the other.
LEAST_RATIO = 1e-300


class Forward(NamedTuple):
    discount: Lanes
    held: Lanes  # today's worth of one share at maturity, over the spot
    asset: Lanes  # today's worth of the spot at maturity,
    cash: Lanes  # and of the strike
    moneyness: Lanes  # the log of the first over the second


@inlined
def waits(inputs: Inputs, life: Life) -> Flags:
    """Whether the option is sure to be held to maturity."""
    return (inputs.exercise == EUROPEAN) | ((inputs.payout == VANILLA) & ~life.tempting)


@inlined
def has_formula(inputs: Inputs, life: Life) -> Flags:
    """The batch holds no row with a barrier, an absorbing level or a penalty."""
    model = inputs.model
    return ((model == GBM) | (model == BLACK)) & (life.cash == 0.0) & waits(inputs, life)


@inlined
def forward_of(inputs: Inputs, life: Life) -> Forward:
    spot, strike = inputs.spot, inputs.strike
    discount, held = exp(-life.interest), life.kept * exp(-life.income)
    ratio = where(spot == strike, life.kept, spot * life.kept / strike)
    moneyness = log(smaller(larger(ratio, LEAST_RATIO), 1.0 / LEAST_RATIO)) + (life.interest - life.income)
    return Forward(discount, held, spot * held, strike * discount, moneyness)
