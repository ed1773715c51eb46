"""Cox-Ingersoll-Ross: dS = k (m - S) dt + sigma sqrt(S) dW."""

import math

from gpu_tree._models.spec import Model, Parameter
from gpu_tree._portable import Floats, inlined
from gpu_tree._records import Contract

MODEL = Model(
    "cir",
    (Parameter("mean_reversion", low=0.0, high=1e4), Parameter("long_run_mean", low=0.0)),
    lognormal=False,
    has_yield=False,
)


@inlined
def drift(c: Contract, table: Floats, x: float) -> float:
    mean_reversion, long_run_mean = c.own0, c.own1
    return mean_reversion * (long_run_mean - x)


@inlined
def volatility(c: Contract, table: Floats, x: float) -> float:
    return c.sigma * math.sqrt(x)


@inlined
def to_unit(c: Contract, table: Floats, x: float) -> float:
    return 2.0 * math.sqrt(x) / c.sigma


@inlined
def from_unit(c: Contract, table: Floats, y: float) -> float:
    half = 0.5 * c.sigma * max(y, 0.0)
    return half * half
