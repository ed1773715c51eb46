"""The broken line that stands in for a trading calendar between two events.

Against trading time, calendar time is a staircase. The line is exact at both ends. Between them it is the least-squares
fit, so that no timing of exercise gains from it to first order. A holder does gain from the stairs, by exercising at
the foot of one, so the line is lowered by a share of its miss.
"""

import math
from typing import NamedTuple

import numpy as np

from gpu_tree._core.portable import Floats, Records, inlined, portable
from gpu_tree._market.periods import Period
from gpu_tree._market.sessions import SESSIONS_A_YEAR

SESSION = 1.0 / SESSIONS_A_YEAR
# The line bends this many sessions from each end, where it is this many times as long as that.
BENDS, ROOM_TO_BEND = (1.0, 3.0, 8.0), 2.5
# Between those it bends often enough to follow the holidays.
LONGEST_PIECE = 16
# The holder gains this share of the line's root-mean-square miss, less the second figure over the sessions to maturity.
# Both were fitted to prices on the whole schedule.
HOLDERS_SHARE, LOST_NEAR_MATURITY = 0.555, 0.35
# Calendar time passes at no less than this share of trading time.
LEAST_SLOPE = 0.2
GAUSS_OFFSET = 0.5 / math.sqrt(3.0)


class Stairs(NamedTuple):
    """The periods from `first` to `last`. They run from `start` to `end`, which is `traded` in trading years."""

    first: int
    last: int
    start: float
    end: float
    traded: float


class Line(NamedTuple):
    """A number for each knot. The last three are room to work in."""

    traded: Floats
    times: Floats
    misses: Floats
    squares: Floats
    pivots: Floats


def line_for(periods: int) -> Line:
    return Line(*np.empty((len(Line._fields), 2 * len(BENDS) + 3 + periods)))


@inlined
def length_of(periods: Records[Period], stairs: Stairs, k: int) -> float:
    end = stairs.end if k == stairs.last else periods[k].time
    return end - (stairs.start if k == stairs.first else periods[k - 1].time)


@portable
def place_knots(length: float, periods: int, knots: Floats) -> int:
    """Write their trading times, and return the place of the last, which is at most three times the `periods`."""
    bends = 0
    while bends < min(len(BENDS), periods) and length > ROOM_TO_BEND * BENDS[bends] * SESSION:
        bends += 1
    edge, pieces = 0.0, 2 if length > 1.001 * SESSION else 1
    if bends > 0:
        edge = BENDS[bends - 1] * SESSION
        pieces = min(int((length - 2.0 * edge) / (LONGEST_PIECE * SESSION) + 1e-6) + 1, periods)
    last = 2 * bends + pieces
    for k in range(pieces + 1):
        knots[bends + k] = edge + (length - 2.0 * edge) * k / pieces
    for k in range(bends):
        knots[k] = BENDS[k - 1] * SESSION if k > 0 else 0.0
        knots[last - k] = length - knots[k]
    knots[last] = length
    return last


@portable
def weigh_misses(periods: Records[Period], stairs: Stairs, line: Line, last: int) -> None:
    """Integrate the stairs less the line, and the square of that, under each knot's hat function."""
    for knot in range(last + 1):
        line.misses[knot], line.squares[knot] = 0.0, 0.0
    knot, time, traded = 0, stairs.start, 0.0
    for k in range(stairs.first, stairs.last + 1):
        length, pace = length_of(periods, stairs, k), periods[k].pace
        low, top = traded, traded + pace * length
        while low < top:
            while knot + 1 < last and line.traded[knot + 1] <= low:
                knot += 1
            high = min(top, line.traded[knot + 1]) if knot + 1 < last else top
            for offset in (-GAUSS_OFFSET, GAUSS_OFFSET):
                point, weight = low + (0.5 + offset) * (high - low), 0.5 * (high - low)
                share = (point - line.traded[knot]) / (line.traded[knot + 1] - line.traded[knot])
                on_line = line.times[knot] + share * (line.times[knot + 1] - line.times[knot])
                miss = time + (point - traded) / pace - on_line
                line.misses[knot] += weight * (1.0 - share) * miss
                line.misses[knot + 1] += weight * share * miss
                line.squares[knot] += weight * (1.0 - share) * miss * miss
                line.squares[knot + 1] += weight * share * miss * miss
            low = high
        time, traded = time + length, top


@portable
def move_to_least_squares(line: Line, last: int) -> None:
    """Only neighbouring hats overlap, so the equations are tridiagonal."""
    knots, moves, pivots = line.traded, line.misses, line.pivots
    for k in range(1, last):
        pivots[k] = (knots[k + 1] - knots[k - 1]) / 3.0
        if k > 1:
            overlap = (knots[k] - knots[k - 1]) / 6.0
            pivots[k] -= overlap * overlap / pivots[k - 1]
            moves[k] -= overlap * moves[k - 1] / pivots[k - 1]
    move = 0.0
    for k in range(last - 1, 0, -1):
        move = (moves[k] - move * (knots[k + 1] - knots[k]) / 6.0) / pivots[k]
        line.times[k] += move


@portable
def draw_line(periods: Records[Period], stairs: Stairs, to_maturity: float, fitted: bool, line: Line) -> int:
    """Returns the place of its last knot. `to_maturity` is the trading time from its start. Unless `fitted`, it is
    straight."""
    knots, times, last = line.traded, line.times, 1
    knots[0], knots[1] = 0.0, stairs.traded
    if fitted:
        last = place_knots(stairs.traded, stairs.last - stairs.first + 1, knots)
    for k in range(last):
        times[k] = stairs.start + (stairs.end - stairs.start) * knots[k] / stairs.traded
    times[last] = stairs.end
    if last == 1:
        return last
    weigh_misses(periods, stairs, line, last)
    move_to_least_squares(line, last)
    weigh_misses(periods, stairs, line, last)
    for k in range(1, last):
        share = HOLDERS_SHARE - LOST_NEAR_MATURITY * SESSION / max(to_maturity - knots[k], SESSION)
        lowered = times[k] - share * math.sqrt(2.0 * line.squares[k] / (knots[k + 1] - knots[k - 1]))
        earliest = times[k - 1] + LEAST_SLOPE * (knots[k] - knots[k - 1])
        times[k] = min(max(lowered, earliest), stairs.end - LEAST_SLOPE * (stairs.traded - knots[k]))
    return last
