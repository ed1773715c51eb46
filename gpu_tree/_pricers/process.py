"""The diffusion that a packed contract follows."""

import math

from gpu_tree._core.portable import Floats, inlined, tail
from gpu_tree._market.periods import Period
from gpu_tree._models import BLACK, TABULATED, Process
from gpu_tree._pricers.records import Contract


@inlined
def process(c: Contract, table: Floats, sigma: float, carry: float, row: int) -> Process:
    """A tabulated model's own columns say where its table starts, and how long a surface's rows are."""
    start = int(c.own0) + row * int(c.own1) if c.model >= TABULATED else 0
    return Process(
        c.model, sigma, 0.0 if c.model == BLACK else carry, c.own0, c.own1, c.own2, c.own3, tail(table, start)
    )


@inlined
def process_on(c: Contract, table: Floats, date: Period) -> Process:
    """The one that holds up to this date of the contract's schedule."""
    carry = c.rate + date.rate - c.dividend_yield - date.dividend_yield
    return process(c, table, c.sigma * math.sqrt(date.variance), carry, date.row)
