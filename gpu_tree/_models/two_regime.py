"""GBM with `sigma` below `switch_level` and `sigma_above` from there up."""

import math

from gpu_tree._limits import MIN_PRICE
from gpu_tree._models.spec import Model, Parameter
from gpu_tree._portable import Floats, inlined
from gpu_tree._records import Contract

MODEL = Model(
    "two_regime",
    (Parameter("sigma_above", low=0.0, lognormal=True), Parameter("switch_level", low=MIN_PRICE)),
    has_jumps=True,
)

# Nodes in a regime with almost no volatility are spaced as if it had this share of the other's.
LEAST_SHARE = 0.03


@inlined
def spacing_sigma(c: Contract, above: bool) -> float:
    sigma_above = c.own0
    return max(sigma_above if above else c.sigma, LEAST_SHARE * max(c.sigma, sigma_above))


@inlined
def volatility(c: Contract, table: Floats, x: float) -> float:
    sigma_above, switch_level = c.own0, c.own1
    return (sigma_above if x >= switch_level else c.sigma) * x


@inlined
def to_unit(c: Contract, table: Floats, x: float) -> float:
    switch_level = c.own1
    return math.log(x / switch_level) / spacing_sigma(c, x >= switch_level)


@inlined
def from_unit(c: Contract, table: Floats, y: float) -> float:
    switch_level = c.own1
    return switch_level * math.exp(y * spacing_sigma(c, y >= 0.0))


@inlined
def next_jump(c: Contract, table: Floats, x: float) -> float:
    switch_level = c.own1
    return switch_level if x < switch_level else math.inf
