"""What a model declares besides its formulas."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Parameter:
    """One of a model's own columns."""

    name: str
    low: float = -math.inf
    high: float = math.inf
    default_from: str | None = None  # the column that fills it when empty
    not_below: str | None = None  # another own column
    neutral: float | None = None  # a value that other models' rows may hold
    lognormal: bool = False  # a volatility that people may write as a percentage


@dataclass(frozen=True)
class Model:
    name: str
    columns: tuple[Parameter, ...] = ()  # at most four
    has_sigma: bool = True
    scales_with_sigma: bool = True  # the whole volatility is in proportion to it
    lognormal: bool = True  # `sigma` is a fraction of the spot
    has_yield: bool = True  # the drift is (rate - dividend_yield) S
    future: bool = False  # the spot is a futures or forward price: it has no drift, and pays nothing
    signed: bool = False  # the spot, the strike and the levels may be below 0
    has_jumps: bool = False
    linear_drift: bool = True  # so plain options are convex in the spot
    traded: bool = True  # the spot is the price of an asset or a future, and drifts with its carry
    geometric: bool = False  # the drift and the volatility are both in proportion to the spot
    linear_tails: bool = False  # far from its strike, a plain option's value is a straight line
    named: bool = True  # the `model` column can name it by text
