"""Geometric Brownian motion, dS = (r - q) S dt + sigma S dW, and Black's model of a future, which has no drift."""

import math

from gpu_tree._core.portable import inlined
from gpu_tree._models.spec import Model

MODEL = Model("gbm")
FUTURE = Model("black", has_yield=False)


@inlined
def to_unit(x: float, sigma: float) -> float:
    return math.log(x) / sigma


@inlined
def from_unit(y: float, sigma: float) -> float:
    return math.exp(sigma * y)
