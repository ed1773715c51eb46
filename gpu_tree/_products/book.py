"""A checked book: columns of terms, and the markets that they are priced on. Nothing writes to one."""

import dataclasses
from typing import Any

from gpu_tree._core.portable import Ints, Mask
from gpu_tree._market.state import MarketColumns, Structures
from gpu_tree._products.terms import Terms


@dataclasses.dataclass(frozen=True)
class Book:
    terms: Terms
    market: MarketColumns
    structures: Structures

    def __len__(self) -> int:
        return self.terms.count

    def take(self, rows: Ints | Mask | slice) -> "Book":
        return Book(self.terms.take(rows), self.market.take(rows), self.structures)

    def with_market(self, **columns: Any) -> "Book":
        return dataclasses.replace(self, market=self.market.replace(**columns))
