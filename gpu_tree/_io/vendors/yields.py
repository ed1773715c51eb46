"""Tables with a row for each day: the Treasury's par yields, and histories that are no curve."""

import datetime as dt
import math
import re
from typing import Any

import pandas as pd

from gpu_tree._core.errors import InputError
from gpu_tree._io.parse.spelling import Spelling, Unreadable, is_empty
from gpu_tree._io.vendors.names import plain
from gpu_tree._market.curve import Curve
from gpu_tree._market.par import bootstrap

# `3 Mo` and `10 Yr` are the Treasury's, and `DGS3MO` and `DGS10` are FRED's names for the same yields.
_TENOR = re.compile(r"(\d{1,2}(?:\.\d)?) ?(mo|months?|yr|years?)|dgs(\d{1,2})(mo)?", re.IGNORECASE)
_FRED_SERIES = re.compile(r"(dgs|dtb|gs|tb)\d+\w*|sofr\w*|dff|effr|fedfunds")
_SUMMARY = re.compile(r"(grand |sub ?)?total|sum|average|mean|count", re.IGNORECASE)
DATE_HEADERS = ("date", "observationdate")
CASH_HEADERS = ("dividends", "cashamount", "amount")
# The longest gap between two days of quotes, over a holiday weekend.
LONGEST_GAP = dt.timedelta(4)
MOST_PERCENT = 30.0


def _years(header: Any) -> float | None:
    if not (match := _TENOR.fullmatch(str(header).strip())):
        return None
    in_months = (match[2] or match[4] or "").lower().startswith("mo")
    return float(match[1] or match[3]) / (12 if in_months else 1) or None


def is_par_table(table: pd.DataFrame) -> bool:
    tenors = [header for header in table.columns if _years(header)]
    return len(tenors) > 1 and any(plain(header) in DATE_HEADERS for header in table.columns)


def refuse_histories(name: str, table: pd.DataFrame, source: str) -> None:
    headers = [plain(header) for header in table.columns]
    dated = any("date" in header for header in headers)
    if name == "dividend_yield" and dated and any(header in CASH_HEADERS for header in headers):
        raise InputError(f"{source} holds cash dividends, which are not a yield. Give it as --dividends.")
    if dated and len(headers) == 2 and (headers[0] == "observationdate" or _FRED_SERIES.fullmatch(headers[1])):
        raise InputError(
            f"{source} is a history of one rate, day by day, and not a curve over maturities. Give the value for "
            f"your day, as in --set {name}=4.1%, or give the Treasury's daily par yield curve."
        )


def _quotes_by_day(table: pd.DataFrame, spelling: Spelling, source: str) -> dict[dt.date, int]:
    """The row of each day that has a quote."""
    dates = table.iloc[:, next(k for k, header in enumerate(table.columns) if plain(header) in DATE_HEADERS)].tolist()
    # The Treasury writes the month first, so that is no guess.
    slashed = [int(date.split("/")[0]) for date in dates if isinstance(date, str) and re.match(r"\d\d?/", date)]
    if spelling.day_first is None and slashed and max(slashed) <= 12:
        spelling.day_first = False
    spelling.learn_date_order(dates)
    quotes = table.iloc[:, [k for k, header in enumerate(table.columns) if _years(header)]].to_numpy(object)
    found = {}
    for row, date in enumerate(dates):
        is_summary = (is_empty(date) and row == len(dates) - 1) or _SUMMARY.match(str(date).strip())
        if not is_summary and not all(is_empty(cell) or cell == "." for cell in quotes[row]):
            try:
                found[spelling.moment(date).date()] = row
            except (ValueError, OverflowError):
                raise InputError(f"{source} has the date {date!r}. Write one such as 2026-06-19.") from None
    if not found:
        raise InputError(f"{source} has no yields. Download it again.")
    return found


def read_par_table(table: pd.DataFrame, spelling: Spelling, day: dt.date | None, source: str) -> Curve:
    """The zero curve of that day, or of the last one before it. With no day, it is the newest."""
    rows = _quotes_by_day(table, spelling, source)
    chosen = max((date for date in rows if day is None or date <= day), default=max(rows))
    if day is not None and not dt.timedelta(0) <= day - chosen <= LONGEST_GAP:
        raise InputError(f"{source} has no yields for {day}: the nearest are of {chosen}. Download that day's.")
    cells = {header: cell for header, cell in table.iloc[rows[chosen]].items() if _years(header) and cell != "."}
    # No yield reaches a thousand percent, so a comma in one is a decimal mark.
    spelling = Spelling(decimal="," if any(isinstance(cell, str) and "," in cell for cell in cells.values()) else ".")
    quoted = {}
    for header, cell in cells.items():
        try:
            rate = spelling.number(cell, percent=True, divisor=100.0)
            if 100 * abs(rate) > MOST_PERCENT:
                raise Unreadable("Write it in percent, such as 4.25.")
        except Unreadable as fix:
            raise InputError(f"{source} has {cell!r} for {header} on {chosen}. {fix}") from None
        if not math.isnan(rate):
            quoted[_years(header) or 0.0] = rate
    if max(quoted.values()) < 0.001 and max(quoted) >= 5:
        raise InputError(f"The yields in {source} are too small to be in percent. Write 4.25 for 4.25%.")
    return bootstrap(list(quoted), list(quoted.values()))
