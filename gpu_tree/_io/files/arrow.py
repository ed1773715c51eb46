"""Where Arrow is installed, it takes the stretches of a CSV file in which there is nothing to decide."""

import io
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._core.extras import is_installed


def split_block(text: str, separator: str, width: int) -> pd.DataFrame | None:
    """A row of text cells for each line. None if it has quotes, padding, accents or a line of another width."""
    marks = ('"', "'", "\0", "\x1a", f"{separator} ", "\n ", "\r ")
    if not (is_installed("pyarrow") and text.isascii()) or text[0] == " " or any(mark in text for mark in marks):
        return None
    import pyarrow.csv

    names = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pyarrow.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(text) + 1, column_names=names),
            pyarrow.csv.ParseOptions(delimiter=separator, quote_char=False, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.large_string())),
        )
    except pyarrow.ArrowInvalid:
        return None
    frame: pd.DataFrame = table.to_pandas()
    return frame


def _as_text(column: pd.Series) -> Any:
    """A whole number keeps its point, as pandas writes it."""
    import pyarrow.compute

    cells = pyarrow.array(column, from_pandas=True)
    if column.dtype.kind != "f":
        return cells
    text, values = cells.cast(pyarrow.string()), column.to_numpy()
    if not (values == np.trunc(values)).any():
        return text
    return pyarrow.compute.replace_substring_regex(text, r"^(-?[0-9]+)$", r"\1.0")


def joined_rows(frame: pd.DataFrame, separator: str) -> bytes | None:
    """The frame's lines, if it holds only floats, and text that needs no quotes."""
    plain = all(dtype == np.float64 or isinstance(dtype, pd.StringDtype) for dtype in frame.dtypes)
    if not (plain and frame.shape[1] > 1 and is_installed("pyarrow")):
        return None
    import pyarrow.csv

    table = pyarrow.table({str(place): _as_text(column) for place, (_, column) in enumerate(frame.items())})
    options, lines = (
        pyarrow.csv.WriteOptions(include_header=False, delimiter=separator, quoting_style="none"),
        io.BytesIO(),
    )
    try:
        pyarrow.csv.write_csv(table, lines, options)
    except pyarrow.ArrowInvalid:
        return None
    return lines.getvalue()
