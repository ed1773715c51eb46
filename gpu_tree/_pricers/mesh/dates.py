"""Carry some strikes' values back over a date, or onto new nodes. See `layout` for what is read."""

from typing import NamedTuple

from gpu_tree._core.portable import inlined, portable
from gpu_tree._core.simd.rows import (
    Common,
    Narrow,
    Work,
    any_lane,
    column,
    common,
    get,
    larger,
    least,
    linked,
    multiply_add,
    nodes,
    put,
    slide,
    where,
    widen,
)
from gpu_tree._pricers.mesh.layout import (
    CONSTANT,
    FIRST,
    FREE,
    JOINED,
    LEVEL,
    LEVEL_WORDS,
    NODE_WORDS,
    RESPONSES,
    SIDE_WORDS,
    SIDES,
    SOURCE_WORDS,
    SPOT,
    STENCIL,
    TARGET,
    WEIGHTS,
    Stretch,
)
from gpu_tree._pricers.rules.corrections import corrections, differ

# A gain from exercise that is below this many roundoffs of the strike makes no kink.
NOISE = 8.0


class Strikes(NamedTuple):
    """Some rows on one mesh, and their columns of the work array."""

    strike: Narrow
    side: float
    roundoff: float
    table: Common
    values: Work  # the time value
    costs: Work  # of waiting a step
    money: Work  # what exercise would pay, were it forced
    later: Work  # the value just after a date; between dates the steps borrow it
    gains: Work  # of holding on through it, over the money


class Jet(NamedTuple):
    value: Narrow
    slope: Narrow
    curvature: Narrow


@inlined
def summed(rows: Strikes, source: int, order: int) -> Narrow:
    """Of the later values: `order` is 0 for the value, 1 for the slope and 2 for the curvature."""
    weights = source + WEIGHTS + order * STENCIL
    total = common(rows.table, weights) * linked(rows.later, rows.table, source + FIRST)
    for k in range(1, STENCIL):
        later = linked(column(rows.later, k), rows.table, source + FIRST)
        total = multiply_add(common(rows.table, weights + k), later, total)
    return total


@portable
def side_of(rows: Strikes, source: int, money: Narrow, at_maturity: bool) -> Jet:
    """The value on one side of a level."""
    pay, zero = larger(money, 0.0), 0.0 * money
    pay_slope = where(money > 0.0, rows.side * common(rows.table, source + JOINED), zero)
    if at_maturity:
        share = common(rows.table, source + WEIGHTS)
        holding = Jet(share * pay, share * pay_slope, zero)
    else:
        sloped = common(rows.table, source + JOINED)
        holding = Jet(summed(rows, source, 0), sloped * summed(rows, source, 1), sloped * summed(rows, source, 2))
    value = holding.value + common(rows.table, source + CONSTANT)
    stops = (common(rows.table, source + FREE) * money > 0.0) & (pay > value)
    return Jet(where(stops, pay, value), where(stops, pay_slope, holding.slope), where(stops, zero, holding.curvature))


@inlined
def correct_level(rows: Strikes, record: int, target: int, at_maturity: bool) -> None:
    money = rows.side * (common(rows.table, record + LEVEL) - rows.strike)
    left = side_of(rows, record + SIDES, money, at_maturity)
    right = side_of(rows, record + SIDES + SIDE_WORDS, money, at_maturity)
    for k in range(4):
        response = record + RESPONSES + k
        added = common(rows.table, response) * (right.value - left.value)
        added = multiply_add(common(rows.table, response + 4), right.slope - left.slope, added)
        added = multiply_add(common(rows.table, response + 8), right.curvature - left.curvature, added)
        put(rows.values, target + k, get(rows.values, target + k) + added)


@inlined
def correct_kinks(rows: Strikes, stretch: Stretch, layer: int, of_payoff: bool) -> None:
    """Where the payoff starts, or else where the holder starts to exercise."""
    gains, first = rows.money if of_payoff else rows.gains, 1 + layer * stretch.nodes
    noise = 0.0 * rows.strike if of_payoff else NOISE * rows.roundoff * abs(rows.strike)
    here, right = get(gains, first), get(gains, first + 1)
    for node in nodes(first + 1, first + stretch.nodes - 1):
        left, here, right = slide(gains, node, here, right)
        below, own, above = left + noise, here + noise, right + noise
        to_left, to_right = differ(below, own), differ(above, own)
        if any_lane(to_left | to_right):
            source = stretch.sources + (node - 1) * SOURCE_WORDS
            share = common(rows.table, source + (WEIGHTS if of_payoff else FREE))
            if not of_payoff:
                # Beside a level the gains jump, so the node beyond it says nothing of their bend.
                joins_left = common(rows.table, source + JOINED) + 0.0 * own > 0.0
                joins_right = common(rows.table, source + SOURCE_WORDS + JOINED) + 0.0 * own > 0.0
                below, above = where(joins_left, below, 2.0 * own - above), where(joins_right, above, 2.0 * own - below)
                to_left, to_right = to_left & joins_left, to_right & joins_right
            added = corrections(below, own, above, to_left, to_right, own <= 0.0)
            put(rows.values, node, multiply_add(share, added, get(rows.values, node)))


@portable
def cross_date(rows: Strikes, stretch: Stretch, later_nodes: int) -> None:
    """`later_nodes` is 0 at maturity."""
    table, end, at_maturity = rows.table, stretch.layers * stretch.nodes + 1, later_nodes == 0
    zero = 0.0 * rows.strike
    for node in nodes(1, later_nodes + 1):
        put(rows.later, node, get(rows.values, node) + larger(get(rows.money, node), 0.0))
    put(rows.later, 0, zero)
    for node in nodes(later_nodes + 1, later_nodes + STENCIL + 1):  # These are weighed by 0, which a NaN would survive.
        put(rows.later, node, zero)
    for node in nodes(1, end):
        source = stretch.sources + (node - 1) * SOURCE_WORDS
        money = rows.side * (common(table, stretch.weights + (node - 1) * NODE_WORDS + SPOT) - rows.strike)
        pay = larger(money, 0.0)
        value = common(table, source + WEIGHTS) * pay if at_maturity else summed(rows, source, 0)
        value = value + common(table, source + CONSTANT)
        put(rows.money, node, money)
        put(rows.gains, node, value - money)
        put(rows.values, node, where(common(table, source + FREE) * money > 0.0, larger(value - pay, 0.0), value - pay))
    for outside in range(2):
        put(rows.values, outside * end, zero)
        put(rows.money, outside * end, zero)
    for layer in range(stretch.layers * stretch.kinks):
        for of_payoff in range(1 + at_maturity):
            correct_kinks(rows, stretch, layer, of_payoff == 1)
    for level in range(stretch.levels):
        record = stretch.sources + (end - 1) * SOURCE_WORDS + level * LEVEL_WORDS
        correct_level(rows, record, least(widen(common(table, record + TARGET))), at_maturity)
