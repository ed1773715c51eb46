"""The rows of an xlsx workbook's sheet."""

import itertools
import re
import zipfile
from decimal import Decimal
from typing import IO, Any

import pandas as pd

from gpu_tree._core.errors import InputError
from gpu_tree._core.extras import need
from gpu_tree._core.limits import MAX_CELL, MAX_COLUMNS, MAX_HELD_BYTES, MAX_WORKBOOK_BYTES, SHEET_ROWS
from gpu_tree._io.checks.inputs import PERCENT_COLUMNS
from gpu_tree._io.files.text import TOP_LINES, NumberedRows, header_score
from gpu_tree._io.parse.units import UNITS, split_unit
from gpu_tree._io.vendors.names import any_meaning

BLOCK = 1 << 20
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')
# Programs that cannot calculate ask the spreadsheet to do so on opening.
_RECALCULATE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
# In a number format, a percent sign that is quoted or escaped scales nothing.
_LITERAL = re.compile(r'"[^"]*"|\\.')


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return any(name == "[Content_Types].xml" or name.startswith("xl/") for name in archive.namelist())


def check_size(archive: zipfile.ZipFile) -> None:
    """Sheets are read a row at a time, and the other parts whole. No part unpacks to more than it declares."""
    parts = [part for part in archive.infolist() if part.filename.endswith((".xml", ".rels"))]
    for size, limit, what in (
        (sum(part.file_size for part in parts), MAX_WORKBOOK_BYTES, "The workbook unpacks"),
        (
            sum(part.file_size for part in parts if "worksheets/sheet" not in part.filename),
            MAX_HELD_BYTES,
            "Its text and styles unpack",
        ),
    ):
        if size > limit:
            raise InputError(
                f"{what} to {size >> 20:,} MB, and the limit is {limit >> 20:,} MB. Save it as CSV or Parquet."
            )
    for part in parts:
        with archive.open(part) as stream:
            in_cell = in_row = 0
            while block := stream.read(BLOCK):
                in_cell = len(block) - block.rfind(b"<") if b"<" in block else in_cell + len(block)
                in_row = 0 if b"row>" in block or "worksheets/sheet" not in part.filename else in_row + len(block)
                if in_cell > MAX_CELL or in_row > 4 * MAX_CELL:
                    raise InputError(
                        f"A cell or row in the workbook's {part.filename} is past the limit of {MAX_CELL:,} "
                        "characters. Shorten it."
                    )


class ShownAsPercent(float):
    """A cell that holds 0.05 and shows 5%."""


def resolve_percents(frame: pd.DataFrame, without_units: bool) -> pd.DataFrame:
    """Where a unit could scale such a cell again, it becomes the text that it shows. Elsewhere it is a number."""
    for place, header in enumerate(frame.columns):
        cells = frame.iloc[:, place].to_numpy(object, copy=True)
        shown = [k for k, cell in enumerate(cells) if isinstance(cell, ShownAsPercent)]
        as_text = split_unit(header)[1] in UNITS["rate"] or (without_units and any_meaning(header) in PERCENT_COLUMNS)
        for k in shown:
            digits = f"{Decimal(repr(float(cells[k]))).scaleb(2):f}"
            # Three decimals could pass for a thousands group.
            cells[k] = digits + "0" * (digits[-4:-3] == ".") + "%" if as_text else float(cells[k])
        if shown:
            frame.isetitem(place, pd.Series(cells, frame.index, object))
    return frame


def _merged_ranges(archive: zipfile.ZipFile, part: str) -> dict[int, list[tuple[int, int, int]]]:
    """By first row: the first and last column of each range, counted from 0, and its last row."""
    boundaries = need("openpyxl.utils.cell", "excel").range_boundaries
    found: set[bytes] = set()
    with archive.open(part) as stream:
        overlap = b""
        while block := stream.read(BLOCK):
            found.update(_MERGED.findall(overlap + block))
            overlap = block[-100:]
    ranges: dict[int, list[tuple[int, int, int]]] = {}
    for left, top, right, bottom in (boundaries(text.decode()) for text in found):
        ranges.setdefault(top, []).append((left - 1, min(right, MAX_COLUMNS) - 1, bottom))
    return ranges


def _value(cell: Any, written: Any, never_calculated: bool) -> Any:
    """A formula that was never calculated must not pass for an empty cell, or for the 0 that stands in for it."""
    value = cell.value
    if written.data_type == "f":
        if value is None and cell.data_type == "str" and not never_calculated:
            return None  # Its result is the empty text.
        if value is None or (never_calculated and value == 0):
            return written.value
    if type(value) in (int, float) and "%" in (form := cell.number_format or "") and "%" in _LITERAL.sub("", form):
        return ShownAsPercent(value)
    return value


def _filled_rows(cells: Any, formulas: Any, archive: zipfile.ZipFile) -> NumberedRows:
    """A merged cell's value holds in each of its rows, and a merged number in each of its columns too."""
    never_calculated = bool(_RECALCULATE.search(archive.read("xl/workbook.xml")))
    starting = _merged_ranges(archive, cells._worksheet_path)
    running: dict[int, tuple[Any, int]] = {}
    for number, (row, written) in enumerate(zip(cells.rows, formulas.rows, strict=True), 1):
        values = [_value(cell, formula, never_calculated) for cell, formula in zip(row, written, strict=True)]
        for left, right, bottom in starting.get(number, ()):
            if left < len(values) and values[left] is not None:
                last = left if isinstance(values[left], str) else right
                running |= dict.fromkeys(range(left, last + 1), (values[left], bottom))
        running = {column: merged for column, merged in running.items() if merged[1] >= number}
        for column, (value, _) in running.items():
            values += [None] * (column + 1 - len(values))
            values[column] = value
        yield number, values


def sheet_rows(stream: IO[bytes], chosen: str | None) -> NumberedRows:
    openpyxl = need("openpyxl", "excel")
    try:
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(stream, read_only=True)
        names = [sheet.title for sheet in book.worksheets]
        for sheet in (*book.worksheets, *formulas.worksheets):
            sheet.reset_dimensions()  # Some programs write them wrong.
        if chosen is None:
            tops = {name: itertools.islice(book[name].values, TOP_LINES) for name in names}
            found = [name for name, top in tops.items() if any(header_score(list(row))[0] for row in top)]
            if len(found) > 1:
                raise InputError(f"The sheets {', '.join(found)} all hold contracts. Choose one with sheet= (--sheet).")
            chosen = (found or names)[0]
        elif chosen not in names:
            raise InputError(f"sheet is {chosen!r}. The workbook has: {', '.join(names)}.")
        for number, values in _filled_rows(book[chosen], formulas[chosen], zipfile.ZipFile(stream)):
            if number > SHEET_ROWS:
                raise InputError(
                    f"The sheet has more than {SHEET_ROWS:,} rows, which no spreadsheet writes. Save it as CSV."
                )
            yield number, values
    except InputError:
        raise
    except (LookupError, OSError, ValueError, SyntaxError, TypeError) as error:
        raise InputError(f"The file is no xlsx workbook ({error}). Save it as xlsx or CSV.") from None
