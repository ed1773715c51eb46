"""Split a statement into its tables, and find those that hold the positions."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_COLUMNS, MAX_STATEMENT_CELLS
from gpu_tree._io.files.text import NumberedRows
from gpu_tree._io.positions.headers import TRADE_HEADERS, bare, find_fields, is_header_of_positions, names_positions

Row = tuple[int, list[Any]]
_HOLDINGS = re.compile(r"\b(positions?|holdings?|portfolio)\b", re.IGNORECASE)
_EVENTS = re.compile(
    r"\b(trades?|orders?|transactions?|history|transfers?|actions|accruals|exercises|realized|closed|lent)\b",
    re.IGNORECASE,
)
_ASSETS = re.compile(r"\b(equit(y|ies)|stocks?|options?|etfs?|futures|bonds|funds|forex|crypto)\b", re.IGNORECASE)
_AMOUNT = re.compile(r"[-+($€£ ]*[.,]?\d")
CASH_HEADINGS = ("cash balance", "cash balances", "core account")
LONGEST_TITLE = 200
# A row of at least this many words and no number, after a gap, starts another table.
LEAST_HEADER = 3


@dataclass
class Section:
    title: str
    line: int
    header: list[str]
    rows: list[Row] = field(default_factory=list)
    # The rows under a later line of words that may be a header, or only a heading within this table.
    strays: list[Row] = field(default_factory=list)

    def is_of_events(self) -> bool:
        if _HOLDINGS.search(self.title):
            return bool(re.search(r"\bclosed\b", self.title, re.IGNORECASE))
        # A column that is empty in every row, such as a web page's Action for its buttons, says nothing.
        trades = [place for place, header in enumerate(self.header) if bare(header) in TRADE_HEADERS]
        filled = any(text_of(cell) for _, cells in self.rows for place in trades for cell in cells[place : place + 1])
        return bool(_EVENTS.search(self.title)) or filled or (bool(trades) and not self.rows)

    def is_titled_as_holdings(self) -> bool:
        return bool(_HOLDINGS.search(self.title) or _ASSETS.search(self.title))


@dataclass
class Statement:
    """`word` is what the file calls a row. `remarks` are the lines outside the tables that have quantities."""

    word: str = "line"
    sections: list[Section] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def text_of(cell: Any) -> str:
    text = "" if cell is None or cell is pd.NA or cell is pd.NaT or cell != cell else str(cell)
    return (text if text.isascii() else unicodedata.normalize("NFKC", text)).strip()


def tag_of(cells: list[Any]) -> str:
    """Interactive Brokers starts each row with its section's name, and then Header, Data or Total."""
    return bare(text_of(cells[1])) if len(cells) > 1 else ""


def _is_header(words: list[str], after_gap: bool, columns: Mapping[str, Any]) -> bool:
    if any(_AMOUNT.match(word) for word in words[:LEAST_HEADER]):
        return False
    if tag_of(words) == "header" or (after_gap and len(words) >= LEAST_HEADER and not any(map(_AMOUNT.match, words))):
        return True
    return is_header_of_positions(words, columns)


def split_statement(rows: NumberedRows, word: str, columns: Mapping[str, Any]) -> Statement:
    statement, title, after_gap, cells_held = Statement(word), "", True, 0
    section: Section | None = None
    interrupted: Section | None = None
    in_cash = False  # whether these are balances, listed under the positions with no header of their own
    for line, cells in rows:
        if (cells_held := cells_held + len(cells) + 1) > MAX_STATEMENT_CELLS or len(cells) > MAX_COLUMNS:
            raise InputError(
                f"At {word} {line} the file passes the limit for positions, of {MAX_STATEMENT_CELLS:,} cells and "
                f"{MAX_COLUMNS:,} columns. Export fewer columns, or split it."
            )
        texts = [text_of(cell) for cell in cells]
        words = [text for text in texts if text]
        if words and _is_header(words, after_gap, columns):
            fields, tagged = find_fields(texts, columns), tag_of(texts) == "header"
            interrupted = None if tagged or "symbol" in fields or "description" in fields else section or interrupted
            section = Section(texts[0] if tagged else title, line, texts) if names_positions(fields) else None
            statement.sections += [section] if section else []
            title, in_cash = "", False
        elif words:
            if len(words) == 1:
                in_cash = words[0].casefold() in CASH_HEADINGS
            if section is not None and not in_cash:
                section.rows.append((line, cells))
            elif section is None and interrupted is not None:
                interrupted.strays.append((line, cells))
            if len(words) <= 2 or section is None:
                statement.remarks.append(" ".join(words[:MAX_COLUMNS])[:LONGEST_TITLE])
            if len(words) == 1 and not _HOLDINGS.search(title):
                title = words[0][:LONGEST_TITLE]
            elif len(words) > 2:
                title = ""
        after_gap = len(words) <= 1
    return statement


def _listed(sections: list[Section], word: str) -> str:
    return ", ".join(f"{section.title or 'no title'!r} on {word} {section.line}" for section in sections[:5])


def choose_sections(statement: Statement) -> list[Section]:
    """Tables with the same header belong together, since a statement repeats it for each account or group."""
    found = [section for section in statement.sections if not section.is_of_events()]
    if not found:
        if statement.sections:
            raise InputError(
                f"The file lists trades or payments ({_listed(statement.sections, statement.word)}), and no "
                "positions. Export the positions instead."
            )
        raise InputError(
            "No table in the file has both a quantity (such as Qty or Position) and a name (such as Symbol or "
            "Instrument). Export the positions, or name those two columns, as in columns={'quantity': ..., 'symbol': "
            "...} (--column quantity=YOURS --column symbol=YOURS)."
        )
    headers = {tuple(section.header) for section in found if section.is_titled_as_holdings()}
    if not headers and len({tuple(section.header) for section in found}) > 1:
        raise InputError(
            f"Several tables could hold the positions: {_listed(found, statement.word)}. Delete the others, or put "
            "the title Positions above the right one."
        )
    if others := [section for section in found if headers and tuple(section.header) not in headers]:
        raise InputError(
            f"Another table has quantities too: {_listed(others, statement.word)}. If it holds positions, put "
            "the title Positions above it. If not, delete it."
        )
    return found
