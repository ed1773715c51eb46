"""What pricing a book gives."""

from dataclasses import dataclass

import numpy as np

from gpu_tree._core.portable import Floats, Ints
from gpu_tree._pricers.options import Options
from gpu_tree._pricers.records import OPEN


@dataclass
class Prices:
    price: Floats
    error: Floats
    outcome: Ints
    greeks: dict[str, Floats]
    backend: str

    @classmethod
    def open(cls, count: int, options: Options) -> "Prices":
        """For rows that are still to be priced."""
        greeks = {name: np.empty(count) for name in options.quantities[1:]}
        return cls(np.empty(count), np.empty(count), np.full(count, OPEN), greeks, "")

    def fill(self, rows: Ints | slice, part: "Prices") -> None:
        self.price[rows] = part.price
        self.error[rows] = part.error
        self.outcome[rows] = part.outcome
        # A GPU's name stands, if it priced any part.
        self.backend = self.backend if self.backend and part.backend == "numba" else part.backend
        for name, values in part.greeks.items():
            self.greeks[name][rows] = values
