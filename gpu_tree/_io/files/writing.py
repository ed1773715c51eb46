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

from gpu_tree._core.errors import InputError, InputWarning, warn
from gpu_tree._core.extras import need
from gpu_tree._core.limits import SHEET_ROWS

SHEET = "prices"
CELL_CHARACTERS = 32_767
# A signed number, or a dash that stands for an empty cell, is no formula.
_FORMULA = re.compile(r"[=@].|[+-](?![-\s$€£%\d.,]*$|[\d.]+[eE][-+]?\d+$|inf$)", re.DOTALL)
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


def _sheet_to_write(path: Path, is_input: bool) -> tuple[str, bool]:
    """The sheet's name, and whether it must be added beside one that holds formulas. No other sheet is ever lost."""
    if not (path.is_file() and zipfile.is_zipfile(path)):
        return SHEET, False
    try:
        with zipfile.ZipFile(path) as archive, archive.open("xl/workbook.xml") as part:
            names = re.findall(r'<(?:\w+:)?sheet [^>]*?name="([^"]*)"', part.read(1 << 20).decode(errors="replace"))
    except (KeyError, zipfile.BadZipFile):
        return SHEET, False
    if is_input and len(names) == 1:
        with contextlib.closing(need("openpyxl", "excel").load_workbook(path, read_only=True)) as book:
            sheet = book.worksheets[0]
            has_formulas = any(cell.data_type == "f" for row in sheet.rows for cell in row)
            return SHEET if has_formulas else sheet.title, has_formulas
    if names != [SHEET]:
        raise InputError(
            f"Writing {path} would destroy its sheets ({', '.join(names[:5])}). Choose another name, or delete "
            "it first."
        )
    return SHEET, False


def guard_formulas(frames: Iterable[pd.DataFrame], escape: bool) -> Iterator[pd.DataFrame]:
    """A spreadsheet runs a CSV cell that starts like a formula. Put an apostrophe before each, or else warn once."""
    warned = False
    for frame in frames:
        texts = [k for k, dtype in enumerate(frame.dtypes) if dtype.kind in "OU"] if escape or not warned else []
        risky = [name for name in frame.columns if _FORMULA.match(str(name))]
        for k in texts:
            column = frame.iloc[:, k]
            text = column if isinstance(column.dtype, pd.StringDtype) else column.astype(object).map(str)
            marked = text[text.str.startswith(("=", "+", "-", "@"), na=False).to_numpy(bool)]
            found = [cell for cell in marked.unique() if _FORMULA.match(cell)]
            risky += found[:1]
            if found and escape:
                frame.isetitem(k, column.astype(object).where(~text.isin(found), "'" + text).array)
        if escape:
            frame.columns = [f"'{name}" if _FORMULA.match(str(name)) else name for name in frame.columns]
        elif risky and not warned:
            warned = True
            warn(
                f"A spreadsheet would run the text {str(risky[0])[:40]!r} as a formula. --escape-formulas keeps "
                "it text.",
                InputWarning,
            )
        yield frame


def is_text(path: Path) -> bool:
    return path.suffix.lower() in (".gz", *SEPARATORS)


def write_frames(frames: Iterable[pd.DataFrame], path: Path, is_input: bool = False) -> None:
    """`is_input` says that the frames hold the rows that were read from `path`."""
    packed = path.suffix.lower() == ".gz"
    suffix = (Path(path.stem) if packed else path).suffix.lower()
    if suffix not in SEPARATORS and (packed or suffix not in (".parquet", ".pq", ".xlsx")):
        raise InputError(f"Cannot write {path.name}. End its name in .csv, .tsv, .csv.gz, .parquet or .xlsx.")
    if not path.parent.is_dir() or path.is_dir():
        raise InputError(f"Cannot write {path}: {'it is a folder' if path.is_dir() else 'its folder does not exist'}.")
    name, beside = _sheet_to_write(path, is_input)
    with replacing(path) as stream:
        if suffix == ".xlsx":
            _write_sheet(frames, stream, name, path if beside else None)
        elif suffix not in SEPARATORS:
            _write_parquet(frames, stream)
        elif packed:
            with gzip.GzipFile(path.stem, "wb", 6, stream) as inner:
                write_text(frames, inner, SEPARATORS[suffix])
        else:
            write_text(frames, stream, SEPARATORS[suffix])


def write_text(frames: Iterable[pd.DataFrame], stream: IO[bytes] | io.BufferedIOBase, separator: str = ",") -> None:
    for number, frame in enumerate(frames):
        nested = [k for k, dtype in enumerate(frame.dtypes) if isinstance(dtype, pd.ArrowDtype) and dtype.type is list]
        for k in nested:
            frame.isetitem(k, pd.Series(frame.iloc[:, k].tolist(), frame.index, object).array)
        stream.write(frame.to_csv(sep=separator, index=False, header=number == 0, lineterminator="\n").encode())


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


def _write_sheet(frames: Iterable[pd.DataFrame], stream: IO[bytes], name: str, beside: Path | None) -> None:
    openpyxl, cells = need("openpyxl", "excel"), need("openpyxl.cell.cell", "excel")
    book = openpyxl.load_workbook(beside) if beside else openpyxl.Workbook(write_only=True)
    sheet, written = book.create_sheet(name, 0), 0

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
        if not beside:
            sheet.close()
        raise
    book.save(stream)
