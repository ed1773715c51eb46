"""What pricing a book gives."""

from dataclasses import dataclass, field

import numpy as np

from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._pricers.packing.records import OPEN
from gpu_tree._pricers.routing.options import Options

Rows = Ints | Mask | slice


class Labels:
    """One of a few words for each row, or none."""

    def __init__(self, count: int) -> None:
        self.words, self.codes = [""], np.zeros(count, np.uint8)

    def _code(self, word: str) -> int:
        if word not in self.words:
            self.words.append(word)
        return self.words.index(word)

    def set(self, rows: Rows, word: str) -> None:
        self.codes[rows] = self._code(word)

    def fill(self, rows: Rows, part: "Labels") -> None:
        """A row for which the part has no word keeps its own."""
        if len(part.words) > 1:
            codes = np.array([self._code(word) for word in part.words], np.uint8)[part.codes]
            self.codes[rows] = np.where(codes, codes, self.codes[rows])

    def counts(self) -> dict[str, int]:
        counts = {word: int(np.count_nonzero(self.codes == code)) for code, word in enumerate(self.words) if word}
        return {word: count for word, count in counts.items() if count}


@dataclass
class Prices:
    price: Floats
    error: Floats
    outcome: Ints
    greeks: dict[str, Floats]
    backend: str
    pricers: Labels = field(init=False)  # which priced each row,
    declined: Labels = field(init=False)  # and why the last faster one gave it back
    rungs: Ints = field(init=False)  # see `RowResult`

    def __post_init__(self) -> None:
        self.pricers, self.declined = Labels(len(self.price)), Labels(len(self.price))
        self.rungs = np.zeros(len(self.price), np.uint8)

    @classmethod
    def open(cls, count: int, options: Options) -> "Prices":
        """For rows that are still to be priced."""
        greeks = {name: np.empty(count) for name in options.quantities[1:]}
        return cls(np.empty(count), np.empty(count), np.full(count, OPEN, np.int8), greeks, "")

    def fill(self, rows: Rows, part: "Prices") -> None:
        self.price[rows] = part.price
        self.error[rows] = part.error
        self.outcome[rows] = part.outcome
        self.rungs[rows] = part.rungs
        self.pricers.fill(rows, part.pricers)
        self.declined.fill(rows, part.declined)
        # A GPU's name stands, if it priced any part.
        self.backend = self.backend if self.backend and part.backend in ("numba", "") else part.backend
        for name, values in part.greeks.items():
            self.greeks[name][rows] = values
