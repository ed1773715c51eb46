"""Walk a contract along one path of the spot, on which nobody uses a right and nothing comes at random."""

import math
from typing import NamedTuple

from gpu_tree._core.portable import Floats, Ints, Records, compiled, inlined, portable
from gpu_tree._market.periods import SAME_TIME
from gpu_tree._products.records import DURING, END, NOBODY, PackedClause

# A path's time stands for a clause's if it is this near, in years. That is half a minute.
NEAR = 1e-6
# The log has these for each clause that acts.
TIME, SPOT, PLACE, STATE, PAID, LOG_WORDS = range(6)


class Path(NamedTuple):
    """Each spot holds from its time until the next."""

    times: Floats
    spots: Floats
    points: int
    until: float  # clauses up to this time act
    dated_until: float  # and for those with dates, up to this


class Walk(NamedTuple):
    state: int
    paid: float
    acts: int  # how many clauses have


@inlined
def applies(clause: PackedClause, state: int, spot: float) -> bool:
    return clause.state == state and clause.above <= spot <= clause.below


@portable
def next_to_act(clauses: Records[PackedClause], due: Ints, count: int, after: int, state: int, spot: float) -> int:
    """The first of those that are due and apply, after a place in the list; or -1."""
    found = -1
    for k in range(count):
        clause = clauses[due[k]]
        if clause.place > after and applies(clause, state, spot) and (found < 0 or clause.place < clauses[found].place):
            found = due[k]
    return found


@portable
def act(
    clauses: Records[PackedClause], due: Ints, count: int, time: float, spot: float, walk: Walk, log: Floats
) -> Walk:
    """Those that are due at one moment, in the order of their list. The log takes what it has room for."""
    after = -1
    while walk.state != END:
        k = next_to_act(clauses, due, count, after, walk.state, spot)
        if k < 0:
            break
        clause = clauses[k]
        paid, after = clause.cash + clause.accrual * (time - clause.start) + clause.shares * spot, clause.place
        if walk.acts < len(log):
            line = log[walk.acts]
            line[TIME], line[SPOT], line[PLACE], line[STATE], line[PAID] = time, spot, clause.place, clause.then, paid
        walk = Walk(clause.then, walk.paid + paid, walk.acts + 1)
    return walk


@portable
def walk_path(
    clauses: Records[PackedClause], first: int, end: int, state: int, path: Path, due: Ints, log: Floats
) -> Walk:
    """`due` has room for all of the clauses. Windows stay in it while they are open."""
    walk, time, k, point, count = Walk(state, 0.0, 0), path.times[0], first, 0, 0
    while walk.state != END and time <= path.until:
        while point + 1 < path.points and path.times[point + 1] <= time + NEAR:
            point += 1
        while k < end and clauses[k].start < time + SAME_TIME:
            clause = clauses[k]
            must = clause.by == NOBODY and clause.intensity == 0.0 and clause.end > time - SAME_TIME
            if must and (clause.timing == DURING or time <= path.dated_until):
                due[count], count = k, count + 1
            k += 1
        walk, following, kept = act(clauses, due, count, time, path.spots[point], walk, log), math.inf, 0
        for j in range(count):
            if clauses[due[j]].end > time + SAME_TIME:
                due[kept], kept, following = due[j], kept + 1, min(following, clauses[due[j]].end)
        # A state that was entered too late in the list for a window meets that window at once afterwards.
        acts, count = -1, kept
        while acts < walk.acts:
            acts, walk = walk.acts, act(clauses, due, count, time, path.spots[point], walk, log)
        following = min(following, clauses[k].start) if k < end else following
        next_point = path.times[point + 1] if point + 1 < path.points else math.inf
        time = next_point if next_point < following - NEAR else following
    return walk


@compiled
def trace_path(clauses: Records[PackedClause], path: Path, due: Ints, log: Floats) -> int:
    """From state 0. Returns how many clauses acted."""
    return walk_path(clauses, 0, len(clauses), 0, path, due, log).acts
