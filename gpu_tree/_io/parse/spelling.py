"""Numbers and dates as people write them."""

import datetime as dt
import math
import numbers
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._core.errors import InputError
from gpu_tree._io.parse.calendars import TradingCalendar
from gpu_tree._io.parse.closing import EPOCH, SECONDS_A_DAY, ZONES, Closing

EMPTY_WORDS = {"", "nan", "na", "n/a", "<na>", "nat", "null", "none", "-", "--", "---", "\u2013", "\u2014", "n.a."}
# No number or date is longer, and the patterns below are slow on text that is.
LONGEST = 120
DAYS_A_YEAR = 365.0
SECONDS_A_YEAR = DAYS_A_YEAR * 86400.0
_CURRENCY = r"(?:US\$|[$€£¥₹]|USD|EUR|GBP|CHF|JPY)?"
_NUMBER = re.compile(
    rf"([-+]?)\s*{_CURRENCY}\s*([-+]?)(\d[\d.,'’\s]*|[.,]\d+)(?:[eE]([-+]?\d{{1,4}}))?\s*(%?){_CURRENCY}", re.IGNORECASE
)
_UNSIGNED = r"[0-9]{1,20}(?:\.[0-9]{1,30})?"
_PLAIN = re.compile(f"-?{_UNSIGNED}")
# A short list of times in years and amounts, which is read in one go.
PLAIN_PAIRS = re.compile(f"{_UNSIGNED}:{_UNSIGNED}(?:;{_UNSIGNED}:{_UNSIGNED}){{0,200}}")
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"\d*|[1-9]\d{0,2}(?:_\d{2,3})*_\d{3}")
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([/.-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?!\d),?(.*)")
_CODED_EXPIRY = re.compile(r"(\d\d)(\d\d)[CP]\d")
_ORDER_OPTION = "day_first=True or False (--day-first or --month-first)"
_EXCEL_EPOCH = dt.datetime(1899, 12, 30)


class Unreadable(ValueError):
    """One value cannot be read. The message is the fix."""


def is_empty(value: Any) -> bool:
    if isinstance(value, str):
        return value.strip().casefold() in EMPTY_WORDS
    return value is None or value is pd.NA or value is pd.NaT or (np.isscalar(value) and bool(value != value))


def states_a_time(value: Any) -> bool:
    return isinstance(value, str) and bool(re.search(r"\d:\d\d|\dT\d\d", value))


def _tidy(text: str) -> str:
    """Without runs of spaces, and empty if it is too long to be a number or a date."""
    text = re.sub(r"\s{2,}", "  ", text.strip())
    return text if len(text) <= LONGEST else ""


def _match_number(text: str) -> re.Match[str] | None:
    """Accountants write a number below 0 in brackets, or with its minus last."""
    return _NUMBER.fullmatch(re.sub(r"^\((.*)\)$|^(.+?) ?-$", r"-\1\2", text.replace("\u2212", "-")))


def _decimal_mark(digits: str) -> str | None:
    """The decimal mark that these digits prove, if any."""
    last = max(digits.rfind("."), digits.rfind(","))
    if last < 0 or _EITHER_WAY.fullmatch(digits):
        return None
    mark = digits[last]
    return mark if digits.count(mark) == 1 else ".,".replace(mark, "")


@dataclass
class Spelling:
    """The conventions of one source. What is not given is learnt from its first rows, and then holds."""

    day_first: bool | None = None
    decimal: str | None = None
    # The source is one part of a whole, so a guess might differ from part to part.
    may_guess: bool = True
    # Whether 1.234 may be taken for a decimal when nothing else tells.
    point_is_likely: bool = True
    units: dict[str, str] = field(default_factory=dict)
    closing: Closing | None = None
    calendar: TradingCalendar | None = None
    # The headers of columns whose percent signs `read_contracts` has read already, and whether some cell had none.
    scaled: dict[str, bool] = field(default_factory=dict)
    # The headers of the date columns in which `read_contracts` found midnight written out.
    midnights: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f'decimal is {self.decimal!r}. Use "." or ",".')
        if self.day_first not in (None, True, False):
            raise InputError(f"day_first is {self.day_first!r}. Use True or False.")

    def learn_decimal(self, values: Iterable[Any]) -> None:
        if self.decimal is None:
            matches = (_match_number(_tidy(value)) for value in values if isinstance(value, str))
            digits = [match[3].strip() for match in matches if match]
            marks = {_decimal_mark(some) for some in digits} - {None}
            if len(marks) == 1:
                self.decimal = marks.pop()
            elif not self.may_guess and (either := next(filter(_EITHER_WAY.fullmatch, digits), None)):
                raise InputError(
                    f"In the text {either!r} the mark could be a decimal or thousands, and one partition cannot tell. "
                    'Say which mark is decimal: decimal="." or ",".'
                )
            elif marks:
                self.point_is_likely = False

    def reads_points(self) -> bool:
        """Whether a point is surely the decimal mark."""
        return self.decimal != "," and self.point_is_likely

    def number(self, value: Any, percent: bool = False, divisor: float = 1.0) -> float:
        """`divisor` is the column's unit, which a percent sign in the cell overrides."""
        return self._number(value, percent) / (1.0 if isinstance(value, str) and "%" in value else divisor)

    def _number(self, value: Any, percent: bool) -> float:
        if isinstance(value, np.timedelta64):  # NumPy counts it as a whole number.
            raise Unreadable("Write a number.")
        if not isinstance(value, str) and isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
            try:
                return float(value)
            except OverflowError:
                raise Unreadable("Write a smaller number.") from None
        if isinstance(value, str) and self.reads_points() and _PLAIN.fullmatch(value):
            return float(value)
        if is_empty(value):
            return math.nan
        if not isinstance(value, str):
            raise Unreadable("Write a number.")
        text = _tidy(value).replace("\u2212", "-")
        if text.casefold().lstrip("+-") in ("inf", "infinity"):
            return -math.inf if text[0] == "-" else math.inf
        match = _match_number(text)
        if not match or (match[1] and match[2]):
            raise Unreadable("Write a number.")
        if match[5] and not percent:
            raise Unreadable("This column is no percentage: write a plain number.")
        whole, fraction = self._split(match[3].strip())
        return float(f"{match[1]}{match[2]}{whole}.{fraction}e{int(match[4] or 0) - 2 * len(match[5])}")

    def _split(self, digits: str) -> tuple[str, str]:
        mark = _decimal_mark(digits) or self.decimal
        if mark is None and ("," in digits or ("." in digits and not self.point_is_likely)):
            raise Unreadable(
                'That could be a decimal or thousands. Say which mark is decimal: decimal="." or "," (--decimal).'
            )
        whole, _, fraction = digits.partition(mark or ".")
        whole = re.sub(r"[.,'’\s]", "_", whole)
        if not _GROUPED.fullmatch(whole) or not re.fullmatch(r"\d*", fraction):
            raise Unreadable("Write a number.")
        return whole.replace("_", "") or "0", fraction

    def learn_from_symbols(self, expiries: Iterable[Any], symbols: Iterable[Any]) -> None:
        """An OCC symbol has the month and then the day of the expiry beside it."""
        for expiry, symbol in zip(expiries, symbols, strict=True):
            written, coded = _DAY_AND_MONTH.fullmatch(str(expiry).strip()), _CODED_EXPIRY.search(str(symbol))
            if written and coded and coded[1] != coded[2]:
                orders = {(int(coded[1]), int(coded[2])): False, (int(coded[2]), int(coded[1])): True}
                if (order := orders.get((int(written[1]), int(written[3])))) is not None:
                    self.day_first = order
                    return

    def learn_date_order(self, values: Iterable[Any]) -> None:
        if self.day_first is not None:
            return
        matches = [m for value in values if isinstance(value, str) and (m := _DAY_AND_MONTH.fullmatch(value.strip()))]
        day_first = [m[0] for m in matches if int(m[3]) <= 12 < int(m[1]) <= 31]
        month_first = [m[0] for m in matches if int(m[1]) <= 12 < int(m[3]) <= 31]
        either = [m for m in matches if int(m[1]) != int(m[3]) and max(int(m[1]), int(m[3])) <= 12]
        if day_first and month_first:
            raise InputError(
                f"The date {day_first[0]!r} is day first, and {month_first[0]!r} month first. Use one order."
            )
        self._look_for_year_first(matches, bool(day_first))
        if day_first or month_first:
            self.day_first = bool(day_first)
        elif slashed := [m[0] for m in either if m[2] != "."]:  # Dates with dots are day first.
            raise InputError(f"The date {slashed[0]!r} could be day first or month first. Pass {_ORDER_OPTION}.")
        elif either:
            self.day_first = True

    def _look_for_year_first(self, matches: list[re.Match[str]], day_first: bool) -> None:
        """26/06/01 could be in 2001 or in 2026. It is refused if the second is the nearer to today."""
        if day_first and all(len(m[4]) == 2 and 0 < int(m[4]) <= 31 for m in matches):
            year = dt.date.today().year % 100
            if min(abs(int(m[1]) - year) for m in matches) + 2 < min(abs(int(m[4]) - year) for m in matches):
                raise InputError(
                    f"The date {matches[0][0]!r} could start or end with its year. If the year comes first, write it "
                    "in full. If not, pass day_first=True (--day-first)."
                )

    def is_out_of_order(self, value: Any) -> bool:
        """Whether this is a date only in the order that was not chosen."""
        match = _DAY_AND_MONTH.fullmatch(value.strip()) if isinstance(value, str) else None
        if match is None or self.day_first is None:
            return False
        month, day = (int(match[3]), int(match[1])) if self.day_first else (int(match[1]), int(match[3]))
        return day <= 12 < month <= 31

    def date(self, value: Any) -> tuple[float, float]:
        """Seconds since 1970 on the local clock, and that clock's lead over UTC or NaN."""
        if is_empty(value):
            return math.nan, math.nan
        try:
            moment = self.moment(value)
        except (ValueError, OverflowError, TypeError, Warning):
            if self.is_out_of_order(value):
                order, other = ("day", "--month-first") if self.day_first else ("month", "--day-first")
                raise Unreadable(
                    f"Dates were read {order} first. Pass day_first={not self.day_first} ({other})."
                ) from None
            raise Unreadable("Write a date, such as 2026-06-19.") from None
        lead = moment.utcoffset()
        return (moment.replace(tzinfo=None) - EPOCH).total_seconds(), math.nan if lead is None else lead.total_seconds()

    def moment(self, value: Any) -> dt.datetime:
        if isinstance(value, np.datetime64 | pd.Timestamp):
            return pd.Timestamp(value).to_pydatetime(warn=False)
        if isinstance(value, dt.date):
            return value if isinstance(value, dt.datetime) else dt.datetime.combine(value, dt.time())
        text = re.sub(r"^(\d{8,19})\.0$", r"\1", _tidy(str(value)))
        if text.casefold() in ("today", "now"):
            return dt.datetime.now().astimezone() if text.casefold() == "now" else self.moment(dt.date.today())
        if re.fullmatch(r"[1-3]\d{9}(\d{3}){0,3}", text):  # Unix time, in seconds or their thousandths
            seconds = int(text) / 10 ** (len(text) - 10)
            # At midnight it stands for a plain date.
            return (EPOCH + dt.timedelta(seconds=seconds)).replace(tzinfo=dt.UTC if seconds % SECONDS_A_DAY else None)
        if re.fullmatch(r"[2-7]\d{4}(\.\d+)?", text):  # a spreadsheet's count of days, for 1954 to 2119
            return _EXCEL_EPOCH + dt.timedelta(days=float(text))
        if match := _DAY_AND_MONTH.fullmatch(text):
            if match[2] == "-" and len(match[4]) == 2:
                raise ValueError("The year could be at either end.")
            day, month = (match[1], match[3]) if self.day_first else (match[3], match[1])
            year = int(match[4]) if len(match[4]) == 4 else (int(match[4]) + 31) % 100 + 1969
            text = f"{dt.date(year, int(month), int(day))}{match[5]}"
        try:
            return dt.datetime.fromisoformat(text)
        except ValueError:
            return _free_form(text)


def _free_form(text: str) -> dt.datetime:
    from dateutil import parser

    if not re.search(r"[A-Za-z]{3}|^\d{4}\D", text):
        raise ValueError("Neither a month's name nor a leading year fixes the order.")
    zones = {name: hours * 3600 for name, hours in ZONES.items()}
    with warnings.catch_warnings(action="error", category=parser.UnknownTimezoneWarning):
        first, second = (
            parser.parse(text, default=dt.datetime(2000 + 4 * k, 1 + 2 * k, 1 + k), tzinfos=zones) for k in (0, 1)
        )
    if first != second:
        raise ValueError("A part of the date is missing.")
    return first
