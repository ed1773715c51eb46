"""A user's `Diffusion`, read from the piecewise-linear table that `_market.diffusion` makes.

The table is a header, four columns with a place for each knot, and then the jumps and an infinity.
"""

from gpu_tree._core.interpolate import interval_holding
from gpu_tree._core.portable import Floats, inlined, portable, tail
from gpu_tree._models.spec import Model

MODEL = Model(
    "Diffusion",
    has_sigma=False,
    scales_with_sigma=False,
    lognormal=False,
    has_yield=False,
    signed=True,
    linear_drift=False,
    traded=False,
    named=False,
)

# An end is open if the functions give out there and the process could pass it.
KNOTS, JUMP_COUNT, LOWER_OPEN, UPPER_OPEN, HAS_KINKS, HEADER = range(6)
SPOT, UNIT, DRIFT, VOLATILITY, JUMPS = range(5)


@inlined
def column(table: Floats, which: int) -> Floats:
    return tail(table, HEADER + which * int(table[KNOTS]))


@portable
def look_up(table: Floats, known: int, wanted: int, at: float) -> float:
    keys, values = column(table, known), column(table, wanted)
    i = interval_holding(keys, int(table[KNOTS]), at)
    share = min(max((at - keys[i]) / (keys[i + 1] - keys[i]), 0.0), 1.0) if keys[i + 1] > keys[i] else 0.0
    return values[i] + share * (values[i + 1] - values[i])


@inlined
def next_jump(x: float, table: Floats) -> float:
    jumps = column(table, JUMPS)
    if table[JUMP_COUNT] == 0.0 or x < jumps[0]:
        return jumps[0]
    return jumps[interval_holding(jumps, int(table[JUMP_COUNT]) + 1, x) + 1]


@inlined
def drift(x: float, table: Floats) -> float:
    return look_up(table, SPOT, DRIFT, x)


@inlined
def volatility(x: float, table: Floats) -> float:
    return look_up(table, SPOT, VOLATILITY, x)


@inlined
def lamperti(x: float, table: Floats) -> float:
    return look_up(table, SPOT, UNIT, x)


@inlined
def inverse_lamperti(y: float, table: Floats) -> float:
    return look_up(table, UNIT, SPOT, y)


@inlined
def domain(table: Floats) -> tuple[float, float]:
    spots = column(table, SPOT)
    return spots[0], spots[int(table[KNOTS]) - 1]


@inlined
def defined(x: float, table: Floats) -> bool:
    lowest, highest = domain(table)
    return (x > lowest or table[LOWER_OPEN] == 0.0) and (x < highest or table[UPPER_OPEN] == 0.0)


@inlined
def has_kinks(table: Floats) -> bool:
    return table[HAS_KINKS] > 0.0
