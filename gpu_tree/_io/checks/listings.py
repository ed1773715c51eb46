"""The terms that each row's symbol, root or underlying settles, and those that it puts in doubt."""

import functools
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._core.portable import Ints, Mask
from gpu_tree._io.vendors.names import plain
from gpu_tree._io.vendors.roots import SERIES, Fact, facts_of

NAMING_HEADERS = ("underlying", "underlyingsymbol", "underlyingticker", "chainsymbol", "ticker", "symbol", "root")
# More distinct symbols than this are first cut down to their roots, in bulk.
FEW_NAMES = 200
ANY_SERIES = "000000C0"


def _facts_in(column: Any, is_a_root: bool) -> Ints:
    if isinstance(column, pd.Series) and len(column) == 1:
        column = column.array[0]
    if not isinstance(column, pd.Series):
        return np.array([facts_of(column, is_a_root) if isinstance(column, str) else 0])
    try:
        codes, names = pd.factorize(column)
    except (TypeError, NotImplementedError):  # It holds lists, and so no names.
        return np.zeros(1, np.int64)
    if len(names) > FEW_NAMES:
        stems = pd.Series(names, dtype=str).str.replace(rf"(?i){SERIES}\s*$", ANY_SERIES, regex=True)
        numbers, names = pd.factorize(stems)
        codes = np.append(numbers, -1)[codes]
    return np.array([*(facts_of(name, is_a_root) if isinstance(name, str) else 0 for name in names.tolist()), 0])[codes]


class Listings:
    """A column is read only once some fact is asked for."""

    def __init__(self) -> None:
        self.sources: list[tuple[Hashable, Any, bool]] = []

    def add(self, header: Hashable, column: Any, is_a_root: bool = False) -> None:
        """The column is a Series, or one name for all rows."""
        if column is not None and not any(column is known for _, known, _ in self.sources):
            self.sources.append((header, column, is_a_root))
            vars(self).pop("_facts", None)

    def add_by_header(self, held: list[tuple[Hashable, pd.Series]]) -> None:
        for header, column in held:
            if plain(header) in NAMING_HEADERS:
                self.add(header, column, plain(header) == "root")

    def take(self, rows: Ints) -> "Listings":
        some = Listings()
        for header, column, is_a_root in self.sources:
            some.add(header, column.iloc[rows] if isinstance(column, pd.Series) else column, is_a_root)
        return some

    @functools.cached_property
    def _facts(self) -> list[Ints]:
        return [_facts_in(column, is_a_root) for _, column, is_a_root in self.sources]

    def having(self, fact: Fact) -> Mask:
        """The rows of which any name says so, or one value for all."""
        rows = np.zeros(1, bool)
        for facts in self._facts:
            rows = rows | (facts & fact != 0)
        return rows

    def doubted(self, fact: Fact, kept: Collection[Hashable]) -> list[tuple[Hashable, Any, Mask]]:
        """Each column that says so of some rows, with those rows. There is none once the caller has kept one."""
        found = [(*source[:2], facts & fact != 0) for source, facts in zip(self.sources, self._facts, strict=True)]
        found = [(header, column, rows) for header, column, rows in found if rows.any()]
        return [] if any(header in kept for header, _, _ in found) else found
