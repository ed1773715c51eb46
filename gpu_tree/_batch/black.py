"""Black's formula, used only to steer the search for an implied volatility. No price comes from it."""

import math

from gpu_tree._portable import Floats, compiled, portable

MAX_DEVIATION = 40.0
ITERATIONS = 60


@portable
def time_value(distance: float, deviation: float) -> float:
    """The out-of-the-money option's price, over the smaller of forward and strike. `distance` is |log(F / K)|."""
    near, far = distance / deviation - 0.5 * deviation, distance / deviation + 0.5 * deviation
    return 0.5 * (math.erfc(near / math.sqrt(2.0)) - math.exp(distance) * math.erfc(far / math.sqrt(2.0)))


@compiled
def black_deviations(distances: Floats, values: Floats, deviations: Floats) -> None:
    """Invert `time_value`. NaN where a value is not between 0 and 1."""
    for r in range(len(values)):
        distance, wanted = distances[r], values[r]
        deviations[r] = math.nan
        if not (0.0 < wanted < 1.0 and distance < 600.0):
            continue
        low, high = 0.0, MAX_DEVIATION
        deviation = max(2.5 * wanted, distance / math.sqrt(1.0 - 2.0 * math.log(wanted)))
        for _ in range(ITERATIONS):
            value = time_value(distance, deviation)
            slope = math.exp(-0.5 * (distance / deviation - 0.5 * deviation) ** 2) / math.sqrt(2.0 * math.pi)
            low, high = (deviation, high) if value < wanted else (low, deviation)
            step = math.log(wanted / value) * value / slope if value > 0.0 else math.inf
            if abs(step) < 1e-9 * deviation:
                break
            deviation = deviation + step if low < deviation + step < high else 0.5 * (low + high)
        deviations[r] = deviation
