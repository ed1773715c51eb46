"""Open a file of positions once, and tell a broker's export from a table in our own columns."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gpu_tree._io.files.reading import Reader
from gpu_tree._io.files.text import Blocks, NumberedRows, top_of
from gpu_tree._io.positions.headers import FIELD_OF, find_fields, is_header_of_positions
from gpu_tree._io.positions.sections import Statement, split_statement, text_of
from gpu_tree._io.vendors.names import any_meaning, meaning

# No broker writes these headers.
OUR_HEADERS = {"option_type", "maturity", "sigma", "occ_symbol"}


def _is_our_table(rows: Iterable[list[Any]], columns: Mapping[str, Any]) -> bool:
    """From a file's first rows. An export names its positions, and leaves their volatilities to their marks."""
    headers = [[text_of(cell) for cell in cells] for cells in rows]
    header = next((words for words in headers if is_header_of_positions(words, columns)), None)
    if header is None:
        named = {any_meaning(word) for words in headers for word in words if len(word) < 80}
        return bool({"strike", "occ_symbol", "maturity", "sigma"} & {*named, *columns})
    meanings = {*map(meaning, header), *columns}
    marked = not find_fields(header, columns).keys().isdisjoint(("mark", "last", "bid"))
    if not OUR_HEADERS.isdisjoint(header) or "maturity" in meanings or ("sigma" in meanings and not marked):
        return True
    return bool(columns) and (
        not columns.keys() <= FIELD_OF.keys() or not meanings.isdisjoint(("strike", "occ_symbol"))
    )


@dataclass
class PositionsReader(Reader):
    """Opens every format that `Reader` does. Of an export it keeps all of the tables, and the words around them."""

    columns: Mapping[str, Any] = field(default_factory=dict)
    constants: Collection[str] = ()  # the names that are given for all rows
    exports_only: bool = False
    _statement: Statement | None = None

    def read(self) -> Statement | Iterator[pd.DataFrame]:
        """An export's statement, or else the runs of a table's rows."""
        self._from_rows = False
        frames = self.frames()
        first = next(frames, None)
        if self._statement is not None:
            return self._statement
        assert first is not None
        frames = itertools.chain([first], frames)
        if self._from_rows or not self._is_export([list(first.columns)]):
            return frames
        return split_statement(_rows_of(first, frames), "record", self.columns)

    def _is_export(self, top: list[list[Any]]) -> bool:
        return self.exports_only or not ("strike" in self.constants or _is_our_table(top, self.columns))

    def _table_frames(self, rows: NumberedRows, word: str, dtype: type, blocks: Blocks) -> Iterator[pd.DataFrame]:
        top = top_of(rows, lambda row: len(row[1]))
        rows, self._from_rows = itertools.chain(top, rows), True
        if not self._is_export([cells for _, cells in top]):
            return super()._table_frames(rows, word, dtype, Blocks())
        self._statement = split_statement(rows, word, self.columns)
        return iter(())


def _rows_of(first: pd.DataFrame, frames: Iterator[pd.DataFrame]) -> NumberedRows:
    """JSON or Parquet, as a header and its rows."""
    yield 0, list(first.columns)
    rows = (cells for frame in frames for cells in frame.itertuples(index=False, name=None))
    for number, cells in enumerate(rows, 1):
        yield number, list(cells)
