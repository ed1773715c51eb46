"""Constant elasticity of variance: dS = (r - q) S dt + sigma S (S / S0)^beta dW, absorbed at 0."""

import math

from gpu_tree._limits import MIN_PRICE
from gpu_tree._models.spec import Model, Parameter
from gpu_tree._portable import Floats, inlined
from gpu_tree._records import Contract

MODEL = Model(
    "cev",
    (
        Parameter("beta", low=-10.0, high=10.0, neutral=0.0),
        Parameter("reference_spot", low=MIN_PRICE, default_from="spot"),
    ),
)


@inlined
def volatility(c: Contract, table: Floats, x: float) -> float:
    beta, reference = c.own0, c.own1
    return c.sigma * reference * math.pow(x / reference, beta + 1.0) if x > 0.0 or beta >= -1.0 else 0.0


@inlined
def to_unit(c: Contract, table: Floats, x: float) -> float:
    beta, reference = c.own0, c.own1
    if beta == 0.0:
        return math.log(x / reference) / c.sigma
    return -math.expm1(-beta * math.log(x / reference)) / (beta * c.sigma)


@inlined
def from_unit(c: Contract, table: Floats, y: float) -> float:
    beta, reference = c.own0, c.own1
    if beta == 0.0:
        return reference * math.exp(c.sigma * y)
    return reference * math.exp(-math.log1p(max(-beta * c.sigma * y, -1.0)) / beta)
