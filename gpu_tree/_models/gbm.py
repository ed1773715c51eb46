"""Geometric Brownian motion: dS = (r - q) S dt + sigma S dW."""

import math

from gpu_tree._models.spec import Model
from gpu_tree._portable import Floats, inlined
from gpu_tree._records import Contract

MODEL = Model("gbm")


@inlined
def volatility(c: Contract, table: Floats, x: float) -> float:
    return c.sigma * x


@inlined
def to_unit(c: Contract, table: Floats, x: float) -> float:
    return math.log(x) / c.sigma


@inlined
def from_unit(c: Contract, table: Floats, y: float) -> float:
    return math.exp(c.sigma * y)
