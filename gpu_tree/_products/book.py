"""A checked book: columns of terms, and the markets that they are priced on. Nothing writes to one."""

import dataclasses
from typing import Any

import numpy as np

from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._market.periods import accrued
from gpu_tree._market.state import MarketColumns, Structures
from gpu_tree._products.stored import NO_CONTRACTS, Stored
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

    @property
    def stored(self) -> Stored:
        """The clauses of the rows that have them."""
        stored: Stored = self.structures.contracts or NO_CONTRACTS
        return stored

    def with_stored(self, stored: Stored, **terms: Any) -> "Book":
        return Book(self.terms.replace(**terms), self.market, dataclasses.replace(self.structures, contracts=stored))

    def sizes(self) -> Floats:
        """What `tol` is a share of in a row with clauses, unless its price is larger."""
        own = self.stored.contracts[self.terms.contract]
        sizes: Floats = np.maximum(own["most_cash"], own["most_shares"] * np.abs(self.market.spot))
        return sizes

    def deviations(self) -> Floats:
        """Sigma times the root of the time to maturity, or what a curve makes of that."""
        variance = accrued(self.structures.periods, self.market.schedule, self.terms.maturity, "variance")
        return self.market.sigma * np.sqrt(variance)

    def trading_years(self) -> Floats:
        periods = self.structures.periods
        if (periods["pace"] == 1.0).all():
            return self.terms.maturity
        return accrued(periods, self.market.schedule, self.terms.maturity, "pace")

    def depend_on_the_smile(self) -> Mask:
        """The rows with an implied surface that one volatility cannot price."""
        return (
            (self.market.smile > 0) & ~self.terms.are_plain() & (self.terms.maturity > 0.0) & (self.market.spot > 0.0)
        )

    def on_smiles(self, strikes: Floats) -> Floats:
        """The sigma of each row that has an implied surface, were its strike this one. Other rows keep theirs."""
        sigma = self.market.sigma.copy()
        for number, surface in enumerate(self.structures.smiles, 1):
            rows = np.flatnonzero(self.market.smile == number)
            sigma[rows] = surface._for_rows(strikes[rows], self.terms.maturity[rows], self.market.spot[rows])
        return sigma

    def with_strikes(self, strikes: Floats) -> "Book":
        book = dataclasses.replace(self, terms=self.terms.replace(strike=strikes))
        return book.with_market(sigma=book.on_smiles(strikes)) if book.structures.smiles else book

    def with_market(self, **columns: Any) -> "Book":
        return dataclasses.replace(self, market=self.market.replace(**columns))
