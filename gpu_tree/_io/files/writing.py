"""Write frames one after another, to a file that appears whole or not at all."""

import contextlib
import datetime as dt
import gzip
import io
import math
import os
import re
import secrets
import shutil
import stat
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import pandas as pd

from gpu_tree._core.errors import InputError
from gpu_tree._core.extras import need
from gpu_tree._core.limits import SHEET_ROWS
from gpu_tree._io.files.arrow import joined_rows
from gpu_tree._io.files.formulas import escape_formulas

SHEET = "prices"
CELL_CHARACTERS = 32_767
SEPARATORS = {".csv": ",", ".txt": ",", "": ",", ".tsv": "\t", ".tab": "\t"}


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A stream whose content takes the place of `path` only if the block ends well."""
    if path.exists() and not path.is_file():
        with open(path, "wb") as stream:  # a device or a pipe
            yield stream
        return
    named, path = path, path.resolve()
    partial = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        # Nobody may read the new content who could not read the old.
        mode = stat.S_IMODE(path.stat().st_mode) if path.exists() else 0o666
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if path.exists():
            shutil.copymode(path, partial)
        os.replace(partial, path)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write {named}: {error.strerror or error}.") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _refuse_other_sheets(path: Path) -> None:
    """Only a workbook of ours is written over."""
    if not (path.is_file() and zipfile.is_zipfile(path)):
        return
    with contextlib.suppress(KeyError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        with archive.open("xl/workbook.xml") as part:
            names = re.findall(r'<(?:\w+:)?sheet [^>]*?name="([^"]*)"', part.read(1 << 20).decode(errors="replace"))
        if names != [SHEET]:
            raise InputError(
                f"Writing {path} would destroy its sheets ({', '.join(names[:5])}). Choose another name, or delete "
                "it first."
            )


def write_frames(frames: Iterable[pd.DataFrame], path: Path, escape: bool) -> None:
    """`escape` keeps text from running as a formula, in the formats that need it."""
    packed = path.suffix.lower() == ".gz"
    suffix = (Path(path.stem) if packed else path).suffix.lower()
    if suffix not in SEPARATORS and (packed or suffix not in (".parquet", ".pq", ".xlsx")):
        raise InputError(f"Cannot write {path.name}. End its name in .csv, .tsv, .csv.gz, .parquet or .xlsx.")
    if not path.parent.is_dir() or path.is_dir():
        raise InputError(f"Cannot write {path}: {'it is a folder' if path.is_dir() else 'its folder does not exist'}.")
    _refuse_other_sheets(path)
    with replacing(path) as stream:
        if suffix == ".xlsx":
            _write_sheet(frames, stream)
        elif suffix not in SEPARATORS:
            _write_parquet(frames, stream)
        elif packed:
            with gzip.GzipFile(path.stem, "wb", 6, stream) as inner:
                write_text(frames, inner, escape, SEPARATORS[suffix])
        else:
            write_text(frames, stream, escape, SEPARATORS[suffix])


def write_text(
    frames: Iterable[pd.DataFrame], stream: IO[bytes] | io.BufferedIOBase, escape: bool, separator: str = ","
) -> None:
    for number, frame in enumerate(frames):
        nested = [k for k, dtype in enumerate(frame.dtypes) if isinstance(dtype, pd.ArrowDtype) and dtype.type is list]
        for k in nested:
            frame.isetitem(k, pd.Series(frame.iloc[:, k].tolist(), frame.index, object).array)
        frame = escape_formulas(frame) if escape else frame
        rows = joined_rows(frame, separator)
        rest = frame if rows is None else frame[:0]
        stream.write(rest.to_csv(sep=separator, index=False, header=number == 0, lineterminator="\n").encode())
        stream.write(rows or b"")


def _write_parquet(frames: Iterable[pd.DataFrame], stream: IO[bytes]) -> None:
    pyarrow, parquet = need("pyarrow", "parquet"), need("pyarrow.parquet", "parquet")
    with contextlib.ExitStack() as stack:
        writer = None
        for frame in frames:
            # A sheet's column may mix types, which Parquet cannot.
            columns = [
                pyarrow.array(column.astype("string") if column.dtype == object else column)
                for _, column in frame.items()
            ]
            table = pyarrow.table(columns, names=[str(name) for name in frame.columns])
            writer = writer or stack.enter_context(parquet.ParquetWriter(stream, table.schema))
            writer.write_table(table.cast(writer.schema))


def _write_sheet(frames: Iterable[pd.DataFrame], stream: IO[bytes]) -> None:
    openpyxl, cells = need("openpyxl", "excel"), need("openpyxl.cell.cell", "excel")
    book = openpyxl.Workbook(write_only=True)
    sheet, written = book.create_sheet(SHEET), 0

    def cell(value: Any) -> Any:
        if value is None or value is pd.NA or value is pd.NaT or (isinstance(value, float) and math.isnan(value)):
            return None
        exact = isinstance(value, int | float) and abs(value) < (1e15 if isinstance(value, int) else math.inf)
        if exact or (isinstance(value, dt.date | dt.time) and getattr(value, "tzinfo", None) is None):
            return value
        if len(text := str(value)) > CELL_CHARACTERS or cells.ILLEGAL_CHARACTERS_RE.search(text):
            raise InputError(f"A sheet cannot hold the text {text[:40]!r}. Write CSV or Parquet.")
        as_text = cells.WriteOnlyCell(sheet, text)
        as_text.data_type = "s"  # never a formula
        return as_text if text else None

    try:
        for frame in frames:
            if written == 0:
                sheet.append([cell(name) for name in frame.columns])
            if (written := written + len(frame)) >= SHEET_ROWS:
                raise InputError(f"A sheet holds {SHEET_ROWS - 1:,} rows. Write CSV or Parquet.")
            for row in zip(*(column.tolist() for _, column in frame.items()), strict=True):
                sheet.append([cell(value) for value in row])
    except BaseException:
        sheet.close()
        raise
    book.save(stream)
