"""A file as frames of its cells, a run of rows at a time."""

import contextlib
import gzip
import io
import itertools
import os
import sys
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import pandas as pd

from gpu_tree._contracts.spelling import Spelling
from gpu_tree._errors import InputError
from gpu_tree._extras import need
from gpu_tree._files.lines import remember_lines
from gpu_tree._files.text import TOP_LINES, NumberedRows, decode, header_score, split_rows

Source = str | os.PathLike[str] | IO[Any]
# A run holds about this many cells.
CELLS_A_RUN = 500_000


@dataclass
class Reader:
    source: Source
    spelling: Spelling
    encoding: str | None = None
    sheet: str | None = None

    def frames(self) -> Iterator[pd.DataFrame]:
        """At least one frame. The format is told from the content, not the name."""
        with self._open() as stream:
            start = stream.peek(8)
            if start.startswith(b"PK\x03\x04"):
                yield from _tabulate(self._sheet_rows(_seekable(stream)), "row", object)
            elif self.sheet is not None:
                raise InputError(f"sheet is {self.sheet!r}, but the file is no xlsx workbook. Leave it out.")
            elif start.startswith(b"PAR1"):
                yield from _parquet_frames(_seekable(stream))
            elif start.startswith(b"\xd0\xcf\x11\xe0"):
                raise InputError("The file is an old or encrypted Excel workbook. Save it as xlsx or CSV.")
            else:
                unpacked: Any = gzip.GzipFile(fileobj=stream) if start.startswith(b"\x1f\x8b") else stream
                try:
                    rows, separator = split_rows(decode(unpacked, self.encoding))
                    self.spelling.point_is_likely = separator != ";"
                    yield from _tabulate(rows, "line", str)
                except (UnicodeError, EOFError, gzip.BadGzipFile) as error:
                    raise InputError(
                        f"The file cannot be read ({error}). Check it, or name its encoding (--encoding)."
                    ) from None

    @contextlib.contextmanager
    def _open(self) -> Iterator["io.BufferedReader[Any]"]:
        source = sys.stdin.buffer if isinstance(self.source, str) and self.source == "-" else self.source
        if isinstance(source, str | os.PathLike):
            try:
                stream = open(os.path.expanduser(source), "rb")  # noqa: SIM115
            except OSError as error:
                raise InputError(f"Cannot open {os.fspath(source)}: {error.strerror}.") from None
        elif source is getattr(sys.stdin, "buffer", None) and isinstance(source, io.BufferedReader):
            stream = open(source.fileno(), "rb", closefd=False)  # noqa: SIM115
        elif hasattr(source, "read"):
            content = source.read()
            stream = io.BufferedReader(io.BytesIO(content.encode() if isinstance(content, str) else content))
        else:
            raise InputError(
                f"Cannot read a {type(source).__name__}. Give a path, an open file, or - for standard input."
            )
        with stream:
            yield stream

    def _sheet_rows(self, stream: IO[bytes]) -> NumberedRows:
        openpyxl = need("openpyxl", "excel")
        try:
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(stream, read_only=True)
        except (zipfile.BadZipFile, KeyError, OSError, ValueError, SyntaxError) as error:
            raise InputError(f"The file is no xlsx workbook ({error}). Save it as xlsx or CSV.") from None
        names = [sheet.title for sheet in book.worksheets]
        for sheet in (*book.worksheets, *formulas.worksheets):
            sheet.reset_dimensions()  # Some programs write them wrong.
        if self.sheet is None:
            tops = {name: itertools.islice(book[name].values, TOP_LINES) for name in names}
            found = [name for name, top in tops.items() if any(header_score(list(row))[0] for row in top)]
            if len(found) > 1:
                raise InputError(f"The sheets {', '.join(found)} all hold contracts. Choose one with sheet= (--sheet).")
            chosen = (found or names)[0]
        elif (chosen := self.sheet) not in names:
            raise InputError(f"sheet is {chosen!r}. The workbook has: {', '.join(names)}.")
        for number, (values, written) in enumerate(zip(book[chosen].values, formulas[chosen].values, strict=True), 1):
            # A formula that was never calculated must not pass for an empty cell.
            yield number, [formula if value is None else value for value, formula in zip(values, written, strict=True)]


def _seekable(stream: IO[bytes]) -> IO[bytes]:
    return stream if stream.seekable() else io.BytesIO(stream.read())


def _filled(cell: Any) -> bool:
    return cell is not None and bool(str(cell).strip())


def _tabulate(rows: NumberedRows, word: str, dtype: type) -> Iterator[pd.DataFrame]:
    top = list(itertools.islice(rows, TOP_LINES))
    scores = [header_score(cells) for _, cells in top]
    if not any(filled for _, filled in scores):
        raise InputError("The file is empty. It needs a header, and a row for each contract.")
    # Of lines that name as many of our columns, the first is the header: a later one may have more cells filled.
    best = max(scores)
    at = next(k for k, score in enumerate(scores) if (score[0] == best[0] if best[0] else 2 * score[1] > best[1]))
    written = top[at][1]
    header = ["" if cell is None else str(cell).strip() for cell in written]
    while not header[-1] and not any(_filled(cell) for _, cells in top[at:] for cell in cells[len(header) - 1 :]):
        header.pop()
    padded = dtype is str and any(cell != cell.rstrip() for cell in written)
    rows, width, first = itertools.chain(top[at + 1 :], rows), len(header), True
    blank = "" if dtype is str else None
    while True:
        lines, table, seen = [], [], 0
        for line, cells in itertools.islice(rows, CELLS_A_RUN // width + 1):
            seen += 1
            if not (cells and _filled(cells[0])) and not any(map(_filled, cells)) or cells == written:
                continue
            if len(cells) != width:
                if any(map(_filled, cells[width:])):
                    raise InputError(
                        f"{word.capitalize()} {line} has {len(cells)} cells, and the header has {width}. "
                        "Name every column, and put quotes around a value that holds the separator."
                    )
                cells = cells[:width] + [blank] * (width - len(cells))
            lines.append(line)
            table.append([cell.strip() for cell in cells] if padded else cells)
        if table or (first and not seen):
            frame = pd.DataFrame(np.array(table, object).reshape(-1, width), columns=header, dtype=dtype)
            remember_lines(frame, np.array(lines, np.int64), word)
            first = False
            yield frame
        if not seen:
            return


def _parquet_frames(stream: IO[bytes]) -> Iterator[pd.DataFrame]:
    pyarrow, parquet = need("pyarrow", "parquet"), need("pyarrow.parquet", "parquet")
    try:
        file = parquet.ParquetFile(stream, pre_buffer=False)
        batches = file.iter_batches(CELLS_A_RUN // max(len(file.schema_arrow), 1) + 1)
        done = 0
        for batch in batches if file.metadata.num_rows else [file.schema_arrow.empty_table()]:
            # Arrow's own types keep whole numbers with gaps whole, and each run's types the same.
            frame = batch.to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)
            frame = frame.drop(columns=["__index_level_0__"], errors="ignore")
            remember_lines(frame, done + 1 + np.arange(len(frame)), "row")
            done += len(frame)
            yield frame
    except pyarrow.ArrowException as error:
        raise InputError(f"The Parquet file cannot be read: {error}") from None
