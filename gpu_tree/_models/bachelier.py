"""Bachelier's model of a forward price, dS = sigma dW. `sigma` is in the price's own units."""

import math

from gpu_tree._core.portable import inlined
from gpu_tree._models.spec import Model

MODEL = Model("bachelier", lognormal=False, has_yield=False, future=True, signed=True, traded=False)


@inlined
def drift() -> float:
    return 0.0


@inlined
def volatility(sigma: float) -> float:
    return sigma


@inlined
def lamperti(x: float, sigma: float) -> float:
    return x / sigma


@inlined
def inverse_lamperti(y: float, sigma: float) -> float:
    return y * sigma


@inlined
def domain() -> tuple[float, float]:
    return -math.inf, math.inf
