"""Local facts about the diffusion that every scheme needs."""

import math

from gpu_tree._core.portable import Real, inlined, portable
from gpu_tree._models import Process, drift, next_jump, volatility

GAUSS_POINT = 0.5 / math.sqrt(3.0)
# Stands in for a volatility of 0 where one is divided by.
TINY = 1e-140


@portable
def growth_factor(exponent: float) -> float:
    """(e^a - 1) / a."""
    return math.expm1(min(exponent, 300.0)) / exponent if exponent != 0.0 else 1.0


@inlined
def step_growth(exponent: Real) -> Real:
    """`growth_factor` for one step's small exponent, with no call to keep a loop from running in SIMD."""
    a = min(max(exponent, -1.5), 1.5)
    return 1.0 + a * (0.5 + a * (1.0 / 6.0 + a * (1.0 / 24.0 + a * (1.0 / 120.0 + a * (1.0 / 720.0)))))


@portable
def flow(p: Process, x: float, time: float) -> float:
    """Where the drift alone takes `x` in `time`. Exact if the drift is linear."""
    speed = drift(p, x)
    probe = x + speed * time
    if probe == x:
        return x
    return x + speed * time * growth_factor((drift(p, probe) - speed) / (probe - x) * time)


@portable
def time_near(p: Process, x: float, end: float) -> tuple[float, float]:
    """Integrals of 1 / sigma^2 and mu / sigma^2 under a tent that falls from 1 at `x` to 0 at `end`.

    Summed over a node's two sides, the first is the paper's expected exit time divided by A.
    """
    low, high = min(x, end), max(x, end)
    time, pushed = 0.0, 0.0
    while low < high:
        stop = min(next_jump(p, low), high)
        length = stop - low
        for k in range(2):
            z = low + length * (0.5 + (2 * k - 1) * GAUSS_POINT)
            sigma = max(volatility(p, z), TINY)
            weight = 0.5 * (length / sigma) * (end - z) / (end - x) / sigma
            time += weight
            pushed += weight * drift(p, z)
        low = stop
    return time, pushed
