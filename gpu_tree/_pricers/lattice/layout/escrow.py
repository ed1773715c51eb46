"""Give each segment of a time grid its escrow.

The escrow grows all the time, and a segment takes the one at its middle. That errs by the square of the segment's
length, which no finer lattice fixes, so segments are split until the error is a small share of `tol`.
"""

import math

from gpu_tree._core.portable import Records, inlined, portable
from gpu_tree._market.periods import Period
from gpu_tree._pricers.lattice.records import Case, Group, LatticePlan, Segment
from gpu_tree._pricers.rewriting.escrow import Escrow, escrow_today

# With one segment, the error over the spot is this share of the deviation times the change in the volatility.
ERROR_SHARE = 0.1
TOL_SHARE = 0.1
MOST_PIECES = 2000.0
LEAST_AT_RISK = 1e-6


@inlined
def share_at_risk(escrow: Escrow, spot: float) -> float:
    return max(1.0 - escrow.amount / spot, LEAST_AT_RISK)


@inlined
def unsplit_error(c: Case, dates: Records[Period], spot: float) -> float:
    escrow = escrow_today(c, dates)
    return ERROR_SHARE * math.sqrt(escrow.variance) * escrow.swing * (1.0 / share_at_risk(escrow, spot) - 1.0)


@portable
def pieces_for(c: Case, dates: Records[Period], spot: float) -> int:
    """No segment is longer than the life over this."""
    return int(min(math.sqrt(unsplit_error(c, dates, spot) / (TOL_SHARE * c.tol)), MOST_PIECES)) + 1


@portable
def split_segments(c: Case, group: Group, segments: Records[Segment], pieces: int, plan: LatticePlan) -> None:
    first, per_year, count = group.first_segment, pieces / c.maturity, 0
    for k in range(first, first + plan.segments):
        count += int(segments[k].duration * per_year) + 1
    at = first + count
    for back in range(plan.segments):
        k = first + plan.segments - 1 - back
        parts = int(segments[k].duration * per_year) + 1
        at -= parts
        segments[at] = segments[k]
        segments[at].duration /= parts
        for part in range(1, parts):
            segments[at + part] = segments[at]
            earlier = segments[at + part]
            earlier.end, earlier.date, earlier.cell = earlier.end - part * earlier.duration, 0, 0.0
    plan.segments = count


@portable
def hold_in_escrow(
    c: Case, dates: Records[Period], group: Group, segments: Records[Segment], plan: LatticePlan
) -> None:
    pieces = pieces_for(c, dates, group.spot_low)
    split_segments(c, group, segments, pieces, plan)
    plan.blur += unsplit_error(c, dates, group.spot_low) / (pieces * pieces)
    at_risk = share_at_risk(escrow_today(c, dates), group.spot_low)
    amount, slope = 0.0, 0.0
    for k in range(group.first_segment, group.first_segment + plan.segments):
        segment, date = segments[k], dates[segments[k].date]
        amount, slope = (amount + date.cash) / (1.0 - date.share), slope / (1.0 - date.share)
        half = math.exp(-0.5 * segment.carry * segment.duration)
        segment.escrow = half * amount
        segment.escrow_slope = half * (slope - 0.5 * segment.duration * amount)
        amount, slope = half * half * amount, half * half * (slope - segment.duration * amount)
        segment.cell *= at_risk
