"""Rows of a CSV or TSV file, whatever its encoding and separator."""

import codecs
import csv
import io
import itertools
from collections.abc import Iterator
from typing import IO, Any

from gpu_tree._contracts.names import meaning
from gpu_tree._errors import InputError

SEPARATORS = ",;\t|"
# The header is looked for in this many lines from the top.
TOP_LINES = 50
PEEKED_BYTES = 1 << 16
LONGEST_FIELD = 1 << 22
_FALLBACK = "gpu_tree.windows"
_MARKS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))

NumberedRows = Iterator[tuple[int, list[Any]]]


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in stray), error.end


codecs.register_error(_FALLBACK, _as_windows)


def decode(stream: "io.BufferedReader[Any]", encoding: str | None) -> IO[str]:
    """Without a byte-order mark the text is UTF-8, and any byte that is not is Windows-1252."""
    if encoding is not None:
        try:
            return io.TextIOWrapper(stream, encoding, newline="")
        except LookupError:
            raise InputError(f"encoding is {encoding!r}. Use a name such as utf-8 or cp1251.") from None
    start = stream.peek(PEEKED_BYTES)[:200]
    for mark, name in _MARKS:
        if start.startswith(mark):
            return io.TextIOWrapper(stream, name, newline="")
    for offset, name in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > len(start) // 3:
            return io.TextIOWrapper(stream, name, newline="")
    return io.TextIOWrapper(stream, "utf-8-sig", errors=_FALLBACK, newline="")


def header_score(cells: list[Any]) -> tuple[int, int]:
    """A header names the most of our columns, or failing that has the most cells."""
    names = [str(cell).strip().strip('"') for cell in cells if cell is not None and str(cell).strip()]
    known = len({meaning(name) for name in names} - {None})
    return known if known > 1 else 0, len(names)


def split_rows(text: IO[str]) -> tuple[NumberedRows, str]:
    """The rows, each with its line number, and the separator."""
    top = list(itertools.islice(text, TOP_LINES))
    if any("\0" in line for line in top):
        raise InputError("The file is not text. Save it as CSV, Parquet or xlsx.")
    if top and len(hint := top[0].strip().strip('"')) == 5 and hint.lower().startswith("sep="):
        separator, top[0] = hint[-1], "\n"
    else:
        separator = max(
            SEPARATORS, key=lambda mark: max((header_score(line.split(mark)) for line in top), default=(0, 0))
        )
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_FIELD))

    def rows() -> NumberedRows:
        # A quote that never closes swallows this last line too, which gives it away.
        lines = itertools.chain(top, text, ["\n", "\x1a\n"])
        reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
        try:
            for cells in reader:
                if cells and cells[-1].endswith("\x1a\n"):
                    raise csv.Error("a quote is never closed")
                if cells != ["\x1a"]:
                    yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"Line {line} cannot be read: {error}. Check its quotation marks.") from None
        except UnicodeError:
            raise InputError(
                f"The text after line {line} is not in that encoding. Name another (--encoding)."
            ) from None

    return rows(), separator
