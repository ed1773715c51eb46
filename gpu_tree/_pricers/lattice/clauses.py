"""Questions about a run of clauses. A clause's *edges* are the levels of its guard, and where it `meets` a right."""

import math
from typing import NamedTuple

from gpu_tree._core.interpolate import interval_holding
from gpu_tree._core.portable import Floats, Real, Records, inlined, portable
from gpu_tree._pricers.lattice.records import Moment
from gpu_tree._products.records import END, HOLDER, ISSUER, NOBODY, PackedClause


class Run(NamedTuple):
    """Some of a chunk's clauses, in the order in which they act. Backward induction takes them in reverse."""

    first: int
    end: int


@inlined
def windows_of(moment: Moment) -> Run:
    return Run(moment.first_window, moment.end_window)


@inlined
def holds(clause: PackedClause, x: Real) -> bool:
    return (x >= clause.above) & (x <= clause.below)


@inlined
def is_guarded(clause: PackedClause) -> bool:
    return clause.above > -math.inf or clause.below < math.inf


@inlined
def is_forced(clause: PackedClause) -> bool:
    """Whether it acts as soon as its guard holds."""
    return clause.by == NOBODY and clause.intensity == 0.0


@inlined
def is_final_right(clause: PackedClause) -> bool:
    return clause.by != NOBODY and clause.then == END


@inlined
def sign_of(clause: PackedClause) -> float:
    """A party acts where this times what it does to the value is above 0."""
    return -1.0 if clause.by == ISSUER else 1.0


@inlined
def accrued(clause: PackedClause, time: float) -> float:
    return clause.accrual * (time - clause.start)


@inlined
def may_meet(right: PackedClause, call: PackedClause) -> bool:
    """Whether the holder and the issuer can both end one state, for amounts that are the same at just one spot."""
    both_end = right.by == HOLDER and call.by == ISSUER and right.then == END and call.then == END
    return both_end and right.state == call.state and right.shares != call.shares


@inlined
def meeting_level(right: PackedClause, call: PackedClause, time: float) -> float:
    return (call.cash + accrued(call, time) - right.cash - accrued(right, time)) / (right.shares - call.shares)


@inlined
def nearer(edge: float, x: float, nearest: float) -> float:
    return edge if x < edge < nearest else nearest


@portable
def next_edge(clauses: Records[PackedClause], run: Run, x: float, forced_only: bool) -> float:
    """The lowest above `x`, or inf. A clause that comes at random makes no kink, and so has none."""
    edge = math.inf
    for k in range(run.first, run.end):
        clause = clauses[k]
        if clause.intensity == 0.0 and (clause.by == NOBODY or not forced_only):
            edge = nearer(clause.below, x, nearer(clause.above, x, nearer(clause.meets, x, edge)))
    return edge


@portable
def has_edges_of(clauses: Records[PackedClause], run: Run, other: Run) -> bool:
    """Whether each of the other run's edges is one of this run's."""
    wanted, edge = next_edge(clauses, other, -math.inf, False), -math.inf
    while wanted < math.inf:
        while edge < wanted:
            edge = next_edge(clauses, run, edge, False)
        if edge != wanted:
            return False
        wanted = next_edge(clauses, other, wanted, False)
    return True


@portable
def has_right(clauses: Records[PackedClause], run: Run, state: int, holders_only: bool) -> bool:
    """In this state, or in any if it is -1."""
    for k in range(run.first, run.end):
        clause = clauses[k]
        if (clause.by == HOLDER or (clause.by == ISSUER and not holders_only)) and (state < 0 or clause.state == state):
            return True
    return False


@inlined
def nodes_within(clause: PackedClause, x: Floats, count: int) -> Run:
    """Those of some rising spots at which its guard holds, and perhaps one more at each end."""
    first = interval_holding(x, count, clause.above) if clause.above > x[0] else 0
    while first > 0 and x[first - 1] >= clause.above:  # A dividend can take many to one spot.
        first -= 1
    return Run(first, interval_holding(x, count, clause.below) + 2 if clause.below < x[count - 1] else count)
