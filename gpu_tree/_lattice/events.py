"""Cash dividends and Bermudan dates: from the slices just after one to the values just before it.

Each phase reads only what the one before wrote, so a GPU runs a phase's nodes at once.
"""

from gpu_tree._lattice.interpolate import polynomial
from gpu_tree._lattice.storage import NODE, SECOND_SPARE, SPARE, VALUE, column, part
from gpu_tree._lattice.terms import absorbed, kink_correction, knocked_out, past_barrier, payoff
from gpu_tree._lattice.timetable import value_at
from gpu_tree._models.tabulated import interval_holding
from gpu_tree._portable import Floats, inlined, portable, scratch, tail
from gpu_tree._records import AMERICAN, Contract, Lattice, Stop

EVENT_PHASES = 3
DROP_NODES = 4
# A dividend within this share of the maturity falls on it, where the value after it is known exactly.
AT_MATURITY = 1e-10


@inlined
def after_dividend(c: Contract, x: float, dividend: float) -> float:
    if absorbed(c, x) or x <= 0.0:
        return x
    return max(max(x - dividend, 0.0), c.absorb_lower)


@portable
def value_after_drop(c: Contract, lattice: Lattice, work: Floats, level: float, waiting: bool) -> float:
    """The option's value if the spot lands on `level`, short of a knock-out."""
    x, value = part(lattice, work, NODE), part(lattice, work, SPARE)
    low, high, layer = 0, lattice.nodes - 1, 0
    if waiting and not past_barrier(c, level):
        low, layer = max(lattice.lower_link, 0), lattice.nodes
        high = lattice.upper_link if lattice.upper_link >= 0 else high
    if level < x[low]:  # Below the cut, the time value is taken to be the cut's.
        return value[layer + low] + (0.0 if layer > 0 else payoff(c, level) - payoff(c, x[low]))
    count = min(DROP_NODES, high - low + 1)
    first = min(max(interval_holding(x, lattice.nodes, level) - 1, low), high - count + 1)
    near = scratch()
    for k in range(count):
        near[k] = value[layer + first + k]
    return polynomial(tail(x, first), near, count, level)[0]


@portable
def held_through(c: Contract, lattice: Lattice, work: Floats, stop: Stop, i: int) -> float:
    """The value at node i just before a dividend, for a holder who waits."""
    x, waiting = part(lattice, work, NODE), i >= lattice.nodes
    level, inner = after_dividend(c, x[i], stop.dividend), 0 < i % lattice.nodes < lattice.nodes - 1
    at_maturity = stop.time < AT_MATURITY * lattice.horizon
    value = c.rebate
    if not at_maturity and not knocked_out(c, level):
        value = value_after_drop(c, lattice, work, level, waiting)
    elif at_maturity and not knocked_out(c, level) and (past_barrier(c, level) or not waiting):
        value, kink = payoff(c, level), c.strike + stop.dividend
        if inner:
            value += kink_correction(
                c.side * (x[i - 1] - kink), c.side * (x[i] - kink), c.side * (x[i + 1] - kink), False
            )
    # The value jumps where the drop just reaches the barrier. A node near there gets its share of each side.
    edge, may_act = c.lower_barrier + stop.dividend, c.exercise == AMERICAN or stop.exercise == 1
    if inner and c.lower_barrier > 0.0 and x[i - 1] < edge < x[i + 1] and (waiting or c.knock_in == 0):
        below, above = c.rebate, c.rebate
        if at_maturity:
            below = payoff(c, c.lower_barrier) if waiting else below
            above = above if waiting else payoff(c, c.lower_barrier)
        elif x[0] == c.lower_barrier and not waiting:
            above = work[column(lattice, SPARE)]
        if may_act and not waiting:
            value, below, above = max(value, payoff(c, x[i])), max(below, payoff(c, edge)), max(above, payoff(c, edge))
        share = 1.0 - (edge - x[i]) / (x[i - 1 if edge < x[i] else i + 1] - x[i])
        value += 0.5 * share * share * (above - below if x[i] <= edge else below - above)
    return value


@portable
def apply_event(c: Contract, lattice: Lattice, work: Floats, stop: Stop, phase: int, i: int) -> None:
    x = work[column(lattice, NODE) + i]
    held = part(lattice, work, SECOND_SPARE)
    if phase == 0:
        work[column(lattice, SPARE) + i] = value_at(lattice, work, stop, i) + payoff(c, x)
    elif phase == 1:
        value = work[column(lattice, SPARE) + i]
        if stop.dividend > 0.0 and not knocked_out(c, x):
            value = held_through(c, lattice, work, stop, i)
        held[i] = value - payoff(c, x)
    else:
        waiting = i >= lattice.nodes and not past_barrier(c, x)
        j = i if waiting else i % lattice.nodes
        value = held[j]
        if (c.exercise == AMERICAN or stop.exercise == 1) and not waiting and not knocked_out(c, x):
            value = max(value, 0.0)
            if 0 < j < lattice.nodes - 1:
                value += exercise_kink(c, part(lattice, work, NODE), held, j, stop.dividend)
        work[column(lattice, VALUE) + i] = min(value, c.penalty)


@portable
def exercise_kink(c: Contract, x: Floats, held: Floats, i: int, dividend: float) -> float:
    """Smooth the kink where exercising starts to beat holding. There is none out of the money, or at a jump."""
    jumps = c.knock_in == 0 and x[max(i - 2, 0)] - dividend <= c.lower_barrier
    if max(payoff(c, x[i - 1]), payoff(c, x[i + 1])) == 0.0 or jumps:
        return 0.0
    # On a barrier the value is fixed, and says nothing of a kink.
    after = held[i] if knocked_out(c, x[i + 1]) else held[i + 1]
    return kink_correction(held[i - 1], held[i], after, c.exercise == AMERICAN)
