"""Clauses that come at random. Each adds to the discount, to what a step pays and, if the spot drops, to the drift."""

import math

from gpu_tree._core.portable import Floats, Real, Records, inlined, portable
from gpu_tree._core.simd.rows import where
from gpu_tree._core.simd.team import blocks, load, places, store
from gpu_tree._models.motion import step_growth
from gpu_tree._pricers.lattice.clauses import accrued, holds, is_guarded
from gpu_tree._pricers.lattice.records import Lattice, Moment
from gpu_tree._pricers.lattice.storage import (
    BAND,
    COST,
    DOWN,
    DRIFT,
    FLOOR,
    NODE,
    OWN_DRIFT,
    SHARE,
    SOURCE,
    STAY,
    UP,
    VALUE,
    part,
    part_of,
)
from gpu_tree._products.records import END, PackedClause

# A step lasts at most this share of the mean wait for an event.
LONGEST_STEP = 0.25
# Until the costs are set, these two columns hold each node's intensity, and what its events pay a year.
INTENSITY, PAID = BAND, COST


@inlined
def share_above(level: float, left: Real, here: Real, right: Real) -> Real:
    """Of the tent that rises from 0 at a node's neighbours."""
    under, over = min(max(level - left, 0.0), here - left), min(max(right - level, 0.0), right - here)
    return (here - left - under * under / (here - left) + over * over / (right - here)) / (right - left)


@portable
def find_tent_shares(clause: PackedClause, lattice: Lattice, work: Floats) -> None:
    """Fill SHARE with how much of each node lies within the guard."""
    x, shares, last = part(lattice, work, NODE), part(lattice, work, SHARE), lattice.nodes - 1
    for i in blocks(lattice.width):
        left, here, right = load(x, i - 1), load(x, i), load(x, i + 1)
        share = where(holds(clause, here), 1.0, 0.0)
        if is_guarded(clause):
            inside = share_above(clause.above, left, here, right) - share_above(clause.below, left, here, right)
            share = where((places(i) > 0.0) & (places(i) < last), inside, share)
        store(shares, i, share)


@inlined
def share_at(lattice: Lattice, work: Floats, i: int) -> float:
    """A tent smears a level by a sixth of a squared cell, which a second difference takes back."""
    shares, inner = part(lattice, work, SHARE), (places(i) > 0.0) & (places(i) < lattice.nodes - 1)
    here = load(shares, i)
    return here - where(inner, load(shares, i - 1) - 2.0 * here + load(shares, i + 1), 0.0) * (1.0 / 12.0)


@portable
def add_up_events(clauses: Records[PackedClause], moment: Moment, state: int, lattice: Lattice, work: Floats) -> None:
    """The shared drift has the moment's `push` in it, which this state may not have at every node."""
    x, mu = part(lattice, work, NODE), part(lattice, work, OWN_DRIFT)
    intensity, paid = part_of(lattice, work, state, INTENSITY), part_of(lattice, work, state, PAID)
    for i in blocks(lattice.width):
        store(mu, i, load(part(lattice, work, DRIFT), i) - moment.push * load(x, i))
        store(intensity, i, 0.0)
        store(paid, i, 0.0)
    for k in range(moment.first_window, moment.end_window):
        clause = clauses[k]
        if clause.state == state and clause.intensity > 0.0:
            find_tent_shares(clause, lattice, work)
            for i in blocks(lattice.width):
                rate, spot = clause.intensity * share_at(lattice, work, i), load(x, i)
                store(mu, i, load(mu, i) + rate * clause.drop * spot)
                store(intensity, i, load(intensity, i) + rate)
                store(paid, i, load(paid, i) + rate * (clause.cash + clause.shares * (1.0 - clause.drop) * spot))


@portable
def allow_for_events(lattice: Lattice, work: Floats, state: int) -> None:
    """Shrink the weights by the chance of an event in a step, and fill SOURCE by the trapezium rule."""
    down, stay, up = (
        part_of(lattice, work, state, DOWN),
        part_of(lattice, work, state, STAY),
        part_of(lattice, work, state, UP),
    )
    paid, last = part_of(lattice, work, state, PAID), lattice.nodes - 1
    for i in blocks(lattice.width):
        exponent = load(part_of(lattice, work, state, INTENSITY), i) * lattice.step
        growth = step_growth(-exponent)
        kept, inside = 1.0 - exponent * growth, places(i) <= last
        falling, staying, rising = kept * load(down, i), kept * load(stay, i), kept * load(up, i)
        later = staying * load(paid, i) + where(places(i) > 0.0, falling * load(paid, i - 1), 0.0)
        later += where(places(i) < last, rising * load(paid, i + 1), 0.0)
        # With these shares of the step, a constant that is paid at once keeps its value exactly.
        source = (load(paid, i) + later) * lattice.step * growth / (1.0 + kept)
        store(part_of(lattice, work, state, SOURCE), i, where(inside, source, 0.0))
        store(down, i, where(inside, falling, 0.0))
        store(stay, i, where(inside, staying, 0.0))
        store(up, i, where(inside, rising, 0.0))


@portable
def pay_moving_part(clause: PackedClause, time: float, has_floor: bool, lattice: Lattice, work: Floats) -> None:
    """After a step that ends at `time`, add what SOURCE cannot know of an event: its accrual and the next state."""
    own, then = part_of(lattice, work, clause.state, VALUE), max(clause.then, 0)
    chance = -math.expm1(-clause.intensity * lattice.step)
    find_tent_shares(clause, lattice, work)
    for i in blocks(lattice.width):
        amount = accrued(clause, time + 0.5 * lattice.step)
        if clause.then != END:
            amount += load(part_of(lattice, work, then, VALUE), i)
            if has_floor:
                amount += load(part_of(lattice, work, then, FLOOR), i)
        store(
            own, i, where(places(i) < lattice.nodes, load(own, i) + chance * share_at(lattice, work, i) * amount, 0.0)
        )
