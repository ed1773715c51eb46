"""New York's sessions, from QuantLib's holidays and the exchange's rule for short days."""

import datetime as dt

import numpy as np


def is_short(day):
    after_thanksgiving = day.month == 11 and day.weekday() == 4 and 23 <= day.day <= 29
    return after_thanksgiving or (day.month, day.day) in ((7, 3), (12, 24))


def trading_clock(valuation_date, years):
    """Calendar years from the valuation to each open and close, and the trading years by then."""
    import QuantLib as ql  # Only rows on a calendar need it, and the GPU's tests run without it.

    exchange = ql.UnitedStates(ql.UnitedStates.NYSE)
    now = dt.datetime.fromisoformat(valuation_date if len(valuation_date) > 10 else f"{valuation_date} 16:00")
    times = []
    for day in (now.date() + dt.timedelta(k) for k in range(int(365 * years) + 9)):
        if exchange.isBusinessDay(ql.Date(day.day, day.month, day.year)):
            hours = (dt.time(9, 30), dt.time(13 if is_short(day) else 16))
            times += [(dt.datetime.combine(day, hour) - now) / dt.timedelta(365) for hour in hours]
    traded = (np.arange(len(times)) + 1) // 2 / 252
    return np.array(times), traded - np.interp(0, times, traded)
