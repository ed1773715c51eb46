"""The grammar of the names that brokers give to listed options."""

import datetime as dt
import functools
import re
from typing import NamedTuple

MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
# No name is longer, and the patterns are slow on text that is.
LONGEST_NAME = 120
OCC_STRIKE_DIGITS = 8

_ROOT = r"(?P<root>[A-Z][A-Z0-9]{0,5}(?:[./][A-Z]{1,2})?)"
_MONTH = rf"(?P<month>{'|'.join(MONTHS)})[A-Z]{{0,6}}"
_DAY, _YEAR = r"(?P<day>\d{1,2})", r"'?(?P<year>\d{4}|\d\d)"
_DIGITS = r"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)"
_STRIKE = r"\$?(?P<strike>\d{1,3}(?:,\d{3})+(?:\.\d+)?|\d+(?:\.\d+)?|\.\d+)"
_SIDE = r"(?P<side>CALL|PUT|C|P)S?"
_MULTIPLIER = r"(?P<multiplier>\d{1,5})"
_DATES = (
    rf"{_DAY}[ -]?{_MONTH}[ -]?{_YEAR}",
    rf"{_MONTH}[ -]?{_DAY}(?:,? |-|(?=')){_YEAR}",
    rf"(?P<month>\d{{1,2}})/{_DAY}/{_YEAR}",
    r"(?P<year>\d{4})-?(?P<month>\d\d)-?(?P<day>\d\d)",
    _DIGITS,
)
# A statement that groups its rows under the underlying starts each with the multiplier alone.
_HEADS = (_ROOT, _MULTIPLIER, f"{_ROOT} {_MULTIPLIER}")
_ORDERS = (
    "{head} {date} {strike} ?{side}",
    "{head} {date} {side} ?{strike}",
    "{head} {strike} ?{side} {date}",
    "{head} {side} {strike} {date}",
    "{side} {head} {date} {strike}",
)
_COMPACT = (
    rf"(?:O:|[-+.])?{_ROOT} ?{_DIGITS}(?P<side>[CP])(?P<strike>\d+(?:\.\d+)?)(?: {_MULTIPLIER})?",
    rf"{_ROOT}_(?P<month>\d\d)(?P<day>\d\d)(?P<year>\d\d)(?P<side>[CP])(?P<strike>\d+(?:\.\d+)?)",
)
_BRACKETED = re.compile(r"\[([^\[\]]*)\]")
_REMARK = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_TICKER = re.compile(r"[A-Z]{1,6}(?:[./ -][A-Z]{1,3})?")
_SIDE_BESIDE_NUMBER = re.compile(r"\d ?(CALL|PUT)S?\b|\b(CALL|PUT)S?\b.*(\d/\d|\$\d)|\d{6} ?[CP] ?\d|\d [CP]$")


class Option(NamedTuple):
    root: str | None
    side: str
    strike: float
    expiry: dt.date
    multiplier: float | None


@functools.cache
def _patterns() -> list[re.Pattern[str]]:
    worded = [
        order.format(head=head, date=date, strike=_STRIKE, side=_SIDE)
        for order in _ORDERS
        for head in _HEADS
        for date in _DATES
    ]
    return [re.compile(pattern) for pattern in (*_COMPACT, *worded)]


def _option_of(match: re.Match[str], compact: bool) -> Option | None:
    parts = match.groupdict()
    month = int(parts["month"]) if parts["month"].isdigit() else MONTHS.index(parts["month"]) + 1
    year = int(parts["year"]) + (2000 if len(parts["year"]) == 2 else 0)
    try:
        expiry = dt.date(year, month, int(parts["day"]))
    except ValueError:
        return None
    strike = float(parts["strike"].replace(",", ""))
    if compact and parts["strike"].isdigit() and len(parts["strike"]) == OCC_STRIKE_DIGITS:
        strike /= 1000
    multiplier = float(parts["multiplier"]) if parts.get("multiplier") else None
    return Option(parts.get("root"), "call" if parts["side"][0] == "C" else "put", strike, expiry, multiplier)


def read_option(name: str) -> Option | None:
    """The terms in a name such as `XYZ270115C105` or `XYZ Jan 15 '27 $105 Call`. Slashed dates are month first."""
    if len(name) > LONGEST_NAME or not any(character.isdigit() for character in name):
        return None
    name = name.upper().replace("\u2019", "'")
    for text in (*_BRACKETED.findall(name), _REMARK.sub(" ", name)):
        tidy = " ".join(text.split())
        for number, pattern in enumerate(_patterns()):
            if (match := pattern.fullmatch(tidy)) and (option := _option_of(match, number < len(_COMPACT))):
                return option
    return None


def is_ticker(name: str) -> bool:
    return bool(_TICKER.fullmatch(name.upper()))


def looks_like_an_option(name: str) -> bool:
    return bool(_SIDE_BESIDE_NUMBER.search(name[:LONGEST_NAME].upper()))
