"""Schedules: a market and its events as a list of periods."""

import numpy as np

from gpu_tree._core.portable import Floats, Ints, Record, Table


class Period(Record):
    """An entry of a schedule: the market from the date before up to `time`, and what happens then.

    A schedule's last date is at infinity.
    """

    time: float
    rate: float
    dividend_yield: float
    variance: float
    variance_slope: float  # its derivative as all the term volatilities rise together
    pace: float  # trading years in a calendar year: 1, unless there is a trading calendar
    coming: float  # what today's theta adds to the variance, so that under such a calendar it is the coming day's
    row: int  # of a local-volatility surface
    unlocked: int  # whether a lock-out has ended
    event: int  # whether any of the following happens
    share: float  # a proportional dividend,
    cash: float  # and then a cash one
    exercise: int
    watch: int  # the barriers


BLANK_SCHEDULE = np.zeros(1, Period.dtype)
BLANK_SCHEDULE[["time", "variance", "variance_slope", "pace"]] = (np.inf, 1.0, 2.0, 1.0)
# Times this close, in years, are the same time.
SAME_TIME = 1e-11


def schedule_numbers(dates: Table) -> Ints:
    """Which of the schedules each date belongs to."""
    last = np.isinf(dates["time"])
    return np.cumsum(last) - last


def sort_keys(schedule: Ints, times: Floats) -> Table:
    """Complex numbers sort by schedule, and then by time."""
    return schedule + 1j * np.minimum(times, 1e300)


def period_holding(periods: Table, first: Ints, times: Floats) -> Ints:
    """For each schedule, given by its `first` period: the place of the earliest one that ends at or after the time."""
    number = schedule_numbers(periods)
    return np.searchsorted(sort_keys(number, periods["time"]), sort_keys(number[first], times))


def added_up(periods: Table, first: Ints, times: Floats, values: Table) -> Floats:
    """The sum of the `values` of the periods that end by each time."""
    totals = np.append(0.0, np.cumsum(values))
    return totals[period_holding(periods, first, times + SAME_TIME)] - totals[first]


def accrued(periods: Table, first: Ints, times: Floats, name: str) -> Floats:
    """The integral of one of the periods' fields, from today to each time."""
    ends = np.maximum(periods["time"], 0.0)
    starts = np.nan_to_num(np.append(0.0, ends[:-1]), posinf=0.0)
    totals = np.append(0.0, np.cumsum(periods[name] * np.where(np.isinf(ends), 0.0, ends - starts)))
    last = period_holding(periods, first, times - SAME_TIME)
    return totals[last] - totals[first] + periods[name][last] * (times - starts[last])


def after_dividends(periods: Table, first: Ints, times: Floats, spots: Floats) -> Floats:
    """Each spot, less the dividends that its schedule pays up to its time. They never take it below 0."""
    paying = np.flatnonzero((periods["cash"] > 0.0) | (periods["share"] > 0.0))
    begin, end = paying.searchsorted(first), paying.searchsorted(period_holding(periods, first, times + SAME_TIME))
    for number in range((end - begin).max(initial=0)):
        paid = periods[paying[np.minimum(begin + number, len(paying) - 1)]]
        dropped = np.maximum(spots * (1.0 - paid["share"]) - paid["cash"], np.minimum(spots, 0.0))
        spots = np.where(begin + number < end, dropped, spots)
    return spots


def schedule_at(periods: Table, first: int) -> Table:
    """A view of one schedule, from this period to its last."""
    own = periods[first:]
    return own[: np.isinf(own["time"]).argmax() + 1]


def with_more_times(periods: Table, first: int, times: Floats) -> Table:
    """A copy of one schedule, with its periods split at these times."""
    own, times = schedule_at(periods, first), np.unique(times[times > SAME_TIME])
    holding = own["time"].searchsorted(times - SAME_TIME)
    is_new = own["time"][holding] > times + SAME_TIME
    added = own[holding[is_new]]
    added["time"] = times[is_new]
    for name in ("event", "share", "cash", "exercise", "watch"):
        added[name] = 0
    return np.insert(own, holding[is_new], added)
