"""`read_contracts`."""

import dataclasses
from collections.abc import Collection

import numpy as np
import pandas as pd

from gpu_tree._core.portable import Floats
from gpu_tree._io.checks.inputs import Inputs, holds_text
from gpu_tree._io.checks.problems import Problems
from gpu_tree._io.files.lines import join_runs
from gpu_tree._io.files.reading import Reader, Source
from gpu_tree._io.parse.closing import is_plain_date
from gpu_tree._io.parse.spelling import Spelling, states_a_time
from gpu_tree._io.parse.units import UNITS, split_unit
from gpu_tree._io.vendors.names import COLUMNS, DATE_COLUMNS, LIST_COLUMNS, NUMBER_COLUMNS, meaning


def read_contracts(
    source: Source,
    *,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    side_by_side: bool = True,
    table: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, JSON, Parquet or xlsx file as people save it. docs/formats.md says what it copes with.

    Columns that gpu_tree knows, by name or alias, become numbers and dates. A cell that cannot be
    read stays as it was, for `batch_price` to report by its line. Other columns are not touched.

    Args:
        source: A path, an open file, or "-" for standard input.
        day_first: Whether 01/02/2026 is the first of February.
        decimal: The decimal mark, "." or ",".
        encoding: For text that is not UTF-8, UTF-16 or Windows-1252.
        sheet: The sheet of a workbook that has several with contracts.
        side_by_side: Whether a table with calls and puts side by side becomes two rows a strike.
        table: The dotted path to one of a JSON file's tables, such as "data.options".

    Examples:
        >>> gpu_tree.read_contracts("examples/chain.csv")["sigma"].tolist()  # The file has 24%, 22% and 21%.
        [0.24, 0.22, 0.21]
    """
    spelling = Spelling(day_first, decimal)
    reader = Reader(source, spelling, encoding, sheet, side_by_side, percent_as_text=True, table=table)
    return with_types(join_runs(reader.frames()), spelling)


def with_types(frame: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """The same frame, with our columns converted and with the spelling that was learnt."""
    scaled = give_types(frame, spelling, COLUMNS)
    learnt = {name: getattr(spelling, name) for name in ("day_first", "decimal", "point_is_likely")}
    learnt |= {name: found for name, found in (("scaled", scaled), ("midnights", spelling.midnights)) if found}
    frame.attrs["spelling"] = learnt
    return frame


def give_types(frame: pd.DataFrame, spelling: Spelling, names: Collection[str]) -> dict[str, bool]:
    """Convert those of our columns in place. Returns `Spelling.scaled`."""
    known = [(place, name) for place, header in enumerate(frame.columns) if (name := meaning(header) or "") in names]
    units, scaled = spelling.units, {}
    spelling = dataclasses.replace(spelling, units={}) if units else spelling
    first = {name: frame.iloc[:, place] for place, name in reversed(known)}
    Inputs(first, dict.fromkeys(first, ""), Problems(len(frame), None), spelling)  # learns the spelling
    for place, name in known:
        column, problems = frame.iloc[:, place], Problems(len(frame), None)
        inputs = Inputs({name: column}, {name: name}, problems, spelling)
        if name in NUMBER_COLUMNS:
            read = pd.Series(inputs.numbers(name), frame.index)
            if name in UNITS and column.dtype.kind == "O" and (signed := column.astype(str).str.contains("%")).any():
                header = str(frame.columns[place])
                if name in units or split_unit(header)[1]:
                    continue  # The unit is for the cells with no sign, and only the text tells which those are.
                scaled[header] = bool((read[~signed].abs() > 0).any())
        elif name in DATE_COLUMNS and column.dtype.kind != "M":
            clock, lead = inputs.dates(name)
            read = _moments(np.round(clock * 1e6))
            problems.bad |= ~np.isnan(lead)  # A date with a zone keeps its text, and so its zone.
            if name == "expiry":
                codes, cells = inputs.distinct(name)
                midnight = is_plain_date((clock, lead))
                stated = midnight & np.array([states_a_time(cell) for cell in cells])[codes]
                if stated.any() and (stated == midnight).all():
                    spelling.midnights += (str(frame.columns[place]),)
                else:  # Only the text tells these from plain dates.
                    problems.bad |= stated
        elif name in LIST_COLUMNS and spelling.decimal == "," and holds_text(column):
            pointed = column.str.replace(r"(?<=\d),(?=\d)", ".", regex=True)
            read = column.where(column.str.startswith("[", na=False), pointed)
        else:
            continue
        frame.isetitem(place, (read.astype(object).where(~problems.bad, column) if problems.bad.any() else read).array)
    return scaled


def _moments(microseconds: Floats) -> pd.Series:
    try:
        return pd.Series(pd.to_datetime(microseconds, unit="us"))
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 makes nanoseconds, which reach only from 1677 to 2262.
        return pd.Series(microseconds.astype("datetime64[us]"))
