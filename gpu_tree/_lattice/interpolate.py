"""Polynomials through a few neighbouring nodes."""

from gpu_tree._portable import Floats, portable


@portable
def polynomial(x: Floats, values: Floats, count: int, at: float) -> tuple[float, float, float, float]:
    """The value, slope and curvature at `at`, and the size of the highest term. Overwrites `values`."""
    # Distances are in spans, so that no power of a very large or small price is formed.
    scale = 1.0 / (x[count - 1] - x[0])
    for order in range(1, count):
        for back in range(count - order):
            i = count - 1 - back
            values[i] = (values[i] - values[i - 1]) / ((x[i] - x[i - order]) * scale)
    value, slope, curvature, highest = values[count - 1], 0.0, 0.0, values[count - 1]
    for back in range(2, count + 1):
        distance = (at - x[count - back]) * scale
        curvature = curvature * distance + 2.0 * slope
        slope = slope * distance + value
        value = value * distance + values[count - back]
        highest *= distance
    return value, slope * scale, curvature * scale * scale, abs(highest)
