"""A trading calendar's schedule, with its hundreds of sessions smoothed into a few periods.

Against trading time, calendar time is a staircase. A broken line takes its place, which is exact today, at each event
and at maturity. Between those it is the least-squares fit, so that no timing of exercise gains from it to first order.
A holder does gain from the stairs, by exercising at the foot of one, so the line is lowered by a share of its miss.
"""

from typing import NamedTuple

import numpy as np

from gpu_tree._core.portable import Floats, Ints, Table
from gpu_tree._market.periods import BLANK_SCHEDULE, SAME_TIME
from gpu_tree._market.sessions import SESSIONS_A_YEAR

# The line bends this many sessions from each of its exact points, where there is room.
BENDS = np.array([1.0, 3.0, 8.0])
# Between those it bends often enough to follow the holidays.
LONGEST_PIECE = 16
# The share of the line's root-mean-square miss that the holder gains. It was fitted to prices on the whole schedule.
HOLDERS_SHARE = 0.52
# Calendar time passes at no less than this share of trading time.
LEAST_SLOPE = 0.2
GAUSS_POINTS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3.0)


class Stairs(NamedTuple):
    """Today, and the end of each period."""

    times: Floats
    traded: Floats


def _bends(exact: Floats) -> Floats:
    spans, steps = np.diff(exact)[:, None], BENDS / SESSIONS_A_YEAR
    fits = spans > 2.5 * steps
    middles = (exact[:-1] + 0.5 * spans[:, 0])[~fits[:, 0] & (spans[:, 0] > steps[0])]
    bends = [(exact[:-1, None] + steps)[fits], (exact[1:, None] - steps)[fits], middles]
    for start, end in zip(exact[:-1] + steps[-1], exact[1:] - steps[-1], strict=True):
        pieces = int((end - start) * SESSIONS_A_YEAR / LONGEST_PIECE) + 1
        bends += [np.linspace(start, end, pieces + 1)[1:-1]] if pieces > 1 else []
    return np.concatenate(bends)


def _fitted_line(stairs: Stairs, exact: Stairs) -> Stairs:
    """The exact points' trading times must rise."""
    knots = np.sort(np.append(exact.traded, _bends(exact.traded)))
    times, free = np.interp(knots, exact.traded, exact.times), ~np.isin(knots, exact.traded)
    if not free.any():
        return exact
    cuts = np.union1d(knots, stairs.traded)
    points = (cuts[:-1, None] + np.diff(cuts)[:, None] * GAUSS_POINTS).ravel()
    weights, places = np.repeat(np.diff(cuts), 2), np.interp(points, knots, np.arange(len(knots)))
    hats = np.maximum(1.0 - np.abs(places - np.flatnonzero(free)[:, None]), 0.0)
    misses = np.interp(points, stairs.traded, stairs.times) - np.interp(points, knots, times)
    weighted = hats * weights
    moves = np.linalg.solve(weighted @ hats.T, weighted @ misses)
    left = np.sqrt(weighted @ (misses - moves @ hats) ** 2 / weighted.sum(axis=1))
    # What is left of the calendar time, after the least that each piece takes, must not fall.
    spare, bounds = times - LEAST_SLOPE * knots, exact.times - LEAST_SLOPE * exact.traded
    spare[free] += moves - HOLDERS_SHARE * left
    after = np.searchsorted(exact.traded, knots[free])
    spare[free] = np.maximum.accumulate(np.clip(spare[free], bounds[after - 1], bounds[after]))
    times[free] = (spare + LEAST_SLOPE * knots)[free]
    return Stairs(times, knots)


def _changes(values: Floats) -> Ints:
    return np.flatnonzero(np.abs(np.diff(values)) > 1e-9 * np.abs(values[1:]))


def smoothed(periods: Table, maturity: float, fitted: bool) -> Table:
    """`periods` run from today to the one that holds the maturity. Unless `fitted`, only the totals are kept."""
    times = np.append(0.0, np.minimum(periods["time"], maturity))
    times[-1] = maturity
    spans = np.diff(times)
    traded, variance, slope = (
        np.append(0.0, np.cumsum(periods[name] * spans)) for name in ("pace", "variance", "variance_slope")
    )
    marks = np.unique(np.concatenate([[0], 1 + np.flatnonzero(periods["event"]), [len(periods)]]))
    line = Stairs(times[marks], traded[marks])
    if not (np.diff(line.traded) > SAME_TIME).all():
        return np.append(periods, BLANK_SCHEDULE)
    if fitted:
        line = _fitted_line(Stairs(times, traded), line)
    trading = np.flatnonzero(periods["pace"] > 0.0)
    pillars = [times[1 + _changes(periods[name])] for name in ("rate", "dividend_yield")]
    for name in ("variance", "variance_slope"):
        changes = trading[_changes(periods[name][trading] / periods["pace"][trading])]
        pillars.append(np.interp(traded[1 + changes], line.traded, line.times))
    cuts = np.unique(np.concatenate(pillars))
    apart = np.searchsorted(line.times, cuts - SAME_TIME) == np.searchsorted(line.times, cuts + SAME_TIME)
    ends = np.union1d(line.times, cuts[apart])
    holding = np.searchsorted(times, ends[1:] - SAME_TIME) - 1
    few = periods[np.append(holding, holding[-1])]
    uneventful = np.append(np.abs(few["time"][:-1] - ends[1:]) > SAME_TIME, True)
    for name in ("event", "share", "cash", "exercise", "watch"):
        few[name][uneventful] = 0
    few["time"] = np.append(ends[1:], np.inf)
    reached = np.interp(ends, line.times, line.traded)
    for name, total in (("pace", traded), ("variance", variance), ("variance_slope", slope)):
        few[name][:-1] = np.diff(np.interp(reached, traded, total)) / np.diff(ends)
    few["coming"][0] = periods["coming"][0] + periods["variance"][0] - few["variance"][0]
    return few


def smoothed_later(periods: Table, maturity: float, sessions: int) -> Table:
    """The first sessions are kept as they are. An event at their end gives them finer nodes."""
    closes = np.flatnonzero((periods["pace"][:-1] > 0.0) & (periods["pace"][1:] == 0.0))
    if len(closes) < 2 * sessions:
        return np.append(periods, BLANK_SCHEDULE)
    early, late = np.split(periods.copy(), [closes[sessions - 1] + 1])
    start = early["time"][-1]
    early["event"][-1] = 1
    late["time"] -= start
    late = smoothed(late, maturity - start, True)
    late["time"] += start
    return np.append(early, late)
