"""Geometric Brownian motion, dS = (r - q) S dt + sigma S dW."""

import math

from gpu_tree._core.portable import inlined
from gpu_tree._models.spec import Model

MODEL = Model("gbm", geometric=True, linear_tails=True)


@inlined
def volatility(x: float, sigma: float) -> float:
    return sigma * x


@inlined
def lamperti(x: float, sigma: float) -> float:
    return math.log(x) / sigma


@inlined
def inverse_lamperti(y: float, sigma: float) -> float:
    return math.exp(sigma * y)
