"""A trading calendar's schedule, with its hundreds of sessions smoothed into a few periods.

The clock stays exact today, at each event and at maturity. The rate and the yield keep their calendar times, and the
variance keeps its trading times.
"""

import math
from typing import NamedTuple

import numpy as np

from gpu_tree._core.portable import Floats, Ints, Records, Table, compiled, inlined, portable
from gpu_tree._market.periods import BLANK_SCHEDULE, SAME_TIME, Period, period_holding
from gpu_tree._market.stairs import Line, Stairs, draw_line, length_of, line_for

# A smoothed schedule has at most this many periods for each that it had, and two more.
MOST_GROWTH = 5
PERIODS_A_CALL = 1 << 14


class Style(NamedTuple):
    """Unless the clock is `fitted`, only the totals between events are kept.

    With `kept_sessions`, that many are kept as they are, and so is the time from the last close to maturity.
    """

    fitted: bool
    kept_sessions: int = 0


@inlined
def differ(first: float, second: float) -> bool:
    return abs(first - second) > 1e-9 * abs(second)


@portable
def rates_hold_until(periods: Records[Period], stairs: Stairs, k: int) -> int:
    """The last period with the rate and the yield of period k."""
    while k < stairs.last:
        here, then = periods[k], periods[k + 1]
        if differ(here.rate, then.rate) or differ(here.dividend_yield, then.dividend_yield):
            break
        k += 1
    return k


@portable
def variance_holds_for(periods: Records[Period], stairs: Stairs, k: int) -> tuple[int, float]:
    """From the session k: the first session with another variance in trading time, and the trading time until then."""
    own, traded = periods[k], 0.0
    for j in range(k, stairs.last + 1):
        other = periods[j]
        if differ(own.variance * other.pace, other.variance * own.pace):
            return j, traded
        if differ(own.variance_slope * other.pace, other.variance_slope * own.pace):
            return j, traded
        traded += other.pace * length_of(periods, stairs, j)
    return k, math.inf


@inlined
def clear_event(period: Period) -> None:
    period.event, period.share, period.cash, period.exercise, period.watch = 0, 0.0, 0.0, 0, 0


@portable
def follow_line(periods: Records[Period], stairs: Stairs, line: Line, last: int, out: Records[Period], at: int) -> int:
    """Write a period for each piece of the line, split at the curves' pillars. Returns the next free place."""
    dated, session, time = rates_hold_until(periods, stairs, stairs.first), stairs.first, stairs.start
    while periods[session].pace == 0.0:
        session += 1
    following, pillar = variance_holds_for(periods, stairs, session)
    for knot in range(last):
        start, end = line.times[knot], line.times[knot + 1]
        pace = (line.traded[knot + 1] - line.traded[knot]) / (end - start)
        while time < end:
            rates_end = periods[dated].time if dated < stairs.last else math.inf
            variance_end = start + (pillar - line.traded[knot]) / pace
            time = min(rates_end, variance_end) if min(rates_end, variance_end) < end - SAME_TIME else end
            out[at] = periods[stairs.last]
            period, speed = out[at], pace / periods[session].pace
            period.time, period.pace, period.coming = time, pace, 0.0
            period.rate, period.dividend_yield = periods[dated].rate, periods[dated].dividend_yield
            period.variance = speed * periods[session].variance
            period.variance_slope = speed * periods[session].variance_slope
            if time < stairs.end or periods[stairs.last].time > time + SAME_TIME:
                clear_event(period)
            at += 1
            if rates_end < time + SAME_TIME:
                dated = rates_hold_until(periods, stairs, dated + 1)
            if variance_end < time + SAME_TIME:
                session = following
                following, lasts = variance_holds_for(periods, stairs, session)
                pillar += lasts
    return at


@portable
def stairs_from(periods: Records[Period], life: Stairs, first: int, latest: int, stop_at_events: bool) -> Stairs:
    """The part of a life from its period `first` on, up to the `latest` or to the next event."""
    last, traded = first, periods[first].pace * length_of(periods, life, first)
    while last < latest and not (stop_at_events and periods[last].event == 1):
        last += 1
        traded += periods[last].pace * length_of(periods, life, last)
    start = periods[first - 1].time if first > life.first else 0.0
    return Stairs(first, last, start, periods[last].time if last < life.last else life.end, traded)


@portable
def smoothed_part(periods: Records[Period], life: Stairs, kept_sessions: int) -> tuple[int, int]:
    """Its first and last periods. A life of under twice the kept sessions has none."""
    if kept_sessions == 0:
        return life.first, life.last
    closes, first, last = 0, life.first, life.last
    for k in range(life.first, life.last + 1):
        if periods[k].time < life.end + SAME_TIME and periods[k].pace > 0.0 and periods[k + 1].pace == 0.0:
            closes, last = closes + 1, k
            first = k + 1 if closes == kept_sessions else first
    return (first, last) if closes >= 2 * kept_sessions else (life.last + 1, life.last)


@portable
def copy_periods(periods: Records[Period], first: int, end: int, out: Records[Period], at: int) -> int:
    for k in range(first, end):
        out[at + k - first] = periods[k]
    return at + end - first


@portable
def smooth_life(periods: Records[Period], life: Stairs, style: Style, line: Line, out: Records[Period], at: int) -> int:
    k, last = smoothed_part(periods, life, style.kept_sessions)
    today, at = out[at], copy_periods(periods, life.first, k, out, at)

    to_maturity = stairs_from(periods, life, k, life.last, False).traded if k <= last else 0.0
    while k <= last:
        stairs = stairs_from(periods, life, k, last, True)
        if stairs.traded > SAME_TIME:
            at = follow_line(
                periods, stairs, line, draw_line(periods, stairs, to_maturity, style.fitted, line), out, at
            )
        else:
            at = copy_periods(periods, k, stairs.last + 1, out, at)
        k, to_maturity = stairs.last + 1, to_maturity - stairs.traded
    at = copy_periods(periods, k, life.last + 1, out, at)
    today.coming = periods[life.first].coming + periods[life.first].variance - today.variance
    out[at] = out[at - 1]
    out[at].time = math.inf
    clear_event(out[at])
    return at + 1


@compiled
def smooth_lives(
    periods: Records[Period],
    firsts: Ints,
    lasts: Ints,
    maturities: Floats,
    style: Style,
    line: Line,
    out: Records[Period],
    lengths: Ints,
) -> int:
    """Smooth as many as `out` surely has room for, and return that count."""
    at = 0
    for k in range(len(firsts)):
        if at + MOST_GROWTH * (lasts[k] - firsts[k] + 1) + 2 > len(out):
            return k
        life = Stairs(firsts[k], lasts[k], 0.0, maturities[k], 0.0)
        lengths[k] = smooth_life(periods, life, style, line, out, at) - at
        at += lengths[k]
    return len(firsts)


def smoothed(periods: Table, firsts: Ints, maturities: Floats, style: Style) -> tuple[Table, Ints]:
    """A schedule for each maturity, after the blank one, and where each starts."""
    lasts = period_holding(periods, firsts, maturities - SAME_TIME)
    longest = int((lasts - firsts).max()) + 1
    line, out = line_for(longest), np.empty(MOST_GROWTH * longest + PERIODS_A_CALL, Period.dtype)
    parts, lengths, done = [BLANK_SCHEDULE], np.empty(len(firsts), np.int64), 0
    while done < len(firsts):
        rest = slice(done, None)
        done += smooth_lives(periods, firsts[rest], lasts[rest], maturities[rest], style, line, out, lengths[rest])
        parts.append(out[: lengths[rest.start : done].sum()].copy())
    return np.concatenate(parts), len(BLANK_SCHEDULE) + np.cumsum(lengths) - lengths
