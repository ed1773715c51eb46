"""From the values just after an event to those just before it. Maturity is the first event.

Going forwards, a date has an American's last chance to act, the dividend, and then the look at the barriers.
A Bermudan acts before a dividend; on a date with none, after that look.
"""

import math
from typing import NamedTuple

from gpu_tree._core.interpolate import interval_holding
from gpu_tree._core.portable import Floats, inlined, portable, tail
from gpu_tree._core.simd.team import anywhere, blocks, each, largest, load, places, spread, store, where
from gpu_tree._market.periods import Period
from gpu_tree._pricers.general.continuation import After, continuation_at, hold
from gpu_tree._pricers.general.kinks import Jet, Span, correct_break
from gpu_tree._pricers.records import Contract, Lattice
from gpu_tree._pricers.rules.barriers import has_levels, is_plain, is_wall, knocked_out
from gpu_tree._pricers.rules.dividends import after_dividend, before_dividend, pays
from gpu_tree._pricers.rules.exercise import barrier_value, may_exercise, time_value
from gpu_tree._pricers.rules.payoff import payoff, payoff_slope
from gpu_tree._pricers.stepper.storage import CONTINUATION, NODE, PADDING, PAYOFF, VALUE, padded, part
from gpu_tree._products.kinds import VANILLA

# Each side of a level is looked at from this share of a cell away.
NUDGE = 1e-7
# A gain from acting that is below this share of the strike and the spot is rounding.
ROUNDING = 1e-12
HOLDER, WRITER = range(2)


class Point(NamedTuple):
    spot: float
    cell: int  # the node on its left
    continuation: float  # the time value of holding on


@portable
def before(c: Contract, date: Period, after: After, x: float, waiting: bool) -> tuple[float, float, float, float]:
    """The value just before the event, its slope and curvature, and the time value of holding on."""
    value, slope, curvature = continuation_at(c, date, after, x, waiting)
    pay = payoff(c, x)
    inside, past = may_exercise(c, date, waiting)
    chosen = time_value(c, inside, past, x, pay, value - pay)
    if chosen != value - pay:
        return pay + chosen, payoff_slope(c, x), 0.0, value - pay
    return value, slope, curvature, value - pay


@portable
def next_level(c: Contract, date: Period, x: float, end: float) -> float:
    """The next spot above `x` at which the terms make a kink or a jump, or else `end`."""

    for k in range(4):
        level = (
            c.strike
            if k == 0
            else c.lower_barrier
            if k == 1
            else c.upper_barrier
            if k == 2
            else max(c.absorb_lower, 0.0)
        )
        dropped_from = before_dividend(date, level)
        end = level if x < level < end else end
        end = dropped_from if x < dropped_from < end else end
    return end


@portable
def next_crossing(continuation: Floats, begin: int, end: int, threshold: float, above: bool) -> int:
    """The first node from `begin` to before `end` that is not on the side `above` of the threshold, or else `end`."""
    nearest, start = spread(-1.0 * end), begin & -PADDING
    for i in blocks(padded(end) - start):
        at, value = places(start + i), load(continuation, start + i)
        crossed = (value <= threshold if above else value > threshold) & (at >= begin)
        nearest = max(nearest, where(crossed, -at, -math.inf))
    return int(-largest(nearest)) if anywhere(nearest + end) else end


@inlined
def layer_of(lattice: Lattice, work: Floats, waiting: bool) -> Span:
    first = max(lattice.lower_link, 0) if waiting else 0
    last = lattice.upper_link if waiting and lattice.upper_link >= 0 else lattice.nodes - 1
    u = tail(part(lattice, work, VALUE), lattice.layer if waiting else 0)
    return Span(part(lattice, work, NODE), u, first, last, lattice.even == 1)


@portable
def correct_choices(
    c: Contract, date: Period, after: After, lattice: Lattice, work: Floats, waiting: bool, left: Point, right: Point
) -> None:
    """Allow for the kinks where a party starts to act, between two levels."""
    x, continuation = (
        part(lattice, work, NODE),
        tail(part(lattice, work, CONTINUATION), lattice.layer if waiting else 0),
    )
    middle, noise = 0.5 * (left.spot + right.spot), ROUNDING * (abs(c.strike) + abs(c.spot))
    inside, past = may_exercise(c, date, waiting)
    pay, pay_slope = payoff(c, middle), payoff_slope(c, middle)
    for party in range(2):
        if party == HOLDER and time_value(c, inside, past, middle, pay, -1.0) < 0.0:
            continue
        if party == WRITER and c.penalty == math.inf:
            continue
        threshold = -noise if party == HOLDER else c.penalty + noise
        begin, end = left.cell + 1, right.cell + 1
        i, above = begin, left.continuation > threshold
        while i <= end:
            i = next_crossing(continuation, i, end, threshold, above)
            if i == end and (right.continuation > threshold) == above:
                break
            low, at_low = x[i - 1] if i > begin else left.spot, continuation[i - 1] if i > begin else left.continuation
            high, at_high = x[i] if i < end else right.spot, continuation[i] if i < end else right.continuation
            # A secant, and then one step of Newton's.
            level = low + (high - low) * (threshold - at_low) / (at_high - at_low)
            value, slope, curvature = continuation_at(c, date, after, level, waiting)
            slope -= pay_slope
            move = (threshold + pay + pay_slope * (level - middle) - value) / slope if slope != 0.0 else 0.0
            move = min(max(move, low - level), high - level)
            sign = 1.0 if above == (party == WRITER) else -1.0
            jump = (0.0, sign * (slope + curvature * move), sign * curvature)
            correct_break(after.process, layer_of(lattice, work, waiting), i - 1, level + move, jump, False)
            i, above = i + 1, not above


@portable
def correct_level(
    c: Contract,
    date: Period,
    after: After,
    lattice: Lattice,
    work: Floats,
    waiting: bool,
    at: Point,
    left: Jet,
    right: Jet,
) -> None:
    """Allow for a kink or jump at a level, given the value on each side."""
    run = layer_of(lattice, work, waiting)
    x, u, first, last = run.x, run.time_value, run.first, run.last
    p, cell, width = after.process, at.cell, x[at.cell + 1] - x[at.cell]
    stops = c.payout != VANILLA or 12.0 * c.penalty < width  # A kink's correction is a twelfth of the cell.
    if cell == lattice.kink and at.spot == c.strike and stops and not waiting:
        # A party stops at the strike for good, so its node is as fixed as a barrier's, and ends each side.
        fixed = u[cell] + payoff(c, at.spot)
        below, above = Span(x, u, first, cell, run.even), Span(x, u, cell, last, run.even)
        correct_break(p, below, cell - 1, at.spot, (fixed - left[0], -left[1], -left[2]), False)
        correct_break(p, above, cell, at.spot, (right[0] - fixed, right[1], right[2]), False)
        return
    jump = (right[0] - left[0], right[1] - left[1], right[2] - left[2])
    if abs(jump[0]) + abs(jump[1]) * width < ROUNDING * abs(right[0]) or (jump[0] == 0.0 and jump[1] == 0.0):
        return
    if cell > first and at.spot - x[cell] < NUDGE * width:  # A node on the level counts as on the left.
        excess = before(c, date, after, x[cell], waiting)[0] - left[0]
        for _ in each(0, 1):
            u[cell] -= excess
    bounded = (
        not waiting
        and (after.exercisable or c.penalty < math.inf)
        and at.spot > x[first]
        and (after.nodes > 0 or c.dated == 1 or pays(date))
    )
    correct_break(p, run, cell, at.spot, jump, bounded)


@portable
def correct_layer(c: Contract, date: Period, after: After, lattice: Lattice, work: Floats, waiting: bool) -> None:
    """Go up through the levels, and allow for each kink and jump on the way. Nothing happens at a cut."""
    run, pay = layer_of(lattice, work, waiting), part(lattice, work, PAYOFF)
    x, u, first, last = run.x, run.time_value, run.first, run.last
    continuation = tail(part(lattice, work, CONTINUATION), lattice.layer if waiting else 0)
    level, cell, left = x[first], first, (u[first] + pay[first], 0.0, 0.0)
    while level < x[last]:
        nudge = NUDGE * (x[cell + 1] - x[cell])
        start = Point(level, cell, continuation[first])
        if level > x[first] or is_wall(c, level):
            value, slope, curvature, gap = before(c, date, after, level + nudge, waiting)
            correct_level(
                c, date, after, lattice, work, waiting, start, left, (value - slope * nudge, slope, curvature)
            )
            start = Point(level + nudge, cell, gap)
        following = next_level(c, date, level + 3.0 * nudge, x[last])
        cell = last - 1 if following == x[last] else interval_holding(x, lattice.nodes, following)
        nudge = min(NUDGE * (x[cell + 1] - x[cell]), 0.5 * (following - level))
        end = Point(following, cell, continuation[last])
        if following < x[last] or is_wall(c, following):
            value, slope, curvature, gap = before(c, date, after, following - nudge, waiting)
            end, left = (
                Point(following - nudge, cell - (following - nudge < x[cell]), gap),
                (value + slope * nudge, slope, curvature),
            )
        if after.nodes > 0 or pays(date) or c.dated == 1:
            correct_choices(c, date, after, lattice, work, waiting, start, end)
        level, cell = following, min(cell + (x[cell + 1] - following < nudge), last - 1)
    if is_wall(c, level):
        jump = (u[last] + pay[last] - left[0], -left[1], -left[2])
        correct_break(after.process, run, last - 1, level, jump, False)


@portable
def correct_plain(c: Contract, date: Period, after: After, lattice: Lattice, work: Floats) -> None:
    """A plain option has no levels to look for: its kink is at the strike, and after that where the holder acts."""
    x, continuation, last = part(lattice, work, NODE), part(lattice, work, CONTINUATION), lattice.nodes - 1
    cell = lattice.strike_cell
    if after.nodes == 0:
        if x[0] < c.strike < x[last]:
            correct_break(after.process, layer_of(lattice, work, False), cell, c.strike, (0.0, 1.0, 0.0), False)
    elif (after.exercisable and date.event == 1) or date.exercise == 1:
        # The nodes in the money, and one more, at which the payoff's line is carried on.
        low, high = cell if c.side > 0.0 else 0, last if c.side > 0.0 else cell + 1
        left = Point(x[low], low, continuation[low] + max(c.side * (c.strike - x[low]), 0.0))
        right = Point(x[high], high - 1, continuation[high] + max(c.side * (c.strike - x[high]), 0.0))
        correct_choices(c, date, after, lattice, work, False, left, right)


@portable
def pass_event(c: Contract, date: Period, after: After, moved: bool, lattice: Lattice, work: Floats) -> None:
    """Fill CONTINUATION and VALUE. `moved` says that the nodes are new."""
    x, pay = part(lattice, work, NODE), part(lattice, work, PAYOFF)
    continuation, u = part(lattice, work, CONTINUATION), part(lattice, work, VALUE)
    hold(c, date, after, moved, lattice, work)
    for layer in range(1 + c.knock_in):
        offset, nodes = layer * lattice.layer, lattice.nodes
        inside, past = may_exercise(c, date, layer == 1)
        for i in blocks(padded(nodes)):
            chosen = time_value(c, inside, past, load(x, i), load(pay, i), load(continuation, offset + i))
            store(u, offset + i, where(places(i) < nodes, chosen, 0.0))
    for k in each(0, 2 * has_levels(c)):
        end, link = k * (lattice.nodes - 1), lattice.upper_link if k == 1 else lattice.lower_link
        if knocked_out(c, x[end]):
            u[end] = barrier_value(c, x[end], after.exercisable)
        if link >= 0:
            u[lattice.layer + link] = u[link]
    # A dividend makes other kinks at maturity, and wherever it can take the spot to 0.
    if is_plain(c) and not (pays(date) and (after.nodes == 0 or after_dividend(c, date, x[0]) <= 0.0)):
        correct_plain(c, date, after, lattice, work)
    elif after.nodes == 0 or date.event == 1:
        for layer in range(1 + c.knock_in):
            correct_layer(c, date, after, lattice, work, layer == 1)
