"""Local facts about the diffusion that every scheme needs."""

import math

from gpu_tree._models import drift, next_jump, volatility
from gpu_tree._portable import Floats, inlined, portable
from gpu_tree._records import Contract

GAUSS_POINT = 0.5 / math.sqrt(3.0)
# Stands in for a volatility of 0 where one is divided by.
TINY = 1e-140


@inlined
def growth_factor(exponent: float) -> float:
    """(e^a - 1) / a. The series is exact to rounding at the size that lattices mostly ask for."""
    if abs(exponent) < 0.01:
        tail = 1.0 / 24.0 + exponent * (1.0 / 120.0 + exponent * (1.0 / 720.0))
        return 1.0 + exponent * (0.5 + exponent * (1.0 / 6.0 + exponent * tail))
    return math.expm1(min(exponent, 300.0)) / exponent


@portable
def flow(c: Contract, table: Floats, x: float, time: float) -> float:
    """Where the drift alone takes `x` in `time`. Exact if the drift is linear."""
    speed = drift(c, table, x)
    probe = x + speed * time
    if probe == x:
        return x
    return x + speed * time * growth_factor((drift(c, table, probe) - speed) / (probe - x) * time)


@portable
def time_near(c: Contract, table: Floats, x: float, end: float, panels: int) -> tuple[float, float]:
    """Integrals of 1 / sigma^2 and mu / sigma^2 under a tent that falls from 1 at `x` to 0 at `end`.

    Summed over a node's two sides, the first is the paper's expected exit time divided by A.
    """
    low, high = min(x, end), max(x, end)
    time, pushed = 0.0, 0.0
    while low < high:
        stop = min(next_jump(c, table, low), high)
        length = (stop - low) / panels
        for k in range(2 * panels):
            z = low + length * (k // 2 + 0.5 + (GAUSS_POINT if k % 2 == 1 else -GAUSS_POINT))
            sigma = max(volatility(c, table, z), TINY)
            weight = 0.5 * (length / sigma) * (end - z) / (end - x) / sigma
            time += weight
            pushed += weight * drift(c, table, z)
        low = stop
    return time, pushed
