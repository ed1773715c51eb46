"""GBM with `sigma` below `switch_level` and `sigma_above` from there up."""

import math

from gpu_tree._core.limits import MIN_PRICE
from gpu_tree._core.portable import inlined
from gpu_tree._models.spec import Model, Parameter

MODEL = Model(
    "two_regime",
    (Parameter("sigma_above", low=0.0, lognormal=True), Parameter("switch_level", low=MIN_PRICE)),
    scales_with_sigma=False,
    has_jumps=True,
)

# Nodes in a regime with almost no volatility are spaced as if it had this share of the other's.
LEAST_SHARE = 0.03


@inlined
def volatility(x: float, sigma: float, sigma_above: float, switch_level: float) -> float:
    return (sigma_above if x >= switch_level else sigma) * x


@inlined
def lamperti(x: float, sigma: float, sigma_above: float, switch_level: float) -> float:
    least = LEAST_SHARE * max(sigma, sigma_above)
    return math.log(x / switch_level) / max(sigma_above if x >= switch_level else sigma, least)


@inlined
def inverse_lamperti(y: float, sigma: float, sigma_above: float, switch_level: float) -> float:
    least = LEAST_SHARE * max(sigma, sigma_above)
    return switch_level * math.exp(y * max(sigma_above if y >= 0.0 else sigma, least))


@inlined
def next_jump(x: float, switch_level: float) -> float:
    return switch_level if x < switch_level else math.inf
