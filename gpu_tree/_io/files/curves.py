"""A curve from a table of times and values."""

import contextlib
import datetime as dt
import itertools
import os
import re
from typing import Any

import pandas as pd

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_CURVE_BYTES, MAX_LIST_LENGTH
from gpu_tree._io.files.lines import locator
from gpu_tree._io.files.reading import Reader
from gpu_tree._io.parse.lists import CURVE_EXAMPLE, read_time
from gpu_tree._io.parse.spelling import Spelling, Unreadable
from gpu_tree._io.parse.units import UNITS, split_unit
from gpu_tree._io.vendors.names import CURVE_COLUMNS, plain
from gpu_tree._io.vendors.yields import is_par_table, read_par_table, refuse_histories
from gpu_tree._market.curve import Curve, tenor_in_years

_TIME_WORDS = re.compile(r"\b(t|time|tenor|term|maturity|expiry|date|pillar|years?|yrs|months|weeks|days)\b")
_VALUE_WORDS = {
    "rate": re.compile(r"\b(r|rate|zero|yield|discount|df|value)s?\b"),
    "dividend_yield": re.compile(r"\b(q|yield|dividend|div|rate|value)s?\b"),
    "borrow_rate": re.compile(r"\b(borrow|fee|cost|rate|value)s?\b"),
    "sigma": re.compile(r"\b(sigma|vol|volatility|iv|value)s?\b"),
}
MOST_RUNS_OF_DAYS = 5


def _time_and_value(name: str, path: str, headers: list[Any]) -> list[int]:
    """The places of the two columns: by their headers, or in that order if there are only two."""
    words = [
        " ".join(re.findall("[a-z]+", re.sub("([a-z])([A-Z])", r"\1 \2", str(header)).lower())) for header in headers
    ]
    values = [k for k, text in enumerate(words) if _VALUE_WORDS[name].search(text)]
    times = [k for k, text in enumerate(words) if _TIME_WORDS.search(text) and k not in values]
    if len(headers) == 2:
        return [1, 0] if (times == [1] or values == [0]) and times != [0] else [0, 1]
    # A date beside a tenor is the day of the quote, and a discount factor beside a rate says the same thing.
    times = [k for k in times if "date" not in words[k]] or times
    values = [k for k in values if not re.search(r"discount|\b(df|forward|par)\b", words[k])] or values
    if len(times) != 1 or len(values) != 1:
        raise InputError(
            f"{path} has the columns {', '.join(map(str, headers[:8]))}. A curve needs one with the times and one "
            f"with the values: name them time and {name}, and drop any other such column."
        )
    return [times[0], values[0]]


def read_curve_file(name: str, path: str, spelling: Spelling, encoding: str | None, day: dt.date | None) -> Curve:
    """`day` chooses the row of a table that has a curve for each day."""
    if name not in CURVE_COLUMNS:
        raise InputError(f"--curve names {name!r}. These can be curves: {', '.join(CURVE_COLUMNS)}.")
    with contextlib.suppress(OSError):
        if (size := os.path.getsize(os.path.expanduser(path))) > MAX_CURVE_BYTES:
            raise InputError(
                f"{path} is {size >> 20:,} MB, and the limit for a curve is {MAX_CURVE_BYTES >> 20} MB and "
                f"{MAX_LIST_LENGTH:,} rows. Thin it out."
            )
    frames = Reader(path, spelling, encoding, side_by_side=False, most_rows=MAX_LIST_LENGTH).frames()
    frame = next(frames)
    if name == "rate" and is_par_table(frame):
        days = pd.concat([frame, *itertools.islice(frames, MOST_RUNS_OF_DAYS - 1)], ignore_index=True)
        if next(frames, None) is not None:
            raise InputError(f"{path} has more than {len(days):,} days, which is the limit. Keep the recent ones.")
        return read_par_table(days, spelling, day, path)
    refuse_histories(name, frame, path)
    if len(frame) > MAX_LIST_LENGTH:
        raise InputError(f"{path} has more than {MAX_LIST_LENGTH:,} rows, which is the limit for a curve. Thin it out.")
    frame = frame.iloc[:, _time_and_value(name, path, list(frame.columns))]
    word, lines = locator(frame)(frame.index.to_numpy())
    rows, headers = frame.to_numpy(object).tolist(), list(frame.columns)
    if re.fullmatch(r"[-+\d.,%eE ]+", str(headers[1])):  # There is no header.
        rows, lines, headers = [headers, *rows], [1, *lines], ["", ""]
    spelling.learn_decimal(cell for row in rows for cell in row)
    spelling.learn_date_order(time for time, _ in rows)
    a_year = UNITS["maturity"].get(split_unit(headers[0])[1] or plain(headers[0]), 1.0)
    divisor = UNITS[name].get(spelling.units.get(name) or split_unit(headers[1])[1] or "", 1.0)

    def when(cell: Any) -> Any:
        if (years := tenor_in_years(cell)) is not None:
            return years
        time = spelling.number(cell) / a_year if a_year != 1.0 else read_time(spelling, cell, CURVE_EXAMPLE)
        return pd.Timestamp(spelling.moment(cell)) if isinstance(time, tuple) else time

    times, values = [], []
    for line, (time, value) in zip(lines, rows, strict=True):
        try:
            times.append(when(time))
            values.append(spelling.number(value, True, divisor))
        except Unreadable as fix:
            raise InputError(f"{path} has {time!r} and {value!r} on {word} {line}. {fix}") from None
    discounts = "discount" in plain(headers[1]) or plain(headers[1]) == "df"
    try:
        return Curve.from_discount_factors(times, values) if discounts else Curve(times, values)
    except InputError as reason:
        raise InputError(f"In {path}: {reason}") from None
