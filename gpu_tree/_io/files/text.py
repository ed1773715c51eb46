"""Rows of a CSV or TSV file, whatever its encoding and separator."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
from typing import IO, Any, TypeVar

from gpu_tree._core.errors import InputError, InputWarning, warn
from gpu_tree._core.limits import MAX_CELL, MAX_COLUMNS, MAX_LINE
from gpu_tree._io.vendors.names import any_meaning

SEPARATORS = ",;\t|"
# The header is looked for in this many lines from the top.
TOP_LINES = 50
PEEKED_BYTES = 1 << 16
_FALLBACK = "gpu_tree.windows"
_MARKS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
# Western text has an accent here and there. Other code pages, read as Western, give runs of them.
_ACCENTS = "[\x80-\x9f\xa1-\xff\u0152-\u0192\u02c6\u02dc\u2018-\u2030\u2039\u203a\u2122]"
_LETTER = re.compile(r"[^\W\d_]")
_GARBLED = re.compile(f"{_ACCENTS}{{3}}|(?:{_ACCENTS}[^\\s,;]?){{4}}")

Item = TypeVar("Item")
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
    known = len({any_meaning(name) for name in names if len(name) < 80} - {None})
    return known if known > 1 else 0, len(names)


def top_of(items: Iterator[Item], size: Callable[[Item], int]) -> list[Item]:
    """The first lines or rows, and fewer if they are very long."""
    top, total = [], 0
    for item in itertools.islice(items, TOP_LINES):
        top.append(item)
        if (total := total + size(item)) > 1 << 20:
            break
    return top


def too_long(number: int) -> InputError:
    return InputError(
        f"Line {number} is longer than the limit of {MAX_LINE:,} characters. Check the file's line ends and quotes."
    )


def bounded_lines(start: str, text: IO[str], guessed_encoding: bool) -> Iterator[str]:
    """`start` holds whole lines that were read already."""
    rest = iter(lambda: text.readline(MAX_LINE + 1), "")
    for number, line in enumerate(itertools.chain(io.StringIO(start, newline=""), rest), 1):
        if len(line) > MAX_LINE:
            raise too_long(number)
        if guessed_encoding and not line.isascii() and (odd := _GARBLED.search(line)):
            guessed_encoding = False
            advice = "If that is garbled, name the file's encoding (--encoding), such as cp1251, gbk or shift_jis."
            warn(f"Line {number} was read as holding {odd[0]!r}. {advice}", InputWarning)
        yield line


def _merit(line: str, mark: str, score: Callable[[list[Any]], tuple[int, int]]) -> tuple[int, ...]:
    """Of a line as a header. Words count before numbers, whose decimal commas would make many cells."""
    cells = line.split(mark, MAX_COLUMNS)
    known, filled = score(cells)
    return known, 0 if known else sum(bool(_LETTER.search(cell)) for cell in cells), filled


def split_rows(
    text: Iterator[str], score: Callable[[list[Any]], tuple[int, int]] = header_score
) -> tuple[NumberedRows, str]:
    """The rows, each with its line number, and the separator, which is the one that gives the best header."""
    top = top_of(text, len)
    if any("\0" in line for line in top):
        raise InputError("The file is not text. Save it as CSV, Parquet or xlsx.")
    if top and len(hint := top[0].strip().strip('"')) == 5 and hint.lower().startswith("sep="):
        separator, top[0] = hint[-1], "\n"
    else:
        separator = max(SEPARATORS, key=lambda mark: max((_merit(line, mark, score) for line in top), default=()))
    csv.field_size_limit(max(csv.field_size_limit(), MAX_CELL))

    def rows() -> NumberedRows:
        length = 0  # of the row so far, which quotes may spread over many lines

        # A quote that never closes swallows this last line too, which gives it away.
        def lines() -> Iterator[str]:
            nonlocal length
            for each in itertools.chain(top, text, ["\n", "\x1a\n"]):
                if (length := length + len(each)) > MAX_LINE + 3:
                    raise too_long(line)
                yield each

        reader, line = csv.reader(lines(), delimiter=separator, skipinitialspace=True), 1
        try:
            for cells in reader:
                if cells and cells[-1].endswith("\x1a\n"):
                    raise csv.Error("a quote is never closed")
                if cells != ["\x1a"]:
                    yield line, cells
                line, length = reader.line_num + 1, 0
        except csv.Error as error:
            raise InputError(
                f"Line {line} cannot be read: {error}. Check its quotation marks and its cells' lengths."
            ) from None
        except UnicodeError:
            raise InputError(
                f"The text after line {line} is not in that encoding. Name another (--encoding)."
            ) from None

    return rows(), separator
