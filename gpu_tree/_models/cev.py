"""Constant elasticity of variance: dS = (r - q) S dt + sigma S (S / S0)^beta dW, absorbed at 0."""

import math

from gpu_tree._core.limits import MIN_PRICE
from gpu_tree._core.portable import inlined
from gpu_tree._models.spec import Model, Parameter

MODEL = Model(
    "cev",
    (
        Parameter("beta", low=-10.0, high=10.0, neutral=0.0),
        Parameter("reference_spot", low=MIN_PRICE, default_from="spot"),
    ),
    linear_tails=True,
)


@inlined
def volatility(x: float, sigma: float, beta: float, reference_spot: float) -> float:
    return sigma * reference_spot * math.pow(x / reference_spot, beta + 1.0) if x > 0.0 or beta >= -1.0 else 0.0


@inlined
def lamperti(x: float, sigma: float, beta: float, reference_spot: float) -> float:
    return -math.expm1(-beta * math.log(x / reference_spot)) / (beta * sigma)


@inlined
def inverse_lamperti(y: float, sigma: float, beta: float, reference_spot: float) -> float:
    return reference_spot * math.exp(-math.log1p(max(-beta * sigma * y, -1.0)) / beta)
