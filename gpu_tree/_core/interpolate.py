"""Searching a sorted column, and polynomials through a few neighbouring nodes."""

from gpu_tree._core.portable import SCRATCH_LENGTH, Floats, inlined, portable


@portable
def interval_holding(ascending: Floats, count: int, x: float) -> int:
    """The last of the `count - 1` intervals that starts at or below `x`, or else the first."""
    low, left = 0, count - 1
    while left > 1:  # With no branch on the comparison, which no processor could predict.
        half = left >> 1
        low, left = low + half * (ascending[low + half] <= x), left - half
    return low


@portable
def polynomial(x: Floats, values: Floats, count: int, at: float) -> tuple[float, float, float, float]:
    """The value, slope and curvature at `at`, and the size of the highest term. Overwrites `values`."""
    # With the usual count as a constant, the loops unroll.
    return newton_form(x, values, SCRATCH_LENGTH, at) if count == SCRATCH_LENGTH else newton_form(x, values, count, at)


@inlined
def newton_form(x: Floats, values: Floats, count: int, at: float) -> tuple[float, float, float, float]:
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
