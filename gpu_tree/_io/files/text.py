"""Rows of a CSV or TSV file, whatever its encoding and separator."""

import collections
import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, Any, TypeVar

import pandas as pd

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_CELL, MAX_LINE
from gpu_tree._io.files.arrow import split_block
from gpu_tree._io.files.formulas import unescaped
from gpu_tree._io.vendors.names import any_meaning

SEPARATORS = ",;\t|"
# The header is looked for in this many lines from the top.
TOP_LINES = 50
# The encoding is told from this many bytes, and the separator from this many characters.
PEEKED_BYTES, PEEKED_CHARACTERS = 1 << 22, 1 << 14
BLOCK_CHARACTERS = 1 << 19
# Only UTF-16 and UTF-32 have bytes of 0.
NARROW, WIDE = ["utf_8", "cp1252"], ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
# Western text has an accent here and there. Other code pages, read as Western, give runs of them.
_ACCENTS = "[\x80-\x9f\xa1-\xff\u0152-\u0192\u02c6\u02dc\u2018-\u2030\u2039\u203a\u2122]"
_GARBLED = re.compile(f"{_ACCENTS}{{3}}|(?:{_ACCENTS}[^\\s,;]?){{4}}")

Item = TypeVar("Item")
NumberedRows = Iterator[tuple[int, list[Any]]]


def decode(stream: Any, encoding: str | None) -> "io.TextIOWrapper[Any]":
    from charset_normalizer import from_bytes

    stream = io.BufferedReader(stream, PEEKED_BYTES)
    if encoding is None:
        # A character may be cut in two at the end.
        sample = stream.peek()[: PEEKED_BYTES - 4]
        sample = sample.rstrip(bytes(range(128, 256))) if len(sample) == PEEKED_BYTES - 4 else sample
        found = from_bytes(sample, cp_isolation=WIDE if 0 in sample else NARROW, threshold=0.2 if 0 in sample else 99.0)
        if not found:
            raise InputError("The file is not text, or its encoding cannot be told. Name that (--encoding).")
        # Text that is valid as UTF-8 is that, though the library may find it more orderly as Windows-1252.
        encoding = min((one.encoding for one in found), key="cp1252".__eq__).replace("utf_8", "utf_8_sig")
    try:
        return io.TextIOWrapper(stream, encoding, newline="")
    except LookupError:
        raise InputError(f"encoding is {encoding!r}. Use a name such as utf-8 or cp1251.") from None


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


class Lines:
    """A file's lines, one by one or in blocks. `start` holds whole lines that were read already."""

    def __init__(self, start: str, text: IO[str], taken_for_western: bool) -> None:
        self.text, self.taken_for_western = text, taken_for_western
        self.waiting = collections.deque(io.StringIO(start, newline=""))
        self.number, self.in_blocks = 0, 0  # how many lines have been given: in all, and in blocks

    def __iter__(self) -> "Lines":
        return self

    def __next__(self) -> str:
        if not (line := self.waiting.popleft() if self.waiting else self.text.readline(MAX_LINE + 1)):
            raise StopIteration
        self.number += 1
        if len(line) > MAX_LINE:
            raise too_long(self.number)
        if self.taken_for_western and not line.isascii() and (odd := _GARBLED.search(line)):
            raise InputError(
                f"Line {self.number} would be read as holding {odd[0]!r}. Name the file's encoding (--encoding), such "
                "as cp1251, gbk, shift_jis or cp1252."
            )
        return line

    def block(self, split: Callable[[str], pd.DataFrame | None]) -> pd.DataFrame | None:
        """The next lines, if `split` takes them. If it does not, they come one by one."""
        if self.waiting or not (text := self.text.read(BLOCK_CHARACTERS) + self.text.readline(MAX_LINE + 1)):
            return None
        if len(text) > MAX_CELL or (frame := split(text)) is None:
            self.waiting.extend(io.StringIO(text, newline=""))
            return None
        self.number, self.in_blocks = self.number + len(frame), self.in_blocks + len(frame)
        return frame


@dataclass
class Blocks:
    """Once a table sets `accepts`, a frame that it accepts may come in place of a row's cells."""

    width: int = 0
    accepts: Callable[[pd.DataFrame], bool] | None = None


def split_rows(text: Lines, blocks: Blocks) -> tuple[NumberedRows, str]:
    """The rows, each with its line number, and the separator."""
    from clevercsv import Detector

    top = top_of(text, len)
    if any("\0" in line for line in top):
        raise InputError("The file is not text. Save it as CSV, Parquet or xlsx.")
    if top and len(hint := top[0].strip().strip('"')) == 5 and hint.lower().startswith("sep="):
        separator, top[0] = hint[-1], "\n"
    else:
        dialect = Detector().detect("".join(top)[:PEEKED_CHARACTERS], delimiters=SEPARATORS)
        separator = (dialect and dialect.delimiter) or ","
    csv.field_size_limit(max(csv.field_size_limit(), MAX_CELL))

    def split(block: str) -> pd.DataFrame | None:
        frame = split_block(block, separator, blocks.width)
        return frame if frame is not None and blocks.accepts and blocks.accepts(frame) else None

    def rows() -> Iterator[tuple[int, Any]]:
        # The length of the row so far, which quotes may spread over many lines, and whether it has an apostrophe.
        length, marked = 0, False

        # A quote that never closes swallows this last line too, which gives it away.
        def lines() -> Iterator[str]:
            nonlocal length, marked
            for each in itertools.chain(top, text, ["\n", "\x1a\n"]):
                if (length := length + len(each)) > MAX_LINE + 3:
                    raise too_long(line)
                marked = marked or "'" in each
                yield each

        reader, line = csv.reader(lines(), delimiter=separator, skipinitialspace=True), 1
        try:
            for cells in reader:
                if cells and cells[-1].endswith("\x1a\n"):
                    raise csv.Error("a quote is never closed")
                if cells != ["\x1a"]:
                    yield line, list(map(unescaped, cells)) if marked else cells
                line, length, marked = reader.line_num + text.in_blocks + 1, 0, False
                while blocks.accepts and line > len(top) and (frame := text.block(split)) is not None:
                    yield line, frame
                    line += len(frame)
        except csv.Error as error:
            raise InputError(
                f"Line {line} cannot be read: {error}. Check its quotation marks and its cells' lengths."
            ) from None
        except UnicodeError:
            raise InputError(
                f"The text after line {line} is not in that encoding. Name another (--encoding)."
            ) from None

    return rows(), separator
