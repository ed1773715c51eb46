"""What to tell the user of rows that the engine could not settle."""

import numpy as np

from gpu_tree._core.limits import MAX_STEPS
from gpu_tree._core.portable import Ints
from gpu_tree._market.diffusion import extent
from gpu_tree._models import tabulated
from gpu_tree._pricers.packing.records import (
    NO_LOCAL_VOLATILITY,
    OVERFLOW,
    PRICED,
    ROUGH_GREEKS,
    ROUNDING,
    TOO_FEW_STEPS,
    TOO_LARGE,
    WORK_LIMIT,
)
from gpu_tree._pricers.packing.rows import pack
from gpu_tree._pricers.paper.pricing import lay_out_paper
from gpu_tree._pricers.routing.options import Options
from gpu_tree._products.book import Book

OK = "ok"
# These rows keep their best price, if they have one.
SHORTFALLS = {
    WORK_LIMIT: "tol not reached within the work limit",
    ROUNDING: "tol not reached: float32 rounding is larger",
    NO_LOCAL_VOLATILITY: "its surface allows an arbitrage, so no local volatility gives that surface's prices",
    ROUGH_GREEKS: "the price meets tol, but the greeks did not settle within the work limit",
}
# These are faults of the input: the column to name, and the fix.
FAULTS = {
    OVERFLOW: (
        "maturity",
        "Over that time the spot leaves the range of floating point. Check the drift and volatility.",
    ),
    TOO_LARGE: ("steps", "That lattice is past the limit on nodes or work. Use fewer steps."),
}
REASONS = {PRICED: OK, **SHORTFALLS}


def where_undefined(book: Book, row: int) -> str:
    """The fix for a row whose Diffusion gives out within its reach."""
    table = book.structures.table[book.market.table_start[row] :]
    sides = zip(("below", "above"), extent(table), table[[tabulated.LOWER_OPEN, tabulated.UPPER_OPEN]], strict=True)
    places = " and ".join(
        f"just {side} {np.format_float_positional(end, 6, fractional=False, trim='-')}"
        for side, end, is_open in sides
        if is_open
    )
    return (
        f"From there the Diffusion can reach where it is not finite: {places}. "
        "Fix its functions, or set absorb_lower or absorb_upper."
    )


def enough_steps(book: Book, rows: Ints, options: Options) -> int | None:
    """A step count at which a paper scheme's probabilities are valid, and its grid fine enough, in all these rows."""

    packed = pack(book.take(rows), options.tol)

    def valid(steps: int) -> bool:
        lattices = lay_out_paper(packed.contracts, packed.table, steps, options.scheme == "binomial")
        return not (lattices["outcome"] == TOO_FEW_STEPS).any()

    low = high = int(options.steps or 1)
    while not valid(high):
        if high == MAX_STEPS:
            return None
        low, high = high, min(2 * high, MAX_STEPS)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if valid(middle) else (middle, high)
    return high
