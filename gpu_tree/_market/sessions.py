"""A clock that runs only while an exchange is open, and the variance that accrues by it."""

from typing import NamedTuple

import numpy as np

from gpu_tree._core.portable import Floats
from gpu_tree._market.periods import SAME_TIME

SESSIONS_A_YEAR = 252
DAY = 1 / 365
# The times of a session.
OPEN, BREAK_START, BREAK_END, CLOSE = range(4)


class TradingClock(NamedTuple):
    """Trading years against calendar years, both from today. It is a line between each two points."""

    times: Floats
    traded: Floats

    @classmethod
    def of(cls, sessions: Floats, horizon: float) -> "TradingClock":
        """`sessions` has the years to each of their times. Each counts the same, however short it is."""
        edges = np.append(sessions.ravel(), max(horizon, sessions.max(initial=0.0)) + DAY)
        morning, afternoon = sessions[:, BREAK_START] - sessions[:, OPEN], sessions[:, CLOSE] - sessions[:, BREAK_END]
        by_the_break = morning / (morning + afternoon)
        shares = np.column_stack([np.zeros_like(morning), by_the_break, by_the_break, np.ones_like(morning)])
        counts = np.append((np.arange(len(sessions))[:, None] + shares).ravel(), len(sessions)) / SESSIONS_A_YEAR
        times = np.append(0.0, edges[np.diff(np.maximum(edges, 0.0), prepend=0.0) > SAME_TIME])
        traded = np.interp(times, edges, counts)
        return cls(times, traded - traded[0])

    def at(self, times: Floats) -> Floats:
        return np.interp(times, self.times, self.traded)


def accrue_in_sessions(clock: TradingClock, pillars: Floats, variance: Floats, slope: Floats) -> dict[str, Floats]:
    """The fields of `Period` for forward variances that each hold up to their pillar, in trading years."""
    on_a_close = np.searchsorted(clock.traded, pillars - SAME_TIME) < np.searchsorted(clock.traded, pillars + SAME_TIME)
    inside = pillars[~on_a_close]
    times = np.union1d(clock.times, np.interp(inside, clock.traded, clock.times))
    traded = clock.at(times)
    pace = np.diff(traded) / np.diff(times)
    holding = np.searchsorted(pillars, 0.5 * (traded[1:] + traded[:-1]))
    variance, coming = pace * variance[holding], np.zeros(len(pace))
    coming[0] = np.interp(DAY, times, np.append(0.0, np.cumsum(variance * np.diff(times)))) / DAY - variance[0]
    return {
        "time": times[1:],
        "pace": pace,
        "variance": variance,
        "variance_slope": pace * slope[holding],
        "coming": coming,
    }
