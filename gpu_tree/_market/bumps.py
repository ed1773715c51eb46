"""Schedules with one part changed: by a bump of a curve or of the dividends, or for that of another market."""

import dataclasses
from collections.abc import Callable, Collection

import numpy as np

from gpu_tree._core.portable import Floats, Ints, Table
from gpu_tree._market.periods import SAME_TIME, accrued, schedule_at, with_more_times
from gpu_tree._market.state import MarketColumns, Structures

Market = tuple[MarketColumns, Structures]


def with_schedules(market: MarketColumns, shared: Structures, keys: Ints, made: Callable[[int, int], Table]) -> Market:
    """Each row gets the schedule that is `made` from the first period of its own, and its key."""
    pairs, pair_of_row = np.unique(np.column_stack([market.schedule, keys]), axis=0, return_inverse=True)
    schedules = [shared.periods, *(made(first, key) for first, key in pairs.tolist())]
    starts = np.cumsum([len(own) for own in schedules])[pair_of_row.ravel()]
    return market.replace(schedule=starts), dataclasses.replace(shared, periods=np.concatenate(schedules))


def bumped_curve(periods: Table, first: int, fields: Collection[str], pillars: Floats, rises: Floats) -> Table:
    """One schedule, after a curve's averages rise by so much at these pillars. For "variance" they are volatilities."""
    firsts, is_sigma = np.full(len(pillars), first), "variance" in fields
    totals = rises * (accrued(periods, firsts, pillars, "variance_slope") if is_sigma else pillars)
    clock = accrued(periods, firsts, pillars, "pace") if is_sigma else pillars
    forwards = np.diff(totals, prepend=0.0) / np.maximum(np.diff(clock, prepend=0.0), SAME_TIME)
    own = with_more_times(periods, first, pillars[:-1][np.abs(np.diff(forwards)) > 1e-12])
    for name in fields:
        own[name] += forwards[pillars[:-1].searchsorted(own["time"] - SAME_TIME)] * (own["pace"] if is_sigma else 1.0)
    own["variance"] = np.maximum(own["variance"], 0.0)
    return own


def bumped_dividends(periods: Table, first: int, share_at: Callable[[Floats], Floats]) -> Table:
    """One schedule, after each dividend rises by the share that its time has."""
    own = schedule_at(periods, first).copy()
    for name in ("cash", "share"):
        own[name][:-1] *= 1.0 + share_at(own["time"][:-1])
    return own


def with_parts_of(own: Market, other: Market, columns: Collection[str], fields: Collection[str]) -> Market:
    """Each row takes these columns, and these fields of its periods, from the other market's row in its place."""
    (market, shared), (theirs, their_shared) = own, other

    def merged(first: int, their_first: int) -> Table:
        their_times = schedule_at(their_shared.periods, their_first)["time"]
        periods = with_more_times(shared.periods, first, their_times)
        their_periods = with_more_times(their_shared.periods, their_first, periods["time"])
        their_periods = their_periods[their_periods["time"].searchsorted(periods["time"] - SAME_TIME)]
        for name in fields:
            periods[name] = their_periods[name]
        periods["event"] |= periods["cash"] + periods["share"] > 0.0
        return periods

    market, mixed = with_schedules(market, shared, theirs.schedule, merged)
    if "model" in columns:
        mixed = dataclasses.replace(their_shared, periods=mixed.periods, contracts=mixed.contracts)
    return market.replace(**{name: getattr(theirs, name) for name in columns}), mixed
