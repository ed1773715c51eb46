"""One row of a `LocalVolatility`: dS = (r - q) S dt + v(S) S dW, read from the table of `_market.surface`.

A row is the count of its knots and then five columns. It stands twice: first with the spacing of the nodes, and then
with one for finding how far the spot can get. A shift moves v, but not the nodes. A row's `parameter1`, if it is
above 0, is how far on in the table another surface lies whose steps it takes, so that their difference is smooth.
"""

import math

from gpu_tree._core.interpolate import interval_holding
from gpu_tree._core.portable import Floats, inlined, portable, tail
from gpu_tree._models.spec import Model

MODEL = Model("LocalVolatility", has_sigma=False, scales_with_sigma=False, named=False)

# SLOWNESS is the integral of dS / v^2. SPACING is S times a root mean square of v over the time before, and is linear
# between knots. UNIT is the integral of dS / SPACING.
SPOT, VOLATILITY, SLOWNESS, SPACING, UNIT, COLUMNS = range(6)
# A lower v is taken for this where it is divided by.
LEAST_VOLATILITY = 1e-4


@inlined
def column(row: Floats, which: int) -> Floats:
    return tail(row, 1 + which * int(row[0]))


@inlined
def knot_below(x: float, row: Floats, guess: int) -> int:
    """`guess` is no higher. It is mostly right, or short by one or two, which are tried with no branch."""
    spots, last = column(row, SPOT), int(row[0]) - 2
    near = min(guess + (spots[guess + 1] <= x) + (spots[min(guess + 2, last + 1)] <= x), last)
    return near if near == last or x < spots[near + 1] else interval_holding(spots, last + 2, x)


@inlined
def on_line(x: float, row: Floats, which: int, i: int) -> float:
    """The column's value at `x`, which has knot i below it. Beyond the knots it is flat."""
    spots, values = column(row, SPOT), column(row, which)
    return values[i] + min(max((x - spots[i]) / (spots[i + 1] - spots[i]), 0.0), 1.0) * (values[i + 1] - values[i])


@portable
def between_knots(x: float, row: Floats, which: int) -> float:
    return on_line(x, row, which, interval_holding(column(row, SPOT), int(row[0]), x))


@inlined
def volatility(x: float, sigma: float, table: Floats) -> float:
    """`sigma` is 1 plus the surface's shift."""
    return max(between_knots(x, table, VOLATILITY) + (sigma - 1.0), 0.0) * x


@inlined
def slowness_to(x: float, row: Floats, i: int) -> float:
    spots = column(row, SPOT)
    start, end = (
        max(column(row, VOLATILITY)[i], LEAST_VOLATILITY),
        max(on_line(x, row, VOLATILITY, i), LEAST_VOLATILITY),
    )
    inside = min(max(x, spots[i]), spots[i + 1])
    return column(row, SLOWNESS)[i] + ((inside - spots[i]) * end + (x - inside) * start) / (start * end * end)


@inlined
def spacing_volatility(x: float, table: Floats) -> float:
    spots = column(table, SPOT)
    return between_knots(x, table, SPACING) * x / min(max(x, spots[0]), spots[int(table[0]) - 1])


@inlined
def spacing_slope(row: Floats, i: int) -> float:
    spots, spacing = column(row, SPOT), column(row, SPACING)
    slope = (spacing[i + 1] - spacing[i]) / (spots[i + 1] - spots[i])
    return slope if abs(slope) > 1e-30 else 1e-30


@portable
def lamperti(x: float, table: Floats) -> float:
    spots, spacing, unit = column(table, SPOT), column(table, SPACING), column(table, UNIT)
    i = interval_holding(spots, int(table[0]), x)
    if not spots[i] <= x <= spots[i + 1]:
        i = i if x < spots[i] else i + 1
        return unit[i] + math.log(x / spots[i]) * spots[i] / spacing[i]
    slope = spacing_slope(table, i)
    return unit[i] + math.log1p(slope * (x - spots[i]) / spacing[i]) / slope


@portable
def inverse_lamperti(y: float, table: Floats) -> float:
    spots, spacing, unit = column(table, SPOT), column(table, SPACING), column(table, UNIT)
    i = interval_holding(unit, int(table[0]), y)
    if not unit[i] <= y <= unit[i + 1]:
        i = i if y < unit[i] else i + 1
        return spots[i] * math.exp((y - unit[i]) * spacing[i] / spots[i])
    slope = spacing_slope(table, i)
    return spots[i] + spacing[i] * math.expm1(slope * (y - unit[i])) / slope


@inlined
def has_kinks() -> bool:
    return True
