"""The time of day at which an option expires, where only its date is given."""

import datetime as dt
import math
import re
import zoneinfo
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_tree._core.errors import InputError

SECONDS_A_DAY = 86400.0
EPOCH = dt.datetime(1970, 1, 1)
# Hours ahead of UTC.
ZONES = {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "CET": 1, "CEST": 2}
_PLACES = {"ET": "America/New_York", "CT": "America/Chicago", "Z": "UTC"}
_TIME = re.compile(
    r"(\d{1,2})(?::(\d\d)(?::(\d\d))?)? ?([AP]M\b)? ?([+-]\d\d:?\d\d|[A-Z][\w/+-]{0,40})?", re.IGNORECASE
)


@dataclass(frozen=True)
class Closing:
    time: dt.time = dt.time(16)

    def on(self, midnight: float) -> tuple[float, float]:
        """That day's closing, as `Spelling.date` gives a moment."""
        moment = dt.datetime.combine((EPOCH + dt.timedelta(seconds=midnight)).date(), self.time)
        lead = moment.utcoffset()
        return (moment.replace(tzinfo=None) - EPOCH).total_seconds(), math.nan if lead is None else lead.total_seconds()

    def on_its_clock(self, moment: tuple[float, float]) -> tuple[float, float]:
        """A time of day with no zone is in the closing's."""
        if not (has_time_of_day(moment[0]) and math.isnan(moment[1])):
            return moment
        return moment[0], self.on(moment[0])[1]


def has_time_of_day(clock: Any) -> Any:
    return clock % SECONDS_A_DAY > 0


def is_plain_date(moment: tuple[Any, Any]) -> Any:
    return (moment[0] % SECONDS_A_DAY == 0) & np.isnan(moment[1])


def _zone(name: str) -> dt.tzinfo | None:
    if name[0] in "+-":
        return dt.datetime.strptime(name, "%z").tzinfo
    if name.upper() in ZONES:
        return dt.timezone(dt.timedelta(hours=ZONES[name.upper()]))
    return zoneinfo.ZoneInfo(_PLACES.get(name.upper(), name))


def read_closing(given: Any) -> Closing:
    if isinstance(given, dt.time):
        return Closing(given)
    try:
        if not (match := _TIME.fullmatch(str(given).strip())) or (match[4] and not 0 < int(match[1]) <= 12):
            raise ValueError
        hour = int(match[1]) % 12 + 12 * (match[4].upper() == "PM") if match[4] else int(match[1])
        return Closing(
            dt.time(hour, int(match[2] or 0), int(match[3] or 0), tzinfo=_zone(match[5]) if match[5] else None)
        )
    except (ValueError, KeyError, OSError):
        raise InputError(
            f'expiry_time is {given!r}. Write a time such as "16:00" or "09:30 America/New_York".'
        ) from None


def as_iso(clock: float, lead: float) -> str:
    """A moment that `Spelling.date` gave, as text that it reads back."""
    zone = None if math.isnan(lead) else dt.timezone(dt.timedelta(seconds=lead))
    return (EPOCH + dt.timedelta(seconds=clock)).replace(tzinfo=zone).isoformat()
