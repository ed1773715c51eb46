"""A curve from a table of times and values."""

import re
from typing import Any

import pandas as pd

from gpu_tree._contracts.names import CURVE_COLUMNS, plain
from gpu_tree._contracts.schedules import CURVE_EXAMPLE, read_time
from gpu_tree._contracts.spelling import Spelling, Unreadable
from gpu_tree._contracts.units import UNITS, split_unit
from gpu_tree._curve import Curve
from gpu_tree._errors import InputError
from gpu_tree._files.lines import locator
from gpu_tree._files.reading import Reader
from gpu_tree._limits import MAX_LIST_LENGTH

_TENOR = re.compile(r"(\d+(?:\.\d+)?) ?(d|w|m|y)[a-z]*", re.IGNORECASE)
_A_YEAR = {unit[0]: count for unit, count in UNITS["maturity"].items()}


def read_curve_file(name: str, path: str, spelling: Spelling, encoding: str | None) -> Curve:
    if name not in CURVE_COLUMNS:
        raise InputError(f"--curve names {name!r}. These can be curves: {', '.join(CURVE_COLUMNS)}.")
    frame = next(Reader(path, spelling, encoding, side_by_side=False).frames())
    if frame.shape[1] != 2 or len(frame) > MAX_LIST_LENGTH:
        raise InputError(
            f"{path} has {frame.shape[1]} columns. A curve has two, the time and the value, and up to "
            f"{MAX_LIST_LENGTH:,} rows."
        )
    word, lines = locator(frame)(frame.index.to_numpy())
    rows, headers = frame.to_numpy(object).tolist(), list(frame.columns)
    if re.fullmatch(r"[-+\d.,%eE ]+", str(headers[1])):  # There is no header.
        rows, lines, headers = [headers, *rows], [1, *lines], ["", ""]
    spelling.learn_decimal(cell for row in rows for cell in row)
    spelling.learn_date_order(time for time, _ in rows)
    a_year = UNITS["maturity"].get(split_unit(headers[0])[1] or plain(headers[0]), 1.0)
    divisor = UNITS[name].get(spelling.units.get(name) or split_unit(headers[1])[1] or "", 1.0)

    def when(cell: Any) -> Any:
        if tenor := _TENOR.fullmatch(str(cell).strip()):
            return float(tenor[1]) / _A_YEAR[tenor[2].lower()]
        time = spelling.number(cell) / a_year if a_year != 1.0 else read_time(spelling, cell, CURVE_EXAMPLE)
        return pd.Timestamp(spelling.moment(cell)) if isinstance(time, tuple) else time

    times, values = [], []
    for line, (time, value) in zip(lines, rows, strict=True):
        try:
            times.append(when(time))
            values.append(spelling.number(value, True, divisor))
        except Unreadable as mend:
            raise InputError(f"{path} has {time!r} and {value!r} on {word} {line}. {mend}") from None
    discounts = "discount" in plain(headers[1]) or plain(headers[1]) == "df"
    try:
        return Curve.from_discount_factors(times, values) if discounts else Curve(times, values)
    except InputError as reason:
        raise InputError(f"In {path}: {reason}") from None
