"""Sort a contract's clauses by time: what acts at each moment, and which windows are open in between."""

import math
from typing import NamedTuple

from gpu_tree._core.portable import Ints, Record, Records, inlined, portable
from gpu_tree._market.periods import SAME_TIME
from gpu_tree._pricers.lattice.clauses import holds, is_forced, is_guarded, may_meet, meeting_level
from gpu_tree._pricers.lattice.records import Case, Moment
from gpu_tree._products.records import BEFORE_DIVIDEND, DURING, END, HOLDER, ISSUER, PackedClause

# Windows are sorted by their state's depth, and then by their place, which is less than this.
PLACES = 1 << 32


class Used(Record):
    """How much of each table is wanted. What does not fit is only counted."""

    clauses: int
    moments: int
    cash: int
    segments: int


class Sorting(NamedTuple):
    written: Records[PackedClause]  # the contract's
    windows: Ints  # those of them that are open,
    picked: Ints  # and those that make the next run
    clauses: Records[PackedClause]  # the chunk's
    moments: Records[Moment]
    used: Used


@inlined
def sort_key(clause: PackedClause, by_depth: bool) -> int:
    return clause.place + (PLACES * clause.depth if by_depth else 0)


@portable
def sort_picked(s: Sorting, count: int, by_depth: bool) -> None:
    """By insertion, since they are nearly in order."""
    for k in range(1, count):
        number, at = s.picked[k], k
        while at > 0 and sort_key(s.written[s.picked[at - 1]], by_depth) > sort_key(s.written[number], by_depth):
            s.picked[at], at = s.picked[at - 1], at - 1
        s.picked[at] = number


@inlined
def emit(s: Sorting, number: int, folded: bool, meets: float) -> None:
    if s.used.clauses < len(s.clauses):
        s.clauses[s.used.clauses] = s.written[number]
        s.clauses[s.used.clauses].number, s.clauses[s.used.clauses].folded = number, folded
        s.clauses[s.used.clauses].meets = meets
    s.used.clauses += 1


@inlined
def can_fold(clause: PackedClause) -> bool:
    """Whether what it gives is known before the steps are taken, and is the same at each."""
    return clause.then == END and clause.accrual == 0.0 and clause.by != ISSUER


@portable
def emit_windows(s: Sorting, open_count: int, moment: Moment) -> None:
    """A state's windows are folded into its steps only if all of them can be. One that comes at random stands alone."""
    count = 0
    for k in range(open_count):
        if s.written[s.windows[k]].state < moment.states:
            s.picked[count], count = s.windows[k], count + 1
    sort_picked(s, count, True)
    moment.first_window, moment.has_floor, moment.has_forced, moment.lockstep = s.used.clauses, 0, 0, 0
    moment.intensity, moment.push = 0.0, 0.0
    for k in range(count):
        clause = s.written[s.picked[k]]
        folded, meets, rights, guarded = can_fold(clause), math.inf, 0, False
        for j in range(count if clause.intensity == 0.0 else 0):
            other = s.written[s.picked[j]]
            folded = folded and (other.state != clause.state or can_fold(other))
            if other.state == clause.state and other.by == HOLDER:
                rights, guarded = rights + 1, guarded or is_guarded(other)
            if may_meet(other, clause):
                level = meeting_level(other, clause, max(clause.start, 0.0))
                meets = level if holds(other, level) and holds(clause, level) else meets
        # A floor that jumped from one right to another would be taken for a smooth one.
        folded = folded and not (guarded and rights > 1)
        emit(s, s.picked[k], folded, meets)
        moment.has_floor |= folded and clause.by == HOLDER
        moment.has_forced |= is_forced(clause)
        moment.lockstep |= not folded
        moment.intensity += clause.intensity
        moment.push = max(moment.push, clause.intensity * clause.drop)
    moment.end_window = s.used.clauses


@portable
def emit_dated(s: Sorting, open_count: int, begin: int, end: int, states: int, moment: Moment) -> None:
    """Those from `begin` to `end` start at this moment, and their windows are open already."""
    count = 0
    for k in range(open_count):
        if s.written[s.windows[k]].intensity == 0.0 and s.written[s.windows[k]].state < states:
            s.picked[count], count = s.windows[k], count + 1
    moment.first_early = s.used.clauses
    for number in range(begin, end):
        if s.written[number].timing == BEFORE_DIVIDEND:
            emit(s, number, False, math.inf)
        elif s.written[number].timing != DURING and s.written[number].state < states:
            s.picked[count], count = number, count + 1
    sort_picked(s, count, False)
    # The values just after this moment allow for the windows that stay open, unless something acts after those.
    while count > 0 and s.written[s.picked[count - 1]].end > moment.time + SAME_TIME:
        count -= 1
    moment.end_early, moment.first_dated = s.used.clauses, s.used.clauses
    for k in range(count):
        emit(s, s.picked[k], False, math.inf)
    moment.end_dated = s.used.clauses


@portable
def list_moments(c: Case, s: Sorting) -> None:
    """From today, which is left out, to maturity. States must be numbered in the order in which they can be reached."""
    c.first_moment, c.moments, c.states = s.used.moments, 0, 1
    moment, begun, open_count, changed = s.moments[len(s.moments) - 1], 0, 0, True  # The last is spare.
    moment.time = 0.0
    while True:
        first = begun
        while begun < c.clauses and s.written[begun].start < moment.time + SAME_TIME:
            if s.written[begun].timing == DURING:
                s.windows[open_count], open_count, changed = begun, open_count + 1, True
            if s.written[begun].then >= c.states:
                c.states, changed = s.written[begun].then + 1, True
            begun += 1
        if moment.time > 0.0:
            emit_dated(s, open_count, first, begun, c.states, moment)
            s.moments[min(s.used.moments, len(s.moments) - 1)] = moment
            s.used.moments, c.moments = s.used.moments + 1, c.moments + 1
        if moment.time == c.maturity:
            return
        following, kept = s.written[begun].start if begun < c.clauses else math.inf, 0
        for k in range(open_count):
            if s.written[s.windows[k]].end > moment.time + SAME_TIME:
                s.windows[kept], kept = s.windows[k], kept + 1
                following = min(following, s.written[s.windows[k]].end)
        moment.time, moment.states = c.maturity if following > c.maturity - SAME_TIME else following, c.states
        if changed or kept < open_count:
            emit_windows(s, kept, moment)
        open_count, changed = kept, False
