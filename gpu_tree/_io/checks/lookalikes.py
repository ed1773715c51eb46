"""Columns that are not used, though their names and their values look like ours."""

import difflib
import functools
import re
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._io.checks.inputs import Inputs, distinct
from gpu_tree._io.parse.spelling import is_empty
from gpu_tree._io.parse.units import split_unit
from gpu_tree._io.vendors.names import LIST_COLUMNS, meaning, plain
from gpu_tree._products.kinds import WINDOW_TERMS

# Columns that are easy to leave out without an error, and what else people call them.
_BARRIERS = ("lower_barrier", "upper_barrier")
LOOKALIKES = {
    ("dividend_yield", "dividends"): "dividend div divs yield div_rate dividend_rate dividend_amount cash_dividends dy",
    ("borrow_rate",): "borrow borrow_cost borrow_fee",
    ("exercise",): "style option_style ex_style exercise_kind american european is_american is_european",
    _BARRIERS: "barrier barrier_level barrier_price down_barrier up_barrier knock_out_level",
    ("knock",): "barrier_type knock_in knock_out knock_type",
    ("exercise_times",): "exercise_dates bermudan_dates",
    ("first_exercise",): "first_exercise_date first_exercise_time",
    ("barrier_times",): "barrier_dates monitoring_dates observation_dates",
}
MISSPELLABLE = (
    "dividend_yield",
    "borrow_rate",
    "exercise",
    "absorb_lower",
    "absorb_upper",
    "rebate",
    "penalty",
    *_BARRIERS,
    *WINDOW_TERMS,
    *LIST_COLUMNS,
)
# The cells that would change a price, were the column ours. For any other it is those with a figure other than 0.
TELLING = {
    "exercise": re.compile(r"(e|eu|euro?|european|b|bermudan|true|false|yes|no|y|n|[01](\.0)?)( .*)?", re.IGNORECASE),
    "knock": re.compile(r".*(in|ki)|.*(^|[^a-z])in[^a-z].*|[du]i[cp]?|true|false|yes|no|y|n|[01](\.0)?", re.IGNORECASE),
}
_A_FIGURE = re.compile(r"[^a-z]*[1-9].*|.*[1-9].*\d{4}.*", re.IGNORECASE | re.DOTALL)


@functools.lru_cache(maxsize=4096)
def _resembles(header: str) -> tuple[str, ...]:
    name = plain(split_unit(header)[0].strip("[]"))
    for ours, others in LOOKALIKES.items():
        if name in map(plain, others.split()):
            return ours
    return tuple(difflib.get_close_matches(name[:40], MISSPELLABLE, 1, 0.85)) if name[:1] in "abdelpru" else ()


def _tells(cell: Any, ours: str) -> bool:
    return bool(TELLING.get(ours, _A_FIGURE).fullmatch(str(cell).strip()[:200]))


def _refuse_calendars(inputs: Inputs, header: Hashable, column: pd.Series) -> None:
    """A call has one calendar, so a row may name only that."""
    codes, cells = distinct(column)
    own = inputs.spelling.calendar and inputs.spelling.calendar.name.upper()
    others = np.array([not is_empty(cell) and str(cell).strip().upper() != own for cell in cells])
    fix = (
        "A call has one calendar for all of its rows. Give it as a keyword (--trading-calendar), and price each "
        f"exchange's rows apart; or pass the column through with keep=[{header!r}] (--keep {header})."
    )
    inputs.problems.add(others[codes], str(header), column.iloc.__getitem__, fix, own_cause=True)


def refuse_lookalikes(
    inputs: Inputs, unused: list[tuple[Hashable, pd.Series]], kept: Collection[Hashable] | None
) -> None:
    """The rows in which such a column says something. It is the user's own if the call has ours as well.

    `kept` is None for a market's table, which takes no such setting.
    """
    for header, column in unused:
        if kept is not None and plain(header) == "tradingcalendar" and plain(header) not in map(plain, kept):
            _refuse_calendars(inputs, header, column)
        ours = () if meaning(header) else _resembles(str(header))
        if not ours or plain(header) in map(plain, kept or ()) or any(name in inputs.columns for name in ours):
            continue
        codes, cells = distinct(column)
        fix = f"Rename it {ours[0]}, or drop it."
        if kept is not None:
            fix = (
                f"Map it, as in columns={{{ours[0]!r}: {header!r}}} (--column {ours[0]}={header}), or pass it through "
                f"with keep=[{header!r}] (--keep {header})."
            )
        rows = np.array([_tells(cell, ours[0]) for cell in cells])[codes]
        doubt = f"That column looks like {' or '.join(ours)}, and would not be used."
        inputs.problems.add(rows, str(header), column.iloc.__getitem__, f"{doubt} {fix}", own_cause=True)
