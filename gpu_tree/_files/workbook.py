"""The rows of an xlsx workbook's sheet."""

import itertools
import zipfile
from typing import IO

from gpu_tree._errors import InputError
from gpu_tree._extras import need
from gpu_tree._files.text import TOP_LINES, NumberedRows, header_score
from gpu_tree._limits import MAX_CELL, MAX_HELD_BYTES, MAX_WORKBOOK_BYTES, SHEET_ROWS

BLOCK = 1 << 20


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
        for number, (values, written) in enumerate(zip(book[chosen].values, formulas[chosen].values, strict=True), 1):
            if number > SHEET_ROWS:
                raise InputError(
                    f"The sheet has more than {SHEET_ROWS:,} rows, which no spreadsheet writes. Save it as CSV."
                )
            # A formula that was never calculated must not pass for an empty cell.
            yield number, [formula if value is None else value for value, formula in zip(values, written, strict=True)]
    except InputError:
        raise
    except (LookupError, OSError, ValueError, SyntaxError, TypeError) as error:
        raise InputError(f"The file is no xlsx workbook ({error}). Save it as xlsx or CSV.") from None
