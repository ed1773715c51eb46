"""What a model declares besides its formulas."""

import math
from dataclasses import dataclass

from gpu_tree._portable import Floats, inlined
from gpu_tree._records import Contract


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
    columns: tuple[Parameter, ...] = ()  # at most four: they arrive as `own0` to `own3`
    has_sigma: bool = True
    lognormal: bool = True  # `sigma` is a fraction of the spot
    has_yield: bool = True  # the drift is (rate - dividend_yield) S
    has_jumps: bool = False  # it defines `next_jump`
    linear_drift: bool = True  # so plain options are convex in the spot


# A model's file may leave out any of the formulas below.


@inlined
def drift(c: Contract, table: Floats, x: float) -> float:
    return (c.rate - c.dividend_yield) * x


@inlined
def next_jump(c: Contract, table: Floats, x: float) -> float:
    """The lowest level above `x` at which a coefficient is discontinuous."""
    return math.inf


@inlined
def lowest(c: Contract, table: Floats) -> float:
    """The process cannot pass below this. It leaves again only if the drift there points up."""
    return 0.0


@inlined
def highest(c: Contract, table: Floats) -> float:
    return math.inf


@inlined
def defined(c: Contract, table: Floats, x: float) -> bool:
    """False if reaching `x` means that the coefficients have given out."""
    return True
