"""A user's `Diffusion`, read from the piecewise-linear table that `diffusion.tabulate` makes.

From `own0` the table holds four columns of `own1` knots each, then `own2` jumps and an infinity.
Bits 0 and 1 of `own3` are set if the functions give out at the lower and upper end.
"""

from gpu_tree._models.spec import Model
from gpu_tree._portable import Floats, inlined, portable, tail
from gpu_tree._records import Contract

MODEL = Model("Diffusion", has_sigma=False, lognormal=False, has_yield=False, linear_drift=False)

SPOT, UNIT, DRIFT, VOLATILITY, JUMPS = 0, 1, 2, 3, 4


@inlined
def column_start(c: Contract, column: int) -> int:
    return int(c.own0) + column * int(c.own1)


@portable
def interval_holding(ascending: Floats, count: int, x: float) -> int:
    """The last of the `count - 1` intervals that starts at or below `x`, or else the first."""
    low, left = 0, count - 1
    while left > 1:  # With no branch on the comparison, which no processor could predict.
        half = left // 2
        low, left = low + half * (ascending[low + half] <= x), left - half
    return low


@portable
def look_up(c: Contract, table: Floats, known: int, wanted: int, at: float) -> float:
    keys, values = tail(table, column_start(c, known)), tail(table, column_start(c, wanted))
    i = interval_holding(keys, int(c.own1), at)
    share = min(max((at - keys[i]) / (keys[i + 1] - keys[i]), 0.0), 1.0) if keys[i + 1] > keys[i] else 0.0
    return values[i] + share * (values[i + 1] - values[i])


@inlined
def drift(c: Contract, table: Floats, x: float) -> float:
    return look_up(c, table, SPOT, DRIFT, x)


@inlined
def volatility(c: Contract, table: Floats, x: float) -> float:
    return look_up(c, table, SPOT, VOLATILITY, x)


@inlined
def to_unit(c: Contract, table: Floats, x: float) -> float:
    return look_up(c, table, SPOT, UNIT, x)


@inlined
def from_unit(c: Contract, table: Floats, y: float) -> float:
    return look_up(c, table, UNIT, SPOT, y)


@inlined
def next_jump(c: Contract, table: Floats, x: float) -> float:
    jumps = tail(table, column_start(c, JUMPS))
    if c.own2 == 0.0 or x < jumps[0]:
        return jumps[0]
    return jumps[interval_holding(jumps, int(c.own2) + 1, x) + 1]


@inlined
def lowest(c: Contract, table: Floats) -> float:
    return table[column_start(c, SPOT)]


@inlined
def highest(c: Contract, table: Floats) -> float:
    return table[column_start(c, UNIT) - 1]


@inlined
def defined(c: Contract, table: Floats, x: float) -> bool:
    ends = int(c.own3)
    return not ((ends % 2 == 1 and x <= lowest(c, table)) or (ends >= 2 and x >= highest(c, table)))
