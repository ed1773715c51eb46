"""An exchange's sessions, from `exchange_calendars`. Under one, every moment is read on that exchange's clock."""

import datetime as dt
import difflib
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_tree._core.errors import InputError
from gpu_tree._core.extras import need
from gpu_tree._core.portable import Floats
from gpu_tree._io.parse.closing import EPOCH, SECONDS_A_DAY, Closing, is_plain_date
from gpu_tree._market.sessions import CLOSE, OPEN

MOST_YEARS = 60
# Sessions are listed for whole runs of this many years, so that one list serves many calls.
YEARS_AT_ONCE = 4
# In seconds.
LONGEST_CLOSING, A_MOMENT = 12 * SECONDS_A_DAY, 1.0


@functools.lru_cache(maxsize=32)
def _listed(name: str, first_year: int, last_year: int) -> Any:
    library = need("exchange_calendars", "calendars")
    kind = type(library.get_calendar(name))
    start, end = dt.datetime(first_year, 1, 1), dt.datetime(last_year, 12, 31)
    return kind(start=max(start, kind.bound_min() or start), end=min(end, kind.bound_max() or end))


@functools.lru_cache(maxsize=32)
def _sessions(name: str, first_year: int, last_year: int) -> tuple[Floats, float, float]:
    """Each session's open, break and close, and the moments between which those are all that there are."""
    listed = _listed(name, first_year, last_year)
    # A session with no break has an empty one at its close.
    edges = (listed.opens, *(times.fillna(listed.closes) for times in (listed.break_starts, listed.break_ends)))
    columns = [times.dt.tz_convert(listed.tz).dt.tz_localize(None) for times in (*edges, listed.closes)]
    seconds = np.column_stack([(times - EPOCH).dt.total_seconds() for times in columns])
    start, end = dt.datetime(first_year, 1, 1), dt.datetime(last_year, 12, 31)
    start, end = max(start, listed.bound_min() or start), min(end, listed.bound_max() or end)
    return seconds, (start - EPOCH).total_seconds(), (end - EPOCH).total_seconds() + SECONDS_A_DAY


@dataclass(frozen=True)
class TradingCalendar:
    name: str
    zone: dt.tzinfo
    close: float  # seconds from the midnight that starts a session's date to its usual close
    end: float  # the moment after which its holidays are not known
    days_a_week: int

    def on_its_clock(self, moment: tuple[float, float], closing: Closing | None = None) -> tuple[float, float]:
        """Of a moment that `Spelling.date` gave. A plain date stands for the `closing`, or else for the close."""
        if is_plain_date(moment) and closing is None:
            return moment[0] + self.close, 0.0
        clock, lead = closing.on(moment[0]) if closing and is_plain_date(moment) else moment
        if math.isnan(lead):
            return clock, 0.0
        instant = (EPOCH + dt.timedelta(seconds=clock - lead)).replace(tzinfo=dt.UTC)
        return (instant.astimezone(self.zone).replace(tzinfo=None) - EPOCH).total_seconds(), 0.0

    def sessions(self, start: float, end: float) -> Floats | None:
        """Those that overlap this time, or None if the calendar does not cover it.

        Each has its open, the start and the end of its break, and its close.
        """
        if end - start > MOST_YEARS * 366 * SECONDS_A_DAY:
            return None
        try:
            first, last = ((EPOCH + dt.timedelta(seconds=time)).year // YEARS_AT_ONCE for time in (start, end + 1e6))
            found, begins, ends = _sessions(self.name, first * YEARS_AT_ONCE, (last + 1) * YEARS_AT_ONCE)
        except (ValueError, OverflowError):
            return None
        return found[(found[:, CLOSE] > start) & (found[:, OPEN] < end)] if begins <= start and end <= ends else None

    def opening_on(self, midnight: float) -> float:
        """When the spot goes ex-dividend for a date: at the open of that date's session, or else of the next."""
        found = self.sessions(midnight, midnight + LONGEST_CLOSING)
        return midnight if found is None or not len(found) else float(found[0, OPEN])


@functools.lru_cache(maxsize=32)
def _named(name: str) -> TradingCalendar:
    library = need("exchange_calendars", "calendars")
    known = {known.upper(): known for known in library.get_calendar_names()}
    if name.upper() not in known:
        guesses = difflib.get_close_matches(name.upper(), known, 3) or ["XNYS", "XLON"]
        raise InputError(f"trading_calendar is {name!r}. Use a name from exchange_calendars: {', '.join(guesses)}, ...")
    listed = library.get_calendar(known[name.upper()])
    latest = max(time for _, time in listed.close_times)
    close = SECONDS_A_DAY * listed.close_offset + 3600.0 * latest.hour + 60.0 * latest.minute
    end = (listed.bound_max() - EPOCH).total_seconds() + SECONDS_A_DAY if listed.bound_max() else math.inf
    return TradingCalendar(listed.name, listed.tz, close, end, listed.weekmask.count("1"))


def read_calendar(name: Any) -> TradingCalendar | None:
    if name is not None and not isinstance(name, str):
        raise InputError(f'trading_calendar is a {type(name).__name__}. Give one name, such as "XNYS".')
    return None if name is None else _named(name.strip())
