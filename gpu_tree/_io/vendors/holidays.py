"""The days on which no listed option trades."""

import datetime as dt

MONDAY, THURSDAY, FRIDAY, SATURDAY, SUNDAY = 0, 3, 4, 5, 6
# A month, a weekday, and the first day of the month that the holiday can fall on.
MOVING = ((1, MONDAY, 15), (2, MONDAY, 15), (5, MONDAY, 25), (9, MONDAY, 1), (11, THURSDAY, 22))
FIRST_JUNETEENTH = 2022


def is_us_holiday(day: dt.date) -> bool:
    """By the standing rules of the US exchanges, which leave out special closings."""
    from dateutil.easter import easter

    if any(day.month == month and day.weekday() == name and 0 <= day.day - first < 7 for month, name, first in MOVING):
        return True
    fixed = [(1, 1), (7, 4), (12, 25), *[(6, 19)] * (day.year >= FIRST_JUNETEENTH)]
    # One that falls on a weekend is kept on the nearest weekday of the same year.
    kept_for = day + dt.timedelta({MONDAY: -1, FRIDAY: 1}.get(day.weekday(), 0))
    if any((one.month, one.day) in fixed and one.year == day.year for one in (day, kept_for)):
        return True
    return day == easter(day.year) - dt.timedelta(2)


def next_trading_day(day: dt.date) -> dt.date:
    day += dt.timedelta(1)
    while day.weekday() >= SATURDAY or is_us_holiday(day):
        day += dt.timedelta(1)
    return day
