"""The diffusion that a packed contract follows."""

import math

from gpu_tree._core.portable import Floats, inlined, tail
from gpu_tree._market.periods import Period
from gpu_tree._models import BLACK, Process
from gpu_tree._products.records import Setting


@inlined
def process(c: Setting, table: Floats, sigma: float, carry: float, row: int) -> Process:
    start = c.table_start + row * c.row_length
    return Process(
        c.model,
        sigma,
        0.0 if c.model == BLACK else carry,
        c.parameter0,
        c.parameter1,
        c.parameter2,
        c.parameter3,
        tail(table, start),
    )


@inlined
def process_on(c: Setting, table: Floats, date: Period, for_theta: bool) -> Process:
    """The one that holds up to this date of the contract's schedule."""
    carry = c.rate + date.rate - c.dividend_yield - date.dividend_yield
    variance = max(date.variance + date.coming, 0.0) if for_theta else date.variance
    return process(c, table, c.sigma * math.sqrt(variance), carry, date.row)
