"""The value of holding on through an event, at any spot: what the values just after it make of the dividend and
the barriers."""

from typing import NamedTuple

from gpu_tree._core.interpolate import interval_holding, polynomial
from gpu_tree._core.portable import SCRATCH_LENGTH, Floats, inlined, portable, scratch, tail
from gpu_tree._core.simd.team import blocks, each, load, store, where
from gpu_tree._market.periods import Period
from gpu_tree._models import Process
from gpu_tree._pricers.general.kinks import Jet
from gpu_tree._pricers.records import Contract, Lattice
from gpu_tree._pricers.rules.barriers import past_barrier
from gpu_tree._pricers.rules.dividends import after_dividend, pays
from gpu_tree._pricers.rules.payoff import payoff, payoff_slope
from gpu_tree._pricers.stepper.storage import (
    CONTINUATION,
    DIFFERENCES,
    DROPPED_NODE,
    NODE,
    PAYOFF,
    SCALED_NODE,
    padded,
    part,
)

STENCIL = SCRATCH_LENGTH
REBATE = -1
# Where a dividend leaves only this share of the spot, the nodes are so close that their curvature is mostly rounding.
NEXT_TO_NOTHING = 1e-4


class After(NamedTuple):
    """The values just after an event, laid out as `Lattice` describes. At maturity there are no nodes."""

    x: Floats
    value: Floats
    nodes: int
    layer: int
    lower_link: int
    upper_link: int
    kink: int
    process: Process  # the one that leads up to the event,
    exercisable: bool  # and whether the holder may exercise on the way


@inlined
def layer_after(c: Contract, date: Period, level: float, waiting: bool) -> int:
    """Where the option goes on from `level`, after the date: in layer 1 if it still waits, in 0, or as REBATE."""
    if past_barrier(c, level) and (c.dated == 0 or date.watch == 1):
        return 0 if c.knock_in == 1 else REBATE
    return 1 if waiting else 0


@inlined
def stencil(after: After, layer: int, cell: int, level: float) -> tuple[int, int]:
    """The first node and the count of a stencil that crosses no kink. Beyond a cut, it is a line."""
    low, high = 0, after.nodes - 1
    if layer == 1:
        low, high = max(after.lower_link, 0), after.upper_link if after.upper_link >= 0 else high
    elif after.kink >= 0:
        low, high = after.kink if cell >= after.kink else low, high if cell >= after.kink else after.kink
    count = min(STENCIL if after.x[low] <= level <= after.x[high] else 2, high - low + 1)
    return min(max(cell + 1 - (count >> 1), low), high - count + 1), count


@portable
def continuation_at(c: Contract, date: Period, after: After, x: float, waiting: bool) -> Jet:
    level = after_dividend(c, date, x)
    layer = layer_after(c, date, level, waiting)
    if layer == REBATE or (layer == 1 and after.nodes == 0):
        return c.rebate, 0.0, 0.0
    stretch = 1.0 if level == x else 1.0 - date.share if level > max(c.absorb_lower, 0.0) else 0.0
    if after.nodes == 0:
        return payoff(c, level), stretch * payoff_slope(c, level), 0.0
    first, count = stencil(after, layer, interval_holding(after.x, after.nodes, level), level)
    near = scratch()
    for k in range(count):
        near[k] = after.value[layer * after.layer + first + k]
    value, slope, curvature, _ = polynomial(tail(after.x, first), near, count, level)
    return value, slope * stretch, 0.0 if 0.0 < level < NEXT_TO_NOTHING * x else curvature * stretch * stretch


@inlined
def newton_terms(x: Floats, differences: Floats, stride: int, count: int, at: float) -> float:
    """A polynomial's rise from its first node, given its divided differences `stride` apart."""
    value = 0.0
    for back in range(2, count + 1):
        value = value * (at - x[count - back + 1]) + differences[(count - back) * stride]
    return value * (at - x[0])


@portable
def interpolate_layer(after: After, layer: int, levels: Floats, lattice: Lattice, work: Floats) -> None:
    """Put one layer's values at the `levels` in CONTINUATION, by the polynomials of `continuation_at`.

    All share one table of divided differences, which overwrites the weights.
    """
    values, continuation = (
        tail(after.value, layer * after.layer),
        tail(part(lattice, work, CONTINUATION), layer * lattice.layer),
    )
    differences, stride, middle = part(lattice, work, DIFFERENCES), lattice.stride, after.nodes >> 1
    scale, lower, x = 1.0 / (after.x[middle + 1] - after.x[middle]), values, part(lattice, work, SCALED_NODE)
    for i in blocks(padded(after.nodes)):  # In cells, no power of a very large or small price is formed.
        store(x, i, load(after.x, i) * scale)
    for order in range(1, STENCIL):
        higher = tail(differences, (order - 1) * stride)
        for i in blocks(padded(after.nodes)):
            store(higher, i, (load(lower, i + 1) - load(lower, i)) / (load(x, i + order) - load(x, i)))
        lower = higher
    cell, last, plain = 0, after.nodes - 1, layer == 0 and after.kink < 0
    for i in each(0, lattice.nodes):
        level = levels[i] * scale
        if not x[cell] <= level < x[cell + 1]:  # Mostly it is in the last node's cell, or the next.
            cell = (
                cell + 1
                if cell + 1 < last and x[cell + 1] <= level < x[cell + 2]
                else interval_holding(x, last + 1, level)
            )
        first = cell + 1 - (STENCIL >> 1)
        if plain and first >= 0 and first + STENCIL <= after.nodes:
            value = newton_terms(tail(x, first), tail(differences, first), stride, STENCIL, level)
        else:
            first, count = stencil(after, layer, cell, levels[i])
            value = newton_terms(tail(x, first), tail(differences, first), stride, count, level)
        continuation[i] = value + values[first]


@portable
def hold(c: Contract, date: Period, after: After, moved: bool, lattice: Lattice, work: Floats) -> None:
    """Fill CONTINUATION with `continuation_at` less the payoff, at every node. `moved` says that the nodes are new."""
    x, pay, continuation = part(lattice, work, NODE), part(lattice, work, PAYOFF), part(lattice, work, CONTINUATION)
    levels, source, offset = x, after.value, lattice.layer
    if pays(date):
        levels = part(lattice, work, DROPPED_NODE)
        for i in blocks(padded(lattice.nodes)):
            store(levels, i, after_dividend(c, date, load(x, i)))
    if after.nodes > 0 and (moved or pays(date)):
        source = continuation
        for layer in range(1 + c.knock_in):
            interpolate_layer(after, layer, levels, lattice, work)
    watched, at_maturity = c.dated == 0 or date.watch == 1, after.nodes == 0
    lower, upper, rebate, knocks_out = c.lower_barrier, c.upper_barrier, c.rebate, c.knock_in == 0
    for i in blocks(padded(lattice.nodes)):
        level, intrinsic = load(levels, i), load(pay, i)
        hit = ((level <= lower) | (level >= upper)) & watched
        plain = payoff(c, level) if at_maturity else load(source, i)
        if not knocks_out:
            store(
                continuation,
                offset + i,
                where(hit, plain, where(at_maturity, rebate, load(source, offset + i))) - intrinsic,
            )
        store(continuation, i, where(hit & knocks_out, rebate, plain) - intrinsic)
