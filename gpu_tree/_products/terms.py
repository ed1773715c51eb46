"""What each contract promises, whatever its market."""

import math

import numpy as np

from gpu_tree._core.columns import Columns
from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._products.kinds import AMERICAN, LEVELS, VANILLA


class Terms(Columns):
    """An absent level or penalty is infinite."""

    side: Floats  # +1 for a call, -1 for a put
    payout: Ints
    exercise: Ints
    knock_in: Ints
    dated: Ints  # whether the barriers are watched only on dates
    strike: Floats
    maturity: Floats
    lower_barrier: Floats
    upper_barrier: Floats
    rebate: Floats  # or in a row with clauses, what those have paid already today
    absorb_lower: Floats
    absorb_upper: Floats
    penalty: Floats
    barrier_start: Floats
    barrier_end: Floats
    contract: Ints  # its place among the book's stored contracts, or 0
    state: Ints  # of that

    DEFAULTS = {
        "side": 1.0,
        "payout": VANILLA,
        "exercise": AMERICAN,
        "knock_in": 0,
        "dated": 0,
        "strike": 0.0,
        "maturity": 0.0,
        "lower_barrier": -math.inf,
        "upper_barrier": math.inf,
        "rebate": 0.0,
        "absorb_lower": -math.inf,
        "absorb_upper": math.inf,
        "penalty": math.inf,
        "barrier_start": 0.0,
        "barrier_end": math.inf,
        "contract": 0,
        "state": 0,
    }

    # What every option has. Each of the other terms is unused while it has its default.
    BASIC = ("side", "payout", "exercise", "strike", "maturity")

    def have_levels(self) -> Mask:
        return np.any([np.isfinite(getattr(self, name)) for name in LEVELS], axis=0)

    def have_windows(self) -> Mask:
        return (self.barrier_start != 0.0) | (self.barrier_end < np.inf)

    def are_plain(self) -> Mask:
        """Calls and puts with no levels and no penalty."""
        return (self.payout == VANILLA) & (self.penalty == np.inf) & ~self.have_levels()

    def are_stock(self) -> Mask:
        """A call that is struck at 0 and expires now is the stock itself."""
        return (self.strike == 0.0) & (self.maturity == 0.0) & (self.side > 0) & self.are_plain()

    def outside_barriers(self, spot: Floats) -> Mask:
        return (spot <= self.lower_barrier) | (spot >= self.upper_barrier)
