"""A call, a put or a digital as clauses, with its exercise, its barriers and any penalty."""

import math
from typing import NamedTuple

from gpu_tree._core.portable import Records, inlined, portable
from gpu_tree._market.periods import SAME_TIME, Period
from gpu_tree._products.kinds import AMERICAN, ASSET, BERMUDAN_TODAY, LOCKED_OUT, VANILLA
from gpu_tree._products.records import BEFORE_DIVIDEND, DURING, END, HOLDER, ISSUER, NOBODY, ON, PackedClause, PackedRow
from gpu_tree._products.rules.dividends import pays

# At one moment the barriers come first, and then each party's choice.
BARRIER, EXERCISE, CANCELLATION, SETTLEMENT, REBATE = range(5)
# A row has at most so many clauses for each of its dates, and so many besides.
CLAUSES_A_DATE, OTHER_CLAUSES = 3, 8


class When(NamedTuple):
    timing: int
    start: float
    end: float


@inlined
def add(clauses: Records[PackedClause], at: int, when: When, place: int, state: int, by: int) -> PackedClause:
    """One that ends the contract, at any spot, and pays nothing."""
    clause = clauses[at]
    clause.timing, clause.start, clause.end, clause.place = when.timing, when.start, when.end, place
    clause.state, clause.then, clause.depth, clause.by = state, END, state, by
    clause.above, clause.below, clause.cash, clause.shares = -math.inf, math.inf, 0.0, 0.0
    clause.accrual, clause.intensity, clause.drop = 0.0, 0.0, 0.0
    return clause


@inlined
def in_the_money(c: PackedRow, clause: PackedClause, side: float) -> None:
    clause.above, clause.below = (c.strike, math.inf) if side > 0.0 else (-math.inf, c.strike)


@portable
def add_payoff(c: PackedRow, clauses: Records[PackedClause], at: int, when: When, chosen: bool) -> int:
    """A call or a put needs no guard, since its holder never chooses to lose. So its strike is only an amount."""
    by = HOLDER if chosen or c.payout == VANILLA else NOBODY
    clause = add(clauses, at, when, EXERCISE if chosen else SETTLEMENT, c.knock_in, by)
    if c.payout == VANILLA:
        clause.cash, clause.shares = -c.side * c.strike, c.side
    else:
        in_the_money(c, clause, c.side)
        clause.cash, clause.shares = (0.0, 1.0) if c.payout == ASSET else (1.0, 0.0)
    return at + 1


@portable
def add_barriers(c: PackedRow, clauses: Records[PackedClause], at: int, when: When) -> int:
    """A knock-in waits in state 0, and is the plain option in state 1."""
    for upper in range(2):
        if abs(c.upper_barrier if upper == 1 else c.lower_barrier) < math.inf:
            clause = add(clauses, at, when, BARRIER, 0, NOBODY)
            clause.above, clause.below = (c.upper_barrier, math.inf) if upper == 1 else (-math.inf, c.lower_barrier)
            clause.then, clause.cash = (1, 0.0) if c.knock_in == 1 else (END, c.rebate)
            at += 1
    return at


@portable
def add_cancellation(c: PackedRow, clauses: Records[PackedClause], at: int, when: When) -> int:
    """The writer of a game pays the penalty, and in the money the payoff too."""
    for inside in range(2):
        clause = add(clauses, at + inside, when, CANCELLATION, 0, ISSUER)
        in_the_money(c, clause, c.side if inside == 1 else -c.side)
        clause.cash, clause.shares = c.penalty - inside * c.side * c.strike, inside * c.side
    return at + 2


@portable
def write_option(c: PackedRow, periods: Records[Period], clauses: Records[PackedClause]) -> int:
    """Returns the count of clauses. A barrier's window is left to `rewriting.windows`."""
    life, count = When(DURING, 0.0, c.maturity), 0
    if c.dated == 0:
        count = add_barriers(c, clauses, count, life)
    if c.exercise == AMERICAN:
        count = add_payoff(c, clauses, count, life, True)
    if c.exercise == BERMUDAN_TODAY:
        count = add_payoff(c, clauses, count, When(ON, 0.0, 0.0), True)
    if c.penalty < math.inf:
        count = add_cancellation(c, clauses, count, life)
    k, locked = c.schedule, c.exercise == LOCKED_OUT
    while periods[k].time < c.maturity + SAME_TIME:
        period, last = periods[k], periods[k].time > c.maturity - SAME_TIME
        time = c.maturity if last else period.time
        if c.dated == 1 and period.watch == 1:
            count = add_barriers(c, clauses, count, When(ON, time, time))
        if period.exercise == 1 and (pays(period) or not last):
            count = add_payoff(c, clauses, count, When(BEFORE_DIVIDEND if pays(period) else ON, time, time), True)
        if locked and periods[k + 1].unlocked == 1:
            count, locked = add_payoff(c, clauses, count, When(DURING, time, c.maturity), True), False
        k += 1
    maturity = When(ON, c.maturity, c.maturity)
    if c.payout != VANILLA or not (c.exercise == AMERICAN or (c.exercise == LOCKED_OUT and not locked)):
        count = add_payoff(c, clauses, count, maturity, False)
    if c.knock_in == 1 and c.rebate != 0.0:
        add(clauses, count, maturity, REBATE, 0, NOBODY).cash = c.rebate
        count += 1
    return count
