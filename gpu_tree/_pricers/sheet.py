"""A book, its schedules and its results as flat arrays of float64, for the pricers that take rows side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpu_tree._core.portable import Floats, Table, inlined, tail
from gpu_tree._core.simd.rows import Lanes, filled, pick, place
from gpu_tree._market.periods import Period

# A sheet starts with each field's one value, if the rows share it. Then comes where each field's column starts, or 0.
FIELDS = (
    *("side", "payout", "exercise", "strike", "maturity", "spot", "rate", "dividend_yield", "sigma", "curved"),
    *("model", "parameter0", "parameter1", "schedule", "table_start", "tol", "quote"),
    *("lower_barrier", "upper_barrier", "knock_in", "rebate", "greek_tol", "row_length", "in_escrow"),
)
SIDE, PAYOUT, EXERCISE, STRIKE, MATURITY, SPOT, RATE, YIELD, SIGMA, CURVED = range(10)
MODEL, PARAMETER0, PARAMETER1, SCHEDULE, TABLE_START, TOL, QUOTE = range(10, 17)
LOWER_BARRIER, UPPER_BARRIER, KNOCK_IN, REBATE, GREEK_TOL, ROW_LENGTH, IN_ESCROW, FIELD_COUNT = range(
    17, len(FIELDS) + 1
)

_PERIOD_FIELDS = tuple(Period.__annotations__)
_WHOLE_FIELDS = [place for place, kind in enumerate(Period.__annotations__.values()) if kind is int]
PERIOD_WORDS = len(_PERIOD_FIELDS)
END, FORWARD_RATE, FORWARD_YIELD = map(_PERIOD_FIELDS.index, ("time", "rate", "dividend_yield"))
VARIANCE, VARIANCE_SLOPE, SURFACE_ROW = map(_PERIOD_FIELDS.index, ("variance", "variance_slope", "row"))
PACE, COMING = map(_PERIOD_FIELDS.index, ("pace", "coming"))
EVENT, SHARE, CASH_PAID = map(_PERIOD_FIELDS.index, ("event", "share", "cash"))
EXERCISE_DATE, UNLOCKED = map(_PERIOD_FIELDS.index, ("exercise", "unlocked"))

# Results are a column after another: these two, and then the quantities.
OUTCOME, ERROR, VALUES = range(3)


def make_sheet(xp: Any, columns: Mapping[str, Any], count: int) -> Floats:
    """Each column is a number, or an array of `count` that `xp` can copy. One that is left out is 0."""
    header = [0.0] * (2 * FIELD_COUNT)
    varying: list[Any] = []
    for field, name in enumerate(FIELDS):
        values = columns.get(name, 0.0)
        if isinstance(values, float | int):
            header[field] = values
        else:
            header[FIELD_COUNT + field] = 2 * FIELD_COUNT + len(varying) * count
            varying.append(values)
    sheet: Floats = xp.empty(len(header) + len(varying) * count, np.float64)
    sheet[: len(header)] = xp.asarray(np.array(header, np.float64))
    for number, values in enumerate(varying):
        start = len(header) + number * count
        sheet[start : start + count] = xp.asarray(values) if isinstance(values, np.ndarray) else values
    return sheet


def flat_periods(periods: Table) -> Floats:
    numbers = periods.view(np.float64).reshape(-1, PERIOD_WORDS).copy()
    if len(periods) > 1:  # A blank schedule's whole numbers are all 0.
        numbers[:, _WHOLE_FIELDS] = periods.view(np.int64).reshape(-1, PERIOD_WORDS)[:, _WHOLE_FIELDS]
    return numbers.ravel()


@inlined
def cell(sheet: Floats, field: int, row: Lanes) -> Lanes:
    if sheet[FIELD_COUNT + field] == 0.0:
        return filled(row, sheet[field])
    return pick(tail(sheet, int(sheet[FIELD_COUNT + field])), row)


@inlined
def of_period(periods: Floats, field: int, period: Lanes) -> Lanes:
    return pick(tail(periods, field), period * PERIOD_WORDS)


@inlined
def report(results: Floats, count: int, field: int, row: Lanes, value: Lanes) -> None:
    place(tail(results, field * count), row, value)


@inlined
def reported(results: Floats, count: int, field: int, row: Lanes) -> Lanes:
    return pick(tail(results, field * count), row)
