"""Cash dividends and Bermudan dates: from the slices just after one to the values just before it.

Each phase reads only what the one before wrote, so a GPU runs a phase's nodes at once.
"""

from gpu_tree._lattice.interpolate import polynomial
from gpu_tree._lattice.storage import NODE, SECOND_SPARE, SPARE, VALUE, column
from gpu_tree._lattice.terms import absorbed, kink_correction, knocked_out, past_barrier, payoff
from gpu_tree._lattice.timetable import value_at
from gpu_tree._models.tabulated import interval_holding
from gpu_tree._portable import Floats, inlined, portable, scratch
from gpu_tree._records import AMERICAN, Contract, Lattice, Stop

EVENT_PHASES = 3
DROP_NODES = 4


@inlined
def after_dividend(c: Contract, x: float, dividend: float) -> float:
    if absorbed(c, x) or x <= 0.0:
        return x
    return max(max(x - dividend, 0.0), c.absorb_lower)


@portable
def value_after_drop(c: Contract, lattice: Lattice, work: Floats, level: float, waiting: bool) -> float:
    """The option's value if the spot lands on `level`, short of a knock-out."""
    x, value = work[column(lattice, NODE) :], work[column(lattice, SPARE) :]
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
    return polynomial(x[first:], near, count, level)[0]


@portable
def held_through(c: Contract, lattice: Lattice, work: Floats, dividend: float, i: int) -> float:
    """The value at node i just before a dividend, for a holder who waits."""
    x = work[column(lattice, NODE) :]
    level = after_dividend(c, x[i], dividend)
    value = c.rebate
    if not knocked_out(c, level):
        value = value_after_drop(c, lattice, work, level, i >= lattice.nodes)
    if c.knock_in == 0 and c.lower_barrier > 0.0 and 0 < i < lattice.nodes - 1:
        # The value jumps where the drop just reaches the barrier. A node near there gets its share of each side.
        edge = c.lower_barrier + dividend
        other = i - 1 if edge < x[i] else i + 1
        share = 1.0 - (edge - x[i]) / (x[other] - x[i])
        if share > 0.0 and x[0] == c.lower_barrier:
            jump = work[column(lattice, SPARE)] - c.rebate
            value += 0.5 * share * share * (jump if knocked_out(c, level) else -jump)
    return value


@portable
def apply_event(c: Contract, lattice: Lattice, work: Floats, stop: Stop, phase: int, i: int) -> None:
    x = work[column(lattice, NODE) + i]
    held = work[column(lattice, SECOND_SPARE) :]
    if phase == 0:
        work[column(lattice, SPARE) + i] = value_at(lattice, work, stop, i) + payoff(c, x)
    elif phase == 1:
        value = work[column(lattice, SPARE) + i]
        if stop.dividend > 0.0 and not knocked_out(c, x):
            value = held_through(c, lattice, work, stop.dividend, i)
        held[i] = value - payoff(c, x)
    else:
        waiting = i >= lattice.nodes and not past_barrier(c, x)
        j = i if waiting else i % lattice.nodes
        value = held[j]
        if (c.exercise == AMERICAN or stop.exercise == 1) and not waiting and not knocked_out(c, x):
            value = max(value, 0.0)
            if 0 < j < lattice.nodes - 1:
                value += exercise_kink(c, work[column(lattice, NODE) :], held, j)
        work[column(lattice, VALUE) + i] = min(value, c.penalty)


@portable
def exercise_kink(c: Contract, x: Floats, held: Floats, i: int) -> float:
    """Smooth the kink where exercising starts to beat holding, out of the money excepted."""
    if max(payoff(c, x[i - 1]), payoff(c, x[i + 1])) == 0.0:
        return 0.0
    # On a barrier the value is fixed, and says nothing of a kink.
    before = held[i] if knocked_out(c, x[i - 1]) else held[i - 1]
    after = held[i] if knocked_out(c, x[i + 1]) else held[i + 1]
    return kink_correction(before, held[i], after, c.exercise == AMERICAN)
