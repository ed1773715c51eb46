"""A file as frames of its cells, a run of rows at a time."""

import contextlib
import gzip
import io
import os
import re
import struct
import sys
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np
import pandas as pd

from gpu_tree._core.errors import InputError
from gpu_tree._core.extras import need
from gpu_tree._core.limits import MAX_LINE
from gpu_tree._io.files.lines import locator, remember_lines
from gpu_tree._io.files.records import is_json, read_records
from gpu_tree._io.files.sides import find_layout, names_its_sides, stack_sides
from gpu_tree._io.files.table import Table, filled
from gpu_tree._io.files.text import Blocks, Lines, NumberedRows, decode, split_rows
from gpu_tree._io.files.workbook import check_size, is_workbook, resolve_percents, sheet_rows
from gpu_tree._io.parse.spelling import Spelling
from gpu_tree._io.vendors.titles import title_facts

Source = str | os.PathLike[str] | IO[Any]
# A run holds about this many cells.
CELLS_A_RUN = 500_000
PEEKED_CHARACTERS = 200


@dataclass
class Reader:
    source: Source
    spelling: Spelling
    encoding: str | None = None
    sheet: str | None = None
    side_by_side: bool = True
    # A sheet's cell that is shown as 5% comes as that text, if its header has a unit. With this, it does in any rate
    # or volatility column, since a unit may be given later.
    percent_as_text: bool = False
    most_rows: int | None = None  # for a small table: stop soon after this many
    table: str | None = None  # of a JSON file, as a dotted path
    # Set while reading: the rows above the header.
    title: list[list[Any]] = field(default_factory=list)
    # And whether the frames hold all that the file does, in its own shape.
    is_whole: bool = True

    def frames(self) -> Iterator[pd.DataFrame]:
        """At least one frame. The format is told from the content, not the name."""
        layout = None
        with self._open() as stream:
            try:
                for number, frame in enumerate(self._frames(stream, True)):
                    if number == 0 and self.side_by_side:
                        layout = find_layout(list(map(str, frame.columns)), self.title[-1] if self.title else [])
                        layout = None if layout is None or names_its_sides(frame, layout) else layout
                    if layout is not None:
                        self.is_whole = False
                        word, lines = locator(frame)(np.arange(len(frame)))
                        frame = stack_sides(frame, layout, title_facts(self.title))
                        remember_lines(frame, np.repeat(np.array(lines, np.int64), 2), word)
                    yield frame
            except UnicodeError as error:
                raise InputError(
                    f"The file cannot be read ({error}). Check it, or name its encoding (--encoding)."
                ) from None
            except (EOFError, gzip.BadGzipFile, zlib.error, zipfile.BadZipFile, NotImplementedError) as error:
                raise InputError(
                    f"The file is damaged, and cannot be unpacked ({error}). Fetch or save it again."
                ) from None

    def _frames(self, stream: Any, outermost: bool) -> Iterator[pd.DataFrame]:
        start = stream.peek(8)
        if start.startswith(b"PK\x03\x04"):
            self.is_whole = False
            yield from self._zip_frames(_seekable(stream), outermost)
        elif self.sheet is not None:
            raise InputError(f"sheet is {self.sheet!r}, but the file is no xlsx workbook. Leave it out.")
        elif start.startswith(b"PAR1"):
            yield from _parquet_frames(_seekable(stream))
        elif start.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("The file is an old or encrypted Excel workbook. Save it as xlsx or CSV.")
        else:
            unpacked: Any = gzip.GzipFile(fileobj=stream) if start.startswith(b"\x1f\x8b") else stream
            with decode(unpacked, self.encoding) as text:
                yield from self._text_frames(text)

    def _text_frames(self, text: Any) -> Iterator[pd.DataFrame]:
        opening = text.read(PEEKED_CHARACTERS)
        if is_json(opening):
            self.is_whole = False
            yield read_records(opening, text, self.table)
            return
        if self.table is not None:
            raise InputError(f"table is {self.table!r}, but the file is no JSON. Leave it out.")
        lines = Lines(opening + text.readline(MAX_LINE + 1), text, self.encoding is None and text.encoding == "cp1252")
        rows, separator = split_rows(lines, blocks := Blocks())
        self.spelling.point_is_likely = separator != ";"
        yield from self._table_frames(rows, "line", str, blocks)

    def _zip_frames(self, stream: IO[bytes], outermost: bool) -> Iterator[pd.DataFrame]:
        try:
            archive = zipfile.ZipFile(stream)
            if any(part.flag_bits & 1 for part in archive.infolist()):
                raise InputError("The zip needs a password. Unpack it first.")
            if is_workbook(archive):
                check_size(archive)
                inner = None
            elif outermost:
                inner = archive.open(_only_table(archive))
            else:
                raise InputError("The zip holds another zip. Unpack it first.")
        except (OSError, ValueError, struct.error) as error:
            raise error if isinstance(error, InputError) else zipfile.BadZipFile(error) from None
        if inner:
            yield from self._frames(inner, False)
        else:
            yield from self._table_frames(sheet_rows(stream, self.sheet), "row", object, Blocks())

    def _table_frames(self, rows: NumberedRows, word: str, dtype: type, blocks: Blocks) -> Iterator[pd.DataFrame]:
        table = Table(rows, word, dtype)
        self.title = table.title
        if self.most_rows is None and len(table.header) > 2 and not table.padded:
            blocks.width, blocks.accepts = len(table.header), table.has_only_contracts
        frames = table.frames(CELLS_A_RUN if self.most_rows is None else self.most_rows * len(table.header))
        if table.dtype is not str:
            frames = (resolve_percents(frame, self.percent_as_text or bool(self.spelling.units)) for frame in frames)
        yield from frames
        self.is_whole &= not (table.skipped or any(filled(cell) for cells in self.title for cell in cells))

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


def _seekable(stream: IO[bytes]) -> IO[bytes]:
    return stream if stream.seekable() else io.BytesIO(stream.read())


def _only_table(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    files = [
        part for part in archive.infolist() if not part.is_dir() and not re.search(r"(^|/)(\.|__MACOSX)", part.filename)
    ]
    tables = [
        part for part in files if re.search(r"\.(csv|tsv|tab|json|jsonl|parquet|pq|xlsx|gz)$", part.filename.lower())
    ] or files
    if len(tables) != 1:
        names = ", ".join(part.filename for part in tables[:5]) or "nothing"
        raise InputError(
            f"The zip holds {names}{', ...' * (len(tables) > 5)}. Give one with a single table, or unpack it."
        )
    return tables[0]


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
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"The Parquet file cannot be read: {error}") from None
