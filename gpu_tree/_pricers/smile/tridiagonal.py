"""The forward equation's time steps, compiled. A matrix is its three diagonals: below, on and above."""

import math

from gpu_tree._core.portable import Floats, compiled, inlined

STAGE = 2.0 - math.sqrt(2.0)  # of TR-BDF2, whose two stages then share one matrix


@inlined
def factorise(operator: Floats, weight: float, factors: Floats) -> None:
    """Of 1 less `weight` times the operator: each row's multiplier below, inverse pivot, and multiplier above."""
    above = 0.0
    for i in range(operator.shape[1]):
        below = -weight * operator[0, i]
        inverse = 1.0 / (1.0 - weight * operator[1, i] - below * above)
        above = -weight * operator[2, i] * inverse
        factors[0, i], factors[1, i], factors[2, i] = below * inverse, inverse, above


@inlined
def solve(factors: Floats, given: Floats, found: Floats) -> None:
    last = 0.0
    for i in range(len(given)):
        last = given[i] * factors[1, i] - factors[0, i] * last
        found[i] = last
    for i in range(len(given) - 2, -1, -1):
        last = found[i] - factors[2, i] * last
        found[i] = last


@compiled
def step_calls(operator: Floats, step: float, steps: int, calls: Floats, factors: Floats, spare: Floats) -> None:
    """By TR-BDF2, in place."""
    factorise(operator, 0.5 * STAGE * step, factors)
    for _ in range(steps):
        solve(factors, calls, spare)
        for i in range(len(calls)):
            spare[i] = (2.0 * spare[i] - (1.0 + (1.0 - STAGE) ** 2) * calls[i]) / (STAGE * (2.0 - STAGE))
        solve(factors, spare, calls)


@compiled
def step_slopes(
    operator: Floats,
    bend: Floats,
    moves: Floats,
    step: float,
    steps: int,
    calls: Floats,
    slopes: Floats,
    factors: Floats,
) -> None:
    """By the implicit method, in place. `slopes` has a column for each way in which the variance `moves`."""
    factorise(operator, step, factors)
    count, ways = slopes.shape
    for _ in range(steps):
        solve(factors, calls, calls)
        for way in range(ways):
            slopes[0, way] *= factors[1, 0]
        for i in range(1, count):
            bent = 0.0
            if i < count - 1:
                bent = step * (
                    bend[0, i - 1] * calls[i - 1] + bend[1, i - 1] * calls[i] + bend[2, i - 1] * calls[i + 1]
                )
            below, inverse = factors[0, i], factors[1, i]
            for way in range(ways):
                slopes[i, way] = (slopes[i, way] + bent * moves[i, way]) * inverse - below * slopes[i - 1, way]
        for i in range(count - 2, -1, -1):
            above = factors[2, i]
            for way in range(ways):
                slopes[i, way] -= above * slopes[i + 1, way]
