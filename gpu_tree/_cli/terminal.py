"""A table for a person to read, fitted to the window."""

import shutil
import sys
from collections.abc import Iterator
from typing import Any

import pandas as pd

from gpu_tree._io.vendors.names import plain

SHOWN_ROWS = 200
LONGEST_CELL = 24
ID_NAMES = ("id", "tradeid", "name", "symbol", "optionsymbol", "contractsymbol", "occsymbol", "optionroot", "contract")
# When the window is narrow, the inputs that tell rows apart are the last to go.
TELLING = ("strike", "option_type", "expiry", "maturity")


def printable(cell: Any) -> str:
    """A name from a file cannot move the cursor."""
    if isinstance(cell, pd.Timestamp):
        return cell.strftime("%Y-%m-%d")
    text = "" if pd.isna(cell) else f"{cell:,.10g}" if isinstance(cell, float) else str(cell)
    return "".join(character if character.isprintable() else "?" for character in text[:LONGEST_CELL])


def _cells(name: Any, column: pd.Series, longest: int) -> list[str]:
    form = "{:.1e}" if name == "price_error" else "{:.6g}"
    cells = [
        str(name),
        *(form.format(value) if isinstance(value, float) else " ".join(str(value).split()) for value in column),
    ]
    cells = [cell if len(cell) <= longest else cell[: longest - 3] + "..." for cell in cells]
    width = max(map(len, cells))
    return [cell.rjust(width) for cell in cells]


def show(frames: Iterator[pd.DataFrame], inputs: int, used: dict[str, Any]) -> None:
    """The first `inputs` columns came from the file, and `used` has the header for each of our names."""
    table = next(frames).head(SHOWN_ROWS + 1)
    for _ in frames:  # A later row may be at fault.
        pass
    names, head = list(table.columns), table.head(SHOWN_ROWS)
    columns = [_cells(name, head.iloc[:, k], LONGEST_CELL + 12 * (name == "status")) for k, name in enumerate(names)]
    named = [k for k in range(inputs) if plain(names[k]) in ID_NAMES]
    identity = (
        named or [k for k in range(inputs) if names[k] not in used.values() and head.iloc[:, k].astype(str).is_unique]
    )[:1]
    results = [k for k in range(inputs, len(names)) if names[k] != "price_error"]
    telling = [names.index(used[name]) for name in TELLING if used.get(name) in names]
    rest = sorted(range(len(names)), key=lambda k: k < inputs and names[k] not in used.values())
    room = shutil.get_terminal_size().columns + 1
    shown: list[int] = []
    for k in dict.fromkeys(
        [*results[:1], *identity, *results[1:2], *telling * (not identity), *results, *telling, *rest]
    ):
        if len(columns[k][0]) + 1 <= room or not shown:
            room -= len(columns[k][0]) + 1
            shown.append(k)
    print("\n".join(" ".join(row) for row in zip(*(columns[k] for k in sorted(shown)), strict=True)))
    if len(table) > SHOWN_ROWS or len(shown) < len(names):
        print("This is a part of the table. For all of it, use -o FILE or a pipe.", file=sys.stderr)
