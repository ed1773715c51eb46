"""The paper's first example: dS = clip(S, drift_floor, drift_cap) dt + clip(S, vol_floor, vol_cap) dW."""

import math

from gpu_tree._core.limits import MIN_PRICE
from gpu_tree._core.portable import inlined
from gpu_tree._models.spec import Model, Parameter

MODEL = Model(
    "capped",
    (
        Parameter("drift_floor"),
        Parameter("drift_cap", not_below="drift_floor"),
        Parameter("vol_floor", low=MIN_PRICE),
        Parameter("vol_cap", not_below="vol_floor"),
    ),
    has_sigma=False,
    scales_with_sigma=False,
    lognormal=False,
    has_yield=False,
    linear_drift=False,
    traded=False,
)


@inlined
def clip(x: float, floor: float, cap: float) -> float:
    return min(max(x, floor), cap)


@inlined
def drift(x: float, drift_floor: float, drift_cap: float) -> float:
    return clip(x, drift_floor, drift_cap)


@inlined
def volatility(x: float, vol_floor: float, vol_cap: float) -> float:
    return clip(x, vol_floor, vol_cap)


@inlined
def domain() -> tuple[float, float]:
    return -math.inf, math.inf


@inlined
def has_kinks() -> bool:
    return True


@inlined
def lamperti(x: float, vol_floor: float, vol_cap: float) -> float:
    clipped = clip(x, vol_floor, vol_cap)
    return math.log(clipped / vol_floor) + (x - clipped) / clipped


@inlined
def inverse_lamperti(y: float, vol_floor: float, vol_cap: float) -> float:
    inside = clip(y, 0.0, math.log(vol_cap / vol_floor))
    return vol_floor * math.exp(inside) * (1.0 + y - inside)
