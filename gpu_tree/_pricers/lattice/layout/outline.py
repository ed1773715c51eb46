"""Read off a contract's clauses what its lattice must be ready for: walls, kinks, and boundaries that move."""

import math

from gpu_tree._core.portable import Floats, Records, inlined, portable
from gpu_tree._market.periods import SAME_TIME
from gpu_tree._models import domain
from gpu_tree._pricers.lattice.clauses import accrued, is_forced, is_guarded
from gpu_tree._pricers.lattice.records import Case
from gpu_tree._pricers.packing.process import process
from gpu_tree._products.records import DURING, END, HOLDER, ISSUER, PackedClause

# A mesh is laid out for a strike this share of the spot into the money.
JUST_IN_THE_MONEY = 1e-9
# A level that so many dates look at is nearly a wall.
DENSE_DATES = 30


@inlined
def is_absorbed(c: Case, x: float) -> bool:
    return x <= c.absorb_lower or x >= c.absorb_upper


@inlined
def is_past_a_wall(c: Case, x: float) -> bool:
    return x <= c.low_wall or x >= c.high_wall


@inlined
def ends_for_life(c: Case, clause: PackedClause) -> bool:
    whole = clause.timing == DURING and clause.start < SAME_TIME and clause.end > c.maturity - SAME_TIME
    return whole and is_forced(clause) and clause.then == END


@portable
def find_walls(c: Case, clauses: Records[PackedClause]) -> None:
    c.low_wall, c.high_wall = -math.inf, math.inf
    for k in range(c.clauses):
        clause, states = clauses[k], 0
        if clause.state > 0 or not ends_for_life(c, clause):
            continue
        for j in range(c.clauses):
            other = clauses[j]
            if other.state == states and ends_for_life(c, other):
                states += other.above == clause.above and other.below == clause.below
        if states >= c.states and clause.above == -math.inf:
            c.low_wall = max(c.low_wall, clause.below)
        if states >= c.states and clause.below == math.inf:
            c.high_wall = min(c.high_wall, clause.above)


@portable
def find_main_payoff(c: Case, clauses: Records[PackedClause]) -> None:
    c.strike, c.side, c.shares = 0.0, 1.0, 0.0
    for k in range(c.clauses):
        clause = clauses[k]
        chosen = clause.by == HOLDER and (clause.shares != 0.0 or is_guarded(clause))
        if chosen or (clause.timing != DURING and (clause.shares != 0.0 or is_guarded(clause))):
            c.shares = clause.shares
            if is_guarded(clause):
                c.strike, c.side = (clause.above, 1.0) if clause.above > -math.inf else (clause.below, -1.0)
            else:
                c.strike, c.side = -clause.cash / clause.shares, 1.0 if clause.shares > 0.0 else -1.0
            if chosen:
                return


@portable
def find_watched_levels(c: Case, clauses: Records[PackedClause], has_pins: bool) -> None:
    """The levels that dates look at most, by the count of Misra and Gries, if they are worth a node.

    One pin only shifts the nodes. A second changes their spacing, which is worth it only if dates are dense.
    """
    one, other, first, second = math.inf, math.inf, 0, 0
    for k in range(2 * c.clauses):
        clause = clauses[k >> 1]
        level = clause.above if k & 1 else clause.below
        if clause.timing == DURING or clause.state > 0 or abs(level) == math.inf or level == c.strike:
            continue
        if level == one or (first == 0 and level != other):
            one, first = level, first + 1
        elif level == other or second == 0:
            other, second = level, second + 1
        else:
            first, second = first - 1, second - 1
    c.dense_dates = max(first, second) >= DENSE_DATES
    c.watched = (one if first >= second else other) if c.dense_dates == 1 or not has_pins else math.inf
    c.also_watched = (other if first >= second else one) if min(first, second) >= DENSE_DATES else math.inf


@inlined
def may_cost_the_holder(clause: PackedClause, floor: float) -> bool:
    """`floor` is the lowest spot."""
    worst = max(clause.above, floor) if clause.shares > 0.0 else clause.below
    least = clause.cash + min(accrued(clause, clause.end), 0.0) + (clause.shares * worst if clause.shares else 0.0)
    return clause.by != HOLDER and least < 0.0


@portable
def is_never_negative(c: Case, clauses: Records[PackedClause], table: Floats) -> bool:
    floor = domain(process(c, table, c.sigma, 0.0, 0))[0]
    for k in range(c.clauses):
        if may_cost_the_holder(clauses[k], floor):
            return False
    return True


@inlined
def note_level(c: Case, level: float) -> None:
    if 0.0 < level < math.inf:
        c.lowest, c.highest = min(c.lowest, level), max(c.highest, level)


@portable
def outline(c: Case, clauses: Records[PackedClause], table: Floats) -> None:
    """Of a case that has its market and its moments."""
    find_walls(c, clauses)
    find_main_payoff(c, clauses)
    c.never_negative, shares = is_never_negative(c, clauses, table), 0.0
    c.has_boundary, c.has_issuer, c.lasting_kink, c.irregular = 0, 0, 0, 0
    c.lowest, c.highest, has_pins = math.inf, 0.0, False
    for k in range(c.clauses):
        clause = clauses[k]
        lasts = clause.timing == DURING
        c.has_boundary |= lasts and clause.by == HOLDER
        c.has_issuer |= lasts and clause.by == ISSUER
        c.lasting_kink |= lasts and (clause.by == ISSUER or (clause.by == HOLDER and is_guarded(clause)))
        has_pins = has_pins or (lasts and clause.intensity == 0.0 and (is_guarded(clause) or clause.by == ISSUER))
        is_wall = ends_for_life(c, clause) and (clause.below == c.low_wall or clause.above == c.high_wall)
        is_main = clause.by == HOLDER and clause.then == END and clause.accrual == 0.0 and not is_guarded(clause)
        is_main = is_main and clause.shares == c.shares != 0.0 and -clause.cash / clause.shares == c.strike
        c.irregular |= not (is_wall or is_main)
        shares += abs(clause.shares) if clause.then != END else 0.0
        note_level(c, clause.above)
        note_level(c, clause.below)
    find_watched_levels(c, clauses, has_pins)
    if c.mesh == 1:
        c.strike = c.spot - c.side * JUST_IN_THE_MONEY * abs(c.spot)
    note_level(c, c.strike)
    c.highest = max(c.highest, abs(c.strike))
    c.gearing = max(shares * abs(c.spot) / c.size, 1.0) if shares > 0.0 else 1.0
    bounded = max(c.low_wall, c.absorb_lower) > -math.inf or min(c.high_wall, c.absorb_upper) < math.inf
    c.plain = not (c.irregular == 1 or bounded)
