"""The paper's first example: dS = clip(S, drift_floor, drift_cap) dt + clip(S, vol_floor, vol_cap) dW."""

import math

from gpu_tree._limits import MIN_PRICE
from gpu_tree._models.spec import Model, Parameter
from gpu_tree._portable import Floats, inlined
from gpu_tree._records import Contract

MODEL = Model(
    "capped",
    (
        Parameter("drift_floor"),
        Parameter("drift_cap", not_below="drift_floor"),
        Parameter("vol_floor", low=MIN_PRICE),
        Parameter("vol_cap", not_below="vol_floor"),
    ),
    has_sigma=False,
    lognormal=False,
    has_yield=False,
    linear_drift=False,
)


@inlined
def drift(c: Contract, table: Floats, x: float) -> float:
    floor, cap = c.own0, c.own1
    return min(max(x, floor), cap)


@inlined
def volatility(c: Contract, table: Floats, x: float) -> float:
    floor, cap = c.own2, c.own3
    return min(max(x, floor), cap)


@inlined
def to_unit(c: Contract, table: Floats, x: float) -> float:
    floor = c.own2
    clipped = volatility(c, table, x)
    return math.log(clipped / floor) + (x - clipped) / clipped


@inlined
def from_unit(c: Contract, table: Floats, y: float) -> float:
    floor, cap = c.own2, c.own3
    inside = min(max(y, 0.0), math.log(cap / floor))
    return floor * math.exp(inside) * (1.0 + y - inside)


@inlined
def lowest(c: Contract, table: Floats) -> float:
    return -math.inf
