"""Cox-Ingersoll-Ross: dS = k (m - S) dt + sigma sqrt(S) dW."""

import math

from gpu_tree._core.portable import inlined
from gpu_tree._models.spec import Model, Parameter

MODEL = Model(
    "cir",
    (Parameter("mean_reversion", low=0.0, high=1e4), Parameter("long_run_mean", low=0.0)),
    lognormal=False,
    has_yield=False,
    traded=False,
)


@inlined
def reversion_speed(mean_reversion: float) -> float:
    return mean_reversion


@inlined
def drift(x: float, mean_reversion: float, long_run_mean: float) -> float:
    return mean_reversion * (long_run_mean - x)


@inlined
def volatility(x: float, sigma: float) -> float:
    return sigma * math.sqrt(x)


@inlined
def lamperti(x: float, sigma: float) -> float:
    return 2.0 * math.sqrt(x) / sigma


@inlined
def inverse_lamperti(y: float, sigma: float) -> float:
    half = 0.5 * sigma * max(y, 0.0)
    return half * half
