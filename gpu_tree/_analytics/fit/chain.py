"""One underlying's quotes, as a fit sees them."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._pricers.search.black import present_values
from gpu_tree._pricers.smile.slices import implied_deviations
from gpu_tree._products.book import Book

# With no bid and ask, a price is trusted to this much volatility.
ASSUMED_SPREAD = 0.001
# No quote is trusted to less than this share of the spot.
LEAST_SPREAD = 2e-6
# A miss of more than this many half-spreads counts only by its logarithm.
ROBUST_BEYOND = 1.5


@dataclasses.dataclass
class Chain:
    """The arrays have a place for each usable quote. `price` prices some of them with the tree, given keywords."""

    book: Book
    mid: Floats
    half_spread: Floats  # NaN if there is no bid and ask
    price: Callable[[Ints, dict[str, Any]], Floats]

    def __post_init__(self) -> None:
        c, spot = self.book.terms, self.book.market.spot
        self.strike, self.maturity, self.side = c.strike, c.maturity, c.side
        self.spot = float(np.median(spot))
        self.expiries, self.expiry_of = np.unique(self.maturity, return_inverse=True)
        values = present_values(self.book)
        # Today's worth of the spot and of the strike at maturity. A fitted carry lowers the first.
        self.unadjusted, self.cash = values[:, 0], values[:, 1] * self.strike
        self.asset = self.unadjusted.copy()
        self.unbid: Mask = self.mid <= self.half_spread

    def black_volatility(self, prices: Floats) -> Floats:
        time_value = prices - np.maximum(self.side * (self.asset - self.cash), 0.0)
        return implied_deviations(self.asset, self.cash, time_value) / np.sqrt(self.maturity)

    def scales(self) -> Floats:
        """What each quote's miss is measured in."""
        deviation = self.black_volatility(self.mid) * np.sqrt(self.maturity)
        density = np.exp(-0.5 * (np.log(self.asset / self.cash) / deviation + 0.5 * deviation) ** 2) / np.sqrt(
            2 * np.pi
        )
        assumed = ASSUMED_SPREAD * self.asset * density * np.sqrt(self.maturity)
        return np.fmax(np.where(self.half_spread > 0, self.half_spread, assumed), LEAST_SPREAD * self.spot)


def softened(misses: Floats, unbid: Mask) -> tuple[Floats, Floats]:
    """Robust residuals and their slopes. Under an ask with no bid, any lower price is as good."""
    counts = ~unbid | (misses > 0)
    return counts * ROBUST_BEYOND * np.arcsinh(misses / ROBUST_BEYOND), counts / np.hypot(1.0, misses / ROBUST_BEYOND)
