"""What to tell the user of rows that the engine could not settle."""

import dataclasses

import numpy as np

from gpu_tree._engine.host import NumbaRounds
from gpu_tree._engine.options import Options
from gpu_tree._engine.plan import make_chunk
from gpu_tree._limits import MAX_STEPS
from gpu_tree._portable import Ints
from gpu_tree._records import OVERFLOW, PRICED, ROUNDING, TOO_FEW_STEPS, TOO_LARGE, UNDEFINED, WORK_LIMIT, Book

OK = "ok"
# These rows keep their best price, if they have one.
SHORTFALLS = {
    WORK_LIMIT: "tol not reached within the work limit",
    ROUNDING: "tol not reached: float32 rounding is larger",
}
# These are faults of the input: the column to name, and the mend.
FAULTS = {
    OVERFLOW: (
        "maturity",
        "Over that time the spot leaves the range of floating point. Check the drift and volatility.",
    ),
    UNDEFINED: ("spot", "From there the Diffusion can reach where it is not finite. Set absorb_lower or absorb_upper."),
    TOO_LARGE: ("steps", "That lattice is past the limit on nodes or work. Use fewer steps."),
}
REASONS = {PRICED: OK, **SHORTFALLS}


def enough_steps(book: Book, rows: Ints, options: Options) -> int | None:
    """A step count at which a paper scheme's probabilities are valid in all these rows."""
    chunk = make_chunk(book.contracts, book.events, book.table, rows, np.arange(len(rows) + 1))

    def valid(steps: int) -> bool:
        rounds = NumbaRounds(chunk, dataclasses.replace(options, steps=steps).settings(), np.zeros(1, np.int64))
        rounds.lay_out()
        return not (rounds.state["quotes"]["outcome"] == TOO_FEW_STEPS).any()

    low = high = int(options.steps or 1)
    while not valid(high):
        if high == MAX_STEPS:
            return None
        low, high = high, min(2 * high, MAX_STEPS)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if valid(middle) else (middle, high)
    return high
