"""`read_positions`."""

import contextlib
import dataclasses
import datetime as dt
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from gpu_tree._core.errors import InputError, InputWarning, warn
from gpu_tree._io.checks.problems import ROWS_NAMED
from gpu_tree._io.files.lines import remember_lines
from gpu_tree._io.files.reading import Source
from gpu_tree._io.parse.spelling import Spelling
from gpu_tree._io.positions import entries
from gpu_tree._io.positions.entries import NUMBER_FIELDS, Entries, Findings, Position
from gpu_tree._io.positions.headers import FIELD_OF, bare
from gpu_tree._io.positions.reader import PositionsReader
from gpu_tree._io.positions.sections import Statement, choose_sections
from gpu_tree._io.positions.sizes import currencies_in
from gpu_tree._io.positions.stamps import stated_day
from gpu_tree._io.positions.statements import STATEMENT, pack_names


def read_positions(
    source: Source,
    *,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    table: str | None = None,
    columns: Mapping[str, Hashable] | None = None,
) -> pd.DataFrame:
    """Read the stocks and options in a broker's export, in the file's order.

    Returns `underlying`, `option_type`, `strike`, `expiry`, a signed `quantity`, `multiplier` and, if the file has
    marks, `market_price`; and `currency`, if it has several. Cash, totals and closed positions are left out.
    Anything else that is left out is named in a warning.
    The file's own spots and date go in `attrs`, where `risk` finds them if nothing else gives any.

    `columns` maps our names to the headers of an unknown layout, as in `{"quantity": "Held", "symbol": "Product"}`. The
    other arguments are those of `read_contracts`.

    Examples:
        >>> positions = gpu_tree.read_positions("examples/positions.csv")
        >>> positions[["underlying", "option_type", "strike", "quantity"]].head(2)
          underlying option_type  strike  quantity
        0        XYZ       stock     NaN     200.0
        1        XYZ        call   105.0      -2.0
    """
    spelling = Spelling(day_first, decimal)
    reader = PositionsReader(
        source, spelling, encoding, sheet, False, table=table, columns=columns or {}, exports_only=True
    )
    statement = reader.read()
    assert isinstance(statement, Statement)
    return positions_in(statement, reader, None)


def positions_in(statement: Statement, reader: PositionsReader, valuation_day: dt.date | None) -> pd.DataFrame:
    """The valuation's day gives a year to the names that have none, if the statement has no day of its own."""
    spelling, found, sections = reader.spelling, Findings(), choose_sections(statement)
    for name, header in reader.columns.items():
        if name not in FIELD_OF or not any(bare(str(header)) in map(bare, one.header) for one in sections):
            raise InputError(
                f"{name} is mapped to {header!r}. In an export, map one of {', '.join(FIELD_OF)} to one of its "
                f"headers: {', '.join(filter(None, sections[0].header))}."
            )
    stamped = None
    with contextlib.suppress(InputError):  # The order of dates is settled later, by the tables.
        stamped = stated_day(statement.remarks, dataclasses.replace(spelling))
    source = entries.Source(statement.word, spelling, reader.columns, stamped or valuation_day)
    tables = [Entries(section, source, found) for section in sections]
    cells = (cell for table in tables for name in NUMBER_FIELDS for cell in table.column(name))
    spelling.learn_decimal(map(entries.without_prefix, cells))
    for table in tables:
        table.read()
    if not found.positions and (nameless := [line for line, name in found.left_out if not name]):
        raise InputError(
            f"The positions have quantities and no names, as on {statement.word} {nameless[0]}. Fill in the symbols, "
            "or name the column that has them (--column symbol=YOURS)."
        )
    _warn_of(found, statement.word)

    frame = pd.DataFrame(found.positions, columns=Position._fields)
    frame = frame.astype(dict.fromkeys(("strike", "quantity", "multiplier", "market_price"), float))
    frame["expiry"] = np.array(frame["expiry"].tolist(), "datetime64[s]")
    lines, symbols = frame.pop("line").to_numpy(np.int64), frame.pop("symbol").tolist()
    remember_lines(frame, lines, statement.word)
    if frame["market_price"].isna().all():
        del frame["market_price"]
    if currencies_in(frame) is None:
        del frame["currency"]
    day = max(found.dates) if found.dates else stated_day(statement.remarks, spelling)
    frame.attrs[STATEMENT] = {
        "spots": {name: spot for name, spot in found.spots.items() if spot > 0},
        "valuation_date": day.isoformat() if day else None,
        "unread": [name for _, name in found.unread],
        "names": pack_names(frame, symbols, [found.roots.get(line) for line in lines]),
    }
    return frame


def _warn_of(found: Findings, word: str) -> None:
    doubts = {
        "Only stocks and options with a quantity are read, so these were left out: {}.": found.left_out,
        "The last trade is not the price that the file values them at, so the value gave the mark of {}.": found.stale,
    }
    for message, rows in doubts.items():
        if rows:
            named = ", ".join(f"{name[:40]!r} on {word} {line}" for line, name in rows[:ROWS_NAMED])
            more = f" and {len(rows) - ROWS_NAMED:,} more" if len(rows) > ROWS_NAMED else ""
            warn(message.format(named + more), InputWarning)
