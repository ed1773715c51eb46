"""The grammar of the names that brokers and exchanges give to listed options: one table of patterns."""

import datetime as dt
import functools
import itertools
import re
from typing import NamedTuple

MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
# No name is longer, and the patterns are slow on text that is.
LONGEST_NAME = 120

# The parts of a name. Each is a group, which `_option_of` reads.
_ROOT = r"(?P<root>[1-4]?[A-Z][A-Z0-9]{0,5}(?:[./][A-Z]{1,2})?)"
_LONG_ROOT = r"(?P<root>[A-Z][A-Z&-]{1,11})"
_MONTH = rf"(?P<month>{'|'.join(MONTHS)})[A-Z]{{0,6}}"
_DAY, _YEAR, _SHORT_YEAR = r"(?P<day>\d{1,2})", r"'?(?P<year>\d{4}|\d\d)", r"(?P<year>\d\d)"
_DIGITS = r"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)"
_STRIKE = r"\$?(?P<strike>\d{1,3}(?:,\d{3})+(?:\.\d+)?|\d+(?:\.\d+)?|\.\d+)"
_BARE_STRIKE = r"(?:(?P<thousandths>\d{8})|(?P<strike>\d+(?:\.\d+)?))"
_SIDE, _INDIAN_SIDE = r"(?P<side>CALL|PUT|C|P)S?", r"(?P<side>[CP])(?P<in_units>E)"
_MULTIPLIER = r"(?P<multiplier>\d{1,5})"
_DATES = (
    rf"{_DAY}[ -]?{_MONTH}[ -]?{_YEAR}",
    rf"{_MONTH}[ -]?{_DAY}(?:,? |-|(?=')){_YEAR}",
    rf"(?P<month>\d{{1,2}})[/-]{_DAY}[/-]{_YEAR}",
    r"(?P<year>\d{4})-?(?P<month>\d\d)-?(?P<day>\d\d)",
    _DIGITS,
)
# A statement that groups its rows under the underlying starts each with the multiplier alone.
_HEADS = (_ROOT, _MULTIPLIER, f"{_ROOT} {_MULTIPLIER}")

# Each is tried with every head and date that it has a place for. The first that matches is taken.
PATTERNS = (
    rf"(?:O:|[-+.])?{_ROOT} ?{_DIGITS}(?P<side>[CP]){_BARE_STRIKE}(?: {_MULTIPLIER})?",  # XYZ270115C00105000
    rf"{_ROOT}_(?P<month>\d\d)(?P<day>\d\d){_SHORT_YEAR}(?P<side>[CP]){_BARE_STRIKE}",  # XYZ_011527C105
    f"<head> <date> {_STRIKE} ?{_SIDE}",
    f"<head> <date> {_SIDE} ?{_STRIKE}",
    f"<head> {_STRIKE} ?{_SIDE} (?:EXP )?<date>",
    f"<head> {_SIDE} {_STRIKE} (?:EXP )?<date>",
    f"{_SIDE} <head> <date> {_STRIKE}",
    f"{_SIDE} <head> {_STRIKE} (?:EXP )?<date>",
    rf"{_SIDE} \({_ROOT}\) .*?\b<date> {_STRIKE}(?: \({_MULTIPLIER} SHS\))?",  # CALL (XYZ) XYZ INC JAN 15 27 $105
    rf"{_ROOT}#(?P<coded_month>[A-X])(?P<day>\d\d){_SHORT_YEAR}(?P<coded_strike>[A-E]\d{{6}})",  # XYZ#A1527C105000
    rf"{_ROOT}-<date>-{_STRIKE}-(?P<side>[CP])(?P<in_units>)(?:-USD[CT]?)?",  # BTC-15JAN27-78000-C
    rf"{_LONG_ROOT}{_SHORT_YEAR}(?P<month>[1-9OND])(?P<day>\d\d){_STRIKE}{_INDIAN_SIDE}",  # NIFTY26D2924500PE
    rf"{_LONG_ROOT}{_SHORT_YEAR}{_MONTH}{_STRIKE}{_INDIAN_SIDE}",  # NIFTY27JUN24000CE, with no day
    rf"{_LONG_ROOT} <date> {_STRIKE} ?{_INDIAN_SIDE}",
    rf"{_LONG_ROOT} {_DAY} ?{_MONTH} {_STRIKE} ?(?P<side>CALL|PUT|CE|PE)",  # NIFTY 29 DEC 24500 PUT, with no year
)

_BRACKETED = re.compile(r"\[([^\[\]]*)\]")
_REMARK = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_TICKER = re.compile(r"[A-Z]{1,6}(?:[./ -][A-Z]{1,3})?")
_SIDE_BESIDE_NUMBER = re.compile(
    r"\d ?(CALL|PUT)S?\b|\b(CALL|PUT)S?\b.*(\d[/-]\d|\$\d)|\d{6} ?[CP] ?\d|\d[ -][CP]$|\d ?[CP]E$"
)


class Option(NamedTuple):
    root: str | None
    side: str
    strike: float
    expiry: dt.date | None  # None if the name lacks the day or the year
    multiplier: float | None
    yearless: tuple[int, int] | None = None  # the month and the day, if only the year is lacking

    def expiry_after(self, day: dt.date) -> dt.date | None:
        """A name with no year means the first such date from that day on."""
        if self.yearless is None:
            return self.expiry
        dates = (_date(year, *self.yearless) for year in range(day.year, day.year + 5))
        return next((date for date in dates if date and date >= day), None)


@functools.cache
def _compiled() -> list[re.Pattern[str]]:
    choices = list(itertools.product(_HEADS, _DATES))
    filled = (text.replace("<head>", head).replace("<date>", date) for text in PATTERNS for head, date in choices)
    return [re.compile(pattern) for pattern in dict.fromkeys(filled)]


def _date(year: int, month: int, day: int) -> dt.date | None:
    try:
        return dt.date(year + 2000 * (year < 100), month, day)
    except ValueError:
        return None


def _month(parts: dict[str, str]) -> int:
    if "coded_month" in parts:  # A to L are the calls' months, and M to X the puts'.
        return (ord(parts["coded_month"]) - ord("A")) % 12 + 1
    month = parts["month"]
    return int(month) if month.isdigit() else MONTHS.index(month) + 1 if month in MONTHS else 10 + "OND".index(month)


def _strike(parts: dict[str, str]) -> float:
    if "coded_strike" in parts:  # The letter counts the decimals.
        return int(parts["coded_strike"][1:]) / 10 ** (1 + ord(parts["coded_strike"][0]) - ord("A"))
    return int(parts["thousandths"]) / 1000 if "thousandths" in parts else float(parts["strike"].replace(",", ""))


def _option_of(match: re.Match[str]) -> Option | None:
    parts = {name: text for name, text in match.groupdict().items() if text is not None}
    month, expiry, yearless = _month(parts), None, None
    if "year" not in parts:
        yearless = month, int(parts["day"])
    elif "day" in parts and not (expiry := _date(int(parts["year"]), month, int(parts["day"]))):
        return None
    is_call = parts["side"][0] == "C" if "side" in parts else parts["coded_month"] < "M"
    multiplier = float(parts["multiplier"]) if "multiplier" in parts else 1.0 if "in_units" in parts else None
    return Option(parts.get("root"), "call" if is_call else "put", _strike(parts), expiry, multiplier, yearless)


def read_option(name: str) -> Option | None:
    """The terms in a name such as `XYZ270115C105` or `XYZ Jan 15 '27 $105 Call`. Dates in digits are month first."""
    if len(name) > LONGEST_NAME or not any(character.isdigit() for character in name):
        return None
    name = name.upper().replace("\u2019", "'")
    for text in dict.fromkeys((*_BRACKETED.findall(name), _REMARK.sub(" ", name), name)):
        tidy = " ".join(text.split())
        for pattern in _compiled():
            if (match := pattern.fullmatch(tidy)) and (option := _option_of(match)):
                return option
    return None


def is_ticker(name: str) -> bool:
    return bool(_TICKER.fullmatch(name.upper()))


def looks_like_an_option(name: str) -> bool:
    return bool(_SIDE_BESIDE_NUMBER.search(name[:LONGEST_NAME].upper()))
