"""`read_positions`."""

import numpy as np
import pandas as pd

from gpu_tree._core.errors import InputWarning, warn
from gpu_tree._io.checks.holdings import STATEMENT
from gpu_tree._io.checks.problems import ROWS_NAMED
from gpu_tree._io.checks.spelling import Spelling
from gpu_tree._io.files.lines import remember_lines
from gpu_tree._io.files.reading import Source
from gpu_tree._io.positions.entries import NUMBER_FIELDS, Entries, Findings, Position
from gpu_tree._io.positions.sections import StatementReader, choose_sections
from gpu_tree._io.positions.stamps import stated_day


def read_positions(
    source: Source,
    *,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read the stocks and options in a broker's export, in the file's order.

    Returns `underlying`, `option_type`, `strike`, `expiry`, a signed `quantity`, `multiplier` and, if the file has
    marks, `market_price`. Cash, totals and closed positions are left out. Anything else that is left out is named in
    a warning. The file's own spots and date go in `attrs`, where `risk` finds them if nothing else gives any.

    The arguments are those of `read_contracts`.

    Examples:
        >>> positions = gpu_tree.read_positions("examples/positions.csv")
        >>> positions[["underlying", "option_type", "strike", "quantity"]].head(2)
          underlying option_type  strike  quantity
        0        XYZ       stock     NaN     200.0
        1        XYZ        call   105.0      -2.0
    """
    spelling = Spelling(day_first, decimal)
    statement = StatementReader(source, spelling, encoding, sheet, side_by_side=False).read()
    found = Findings()
    tables = [Entries(section, statement.word, spelling, found) for section in choose_sections(statement)]
    spelling.learn_decimal(cell for table in tables for name in NUMBER_FIELDS for cell in table.column(name))
    for table in tables:
        table.read()
    _warn_of(found, statement.word)

    frame = pd.DataFrame(found.positions, columns=Position._fields)
    frame = frame.astype(dict.fromkeys(("strike", "quantity", "multiplier", "market_price"), float))
    frame["expiry"] = np.array(frame["expiry"].tolist(), "datetime64[s]")
    remember_lines(frame, frame.pop("line").to_numpy(np.int64), statement.word)
    if frame["market_price"].isna().all():
        del frame["market_price"]
    day = max(found.dates) if found.dates else stated_day(statement.remarks, spelling)
    spots = {name: spot for name, spot in found.spots.items() if spot > 0}
    frame.attrs[STATEMENT] = {"spots": spots, "valuation_date": day.isoformat() if day else None}
    return frame


def _warn_of(found: Findings, word: str) -> None:
    adjusted = [(one.line, one.underlying) for one in found.positions if one.expiry and one.underlying[-1].isdigit()]
    doubts = {
        "Only stocks and options with a quantity are read, so these were left out: {}.": found.left_out,
        "These look like positions, and were left out because a line of words above them starts another table: {}. "
        "If they are positions, delete that line.": found.strays,
        "The file's value is not quantity times multiplier times mark for {}. Check the multiplier.": found.odd_values,
        "A root that ends in a digit marks an adjusted contract, which may not deliver 100 shares: {}. Give the "
        "deliverable's worth a share as that root's spot.": adjusted,
    }
    for message, rows in doubts.items():
        if rows:
            named = ", ".join(f"{name[:40]!r} on {word} {line}" for line, name in rows[:ROWS_NAMED])
            more = f" and {len(rows) - ROWS_NAMED:,} more" if len(rows) > ROWS_NAMED else ""
            warn(message.format(named + more), InputWarning)
