"""Write down a date as sums over nodes, which are the same for every strike. `general.events` does it for one."""

from typing import NamedTuple

from gpu_tree._core.interpolate import interval_holding, polynomial
from gpu_tree._core.portable import Floats, inlined, portable, scratch, tail
from gpu_tree._market.periods import Period
from gpu_tree._pricers.general.continuation import NEXT_TO_NOTHING, REBATE, After, layer_after, stencil
from gpu_tree._pricers.general.events import NUDGE, next_level
from gpu_tree._pricers.general.kinks import Span, correct_break
from gpu_tree._pricers.mesh.layout import (
    CONSTANT,
    FIRST,
    FREE,
    JOINED,
    LEVEL,
    LEVEL_WORDS,
    MOST_LEVELS,
    RESPONSES,
    SIDE_WORDS,
    SIDES,
    SOURCE_WORDS,
    STENCIL,
    TARGET,
    WEIGHTS,
)
from gpu_tree._pricers.records import Contract, Lattice
from gpu_tree._pricers.rules.barriers import is_wall, knocked_out, past_barrier
from gpu_tree._pricers.rules.dividends import after_dividend, before_dividend, pays
from gpu_tree._pricers.rules.exercise import may_exercise


class Crossing(NamedTuple):
    """A date, with the nodes on each side of it."""

    c: Contract
    date: Period
    after: After  # only its nodes are used
    x: Floats  # just before it
    lattice: Lattice
    unit: float


@inlined
def write_weights(x: Floats, count: int, at: float, weights: Floats) -> None:
    """Lagrange's."""
    for k in range(count):
        above, below, scale = 1.0, 1.0, 1.0 / (x[1] - x[0])
        for other in range(count):
            if other != k:
                above, below = above * (at - x[other]) * scale, below * (x[k] - x[other]) * scale
        weights[k] = above / below


@portable
def write_slope_weights(x: Floats, count: int, at: float, stretch: float, weights: Floats) -> None:
    """And then those of the curvature. `stretch` is how far `at` moves for a unit of the spot before the date."""
    values = scratch()
    for k in range(count):
        for other in range(count):
            values[other] = 1.0 if other == k else 0.0
        _, slope, curvature, _ = polynomial(x, values, count, at)
        weights[k], weights[STENCIL + k] = slope * stretch, curvature * stretch * stretch


@portable
def write_source(crossing: Crossing, spot: float, lean: float, waiting: bool, words: int, source: Floats) -> None:
    """Of the value at a spot. If that is on a level, `lean` says which side it is taken from."""
    c, date, after = crossing.c, crossing.date, crossing.after
    for word in range(words):
        source[word] = 0.0
    inside, past = may_exercise(c, date, waiting)
    level, leaning = after_dividend(c, date, spot), after_dividend(c, date, spot + lean)
    layer = layer_after(c, date, leaning, waiting)
    source[FREE], source[JOINED] = past if past_barrier(c, spot + lean) else inside, 1.0
    if layer == REBATE or (layer == 1 and after.nodes == 0):
        source[CONSTANT] = c.rebate / crossing.unit
    elif after.nodes == 0:
        source[WEIGHTS] = 1.0
    else:
        first, count = stencil(after, layer, interval_holding(after.x, after.nodes, leaning), level)
        source[FIRST] = 1 + layer * after.nodes + first
        if count == STENCIL:  # With a constant count the loops are unrolled.
            write_weights(tail(after.x, first), STENCIL, level, tail(source, WEIGHTS))
        else:
            write_weights(tail(after.x, first), count, level, tail(source, WEIGHTS))
        if words == SIDE_WORDS and leaning > max(c.absorb_lower, NEXT_TO_NOTHING * spot if pays(date) else -1e300):
            stretch = crossing.unit * (1.0 if leaning == spot + lean else 1.0 - date.share)
            write_slope_weights(tail(after.x, first), count, level, stretch, tail(source, WEIGHTS + STENCIL))


@inlined
def ends_of(lattice: Lattice, waiting: bool) -> tuple[int, int]:
    first = max(lattice.lower_link, 0) if waiting else 0
    return first, lattice.upper_link if waiting and lattice.upper_link >= 0 else lattice.nodes - 1


@portable
def write_node_source(crossing: Crossing, node: int, waiting: bool, words: int, source: Floats) -> None:
    """A node on a level counts as on its left. One on a barrier that is always watched has been hit."""
    c, x, lattice = crossing.c, crossing.x, crossing.lattice
    first, last = ends_of(lattice, waiting)
    hit = waiting and (node <= lattice.lower_link or (lattice.upper_link >= 0 and node >= last))
    lean = -NUDGE * (x[node] - x[node - 1]) if first < node < last else 0.0
    write_source(crossing, x[node], lean, waiting and not hit, words, source)
    if knocked_out(c, x[node]):
        for word in range(words):
            source[word] = 0.0
        source[CONSTANT], source[FREE] = c.rebate / crossing.unit, crossing.after.exercisable


@portable
def write_level(crossing: Crossing, level: float, waiting: bool, spare: Floats, record: Floats) -> None:
    c, x, lattice, after = crossing.c, crossing.x, crossing.lattice, crossing.after
    first, last = ends_of(lattice, waiting)
    cell = min(max(interval_holding(x, lattice.nodes, level), first), last - 1)
    cell += cell < last - 1 and x[cell + 1] - level < NUDGE * (x[cell + 1] - x[cell])
    nudge, target = NUDGE * (x[cell + 1] - x[cell]), min(max(cell - 1, first), last - 3)
    for side in range(2):
        source, end = tail(record, SIDES + side * SIDE_WORDS), first if side == 0 else last
        if level == x[end]:
            write_node_source(crossing, end, waiting, SIDE_WORDS, source)
            source[JOINED] = 0.0
        else:
            write_source(crossing, level, (2 * side - 1) * nudge, waiting, SIDE_WORDS, source)
    record[LEVEL], record[TARGET] = level / crossing.unit, 1 + waiting * lattice.nodes + target
    bounded = not waiting and after.exercisable and x[first] < level < x[last]
    bounded = bounded and (after.nodes > 0 or c.dated == 1)
    per_unit = 1.0 / crossing.unit
    for order in range(3):
        for k in range(4):
            spare[target + k] = 0.0
        jump = (1.0 * (order == 0), per_unit * (order == 1), per_unit * per_unit * (order == 2))
        correct_break(after.process, Span(x, spare, first, last, False), cell, level, jump, bounded)
        for k in range(4):
            record[RESPONSES + 4 * order + k] = spare[target + k]


@inlined
def is_a_break(c: Contract, date: Period, level: float) -> bool:
    """The mesh's own strike is no row's."""
    for_barriers = c.dated == 0 or date.watch == 1
    for k in range(3):
        own = c.lower_barrier if k == 0 else c.upper_barrier if k == 1 else max(c.absorb_lower, 0.0)
        if (level == own or level == before_dividend(date, own)) and (for_barriers if k < 2 else pays(date)):
            return True
    return False


@portable
def write_date(crossing: Crossing, spare: Floats, table: Floats) -> int:
    """Each node's source, and then each level. Returns the count of levels."""
    c, x, nodes = crossing.c, crossing.x, crossing.lattice.nodes
    layers, levels = 1 + c.knock_in, 0
    for layer in range(layers):
        for node in range(nodes):
            write_node_source(
                crossing, node, layer == 1, SOURCE_WORDS, tail(table, (layer * nodes + node) * SOURCE_WORDS)
            )
    for layer in range(layers if crossing.after.nodes == 0 or crossing.date.event == 1 else 0):
        first, last = ends_of(crossing.lattice, layer == 1)
        level, sources = x[first], tail(table, layer * nodes * SOURCE_WORDS)
        while last - first >= 3 and levels < MOST_LEVELS:
            at_an_end = level == x[first] or level == x[last]
            if is_wall(c, level) if at_an_end else is_a_break(c, crossing.date, level):
                record = tail(table, layers * nodes * SOURCE_WORDS + levels * LEVEL_WORDS)
                write_level(crossing, level, layer == 1, spare, record)
                levels += 1
                if not at_an_end:
                    sources[(interval_holding(x, nodes, level) + 1) * SOURCE_WORDS + JOINED] = 0.0
            if level == x[last]:
                break
            level = next_level(c, crossing.date, level, x[last])
    return levels
