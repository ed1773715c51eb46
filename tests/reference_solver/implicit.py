"""TR-BDF2 steps of a pricing equation between two obstacles, by policy iteration."""

import numba
import numpy as np

STAGE = 2 - 2**0.5


@numba.njit(cache=True, error_model="numpy")
def solve_between(below, middle, above, weight, known, least, most, state, v, ratio):
    """(1 - weight L) v = known, wherever `state` is 0; at -1 v is `least`, and at 1 `most`."""
    n = len(v)
    for _ in range(n):  # A boundary may move by only a node in each round.
        carried, last = 0.0, 0.0
        for i in range(n):
            if state[i]:
                carried, last = 0.0, least[i] if state[i] < 0 else most[i]
            else:
                pivot = 1 / (1 - weight * (middle[i] + below[i] * carried))
                carried, last = weight * above[i] * pivot, (known[i] + weight * below[i] * last) * pivot
            ratio[i], v[i] = carried, last
        for i in range(n - 2, -1, -1):
            v[i] += ratio[i] * v[i + 1]
        changed = False
        for i in range(n):
            new = state[i]
            if least[i] == most[i]:
                new = -1
            elif state[i]:
                free = known[i] + weight * (
                    below[i] * v[max(i - 1, 0)] + middle[i] * v[i] + above[i] * v[min(i + 1, n - 1)]
                )
                new = 0 if (free - v[i]) * state[i] < -1e-13 * abs(v[i]) else new
            else:
                new = -1 if v[i] < least[i] - 1e-13 * abs(least[i]) - 1e-100 else 1 if v[i] > most[i] else 0
            changed, state[i] = changed or new != state[i], new
        if not changed:
            return


@numba.njit(cache=True, error_model="numpy")
def march(below, middle, above, steps, values, least, most, states, linked):
    """`values` has one layer, or a second that equals the first wherever `linked`."""
    n = values.shape[1]
    half, known, ratio = values.copy(), np.empty(n), np.empty(n)
    for step in steps:
        weight = 0.5 * STAGE * step
        for stage in range(2):
            target = half if stage == 0 else values
            for layer in range(len(values)):
                v = values[layer]
                for i in range(n):
                    if stage == 0:
                        known[i] = v[i] + weight * (
                            below[i] * v[max(i - 1, 0)] + middle[i] * v[i] + above[i] * v[min(i + 1, n - 1)]
                        )
                    else:
                        known[i] = (half[layer, i] - (1 - STAGE) ** 2 * v[i]) / (STAGE * (2 - STAGE))
                    known[i] += 1e-150
                    if layer == 1 and linked[i]:
                        least[1, i] = most[1, i] = target[0, i]
                solve_between(
                    below, middle, above, weight, known, least[layer], most[layer], states[layer], target[layer], ratio
                )
