"""Write down one mesh, by walking its group's time grid as the general lattice does, but taking no steps."""

import math
from typing import NamedTuple

from gpu_tree._core.portable import Floats, Real, inlined, portable, tail
from gpu_tree._pricers.accuracy.extrapolation import ROUNDING_DRIFT
from gpu_tree._pricers.general.continuation import After
from gpu_tree._pricers.general.rollback import is_indifferent, new_nodes, save_nodes, set_up_segment
from gpu_tree._pricers.general.stages import longest, tables_of
from gpu_tree._pricers.general.weights import SMOOTH_WITHIN
from gpu_tree._pricers.mesh import layout
from gpu_tree._pricers.mesh.layout import Head, Stretch, write_head, write_stretch
from gpu_tree._pricers.mesh.sources import Crossing, write_date
from gpu_tree._pricers.process import process
from gpu_tree._pricers.records import OPEN, Chunk, Contract, Lattice
from gpu_tree._pricers.rules.barriers import knocked_out
from gpu_tree._pricers.rules.dividends import pays
from gpu_tree._pricers.rules.payoff import size
from gpu_tree._pricers.stepper.storage import CONTINUATION, DOWN, NODE, OLD_NODE, STAY, UP, part

# In float32 a very short step changes a value by less than its last bit. Steps are compensated once that could cost
# this share of `tol`, on a time value as large as the spot.
MOST_DRIFT = 0.5


class Pages(NamedTuple):
    """Where a mesh is written."""

    mesh: Floats
    table: Floats
    used: int  # the table's words that other meshes have


@inlined
def most_words(segments: Real, width: Real) -> Real:
    """Of the table, for one mesh."""
    return segments * (width * (layout.NODE_WORDS + layout.SOURCE_WORDS) + layout.MOST_LEVELS * layout.LEVEL_WORDS)


@portable
def write_nodes(c: Contract, lattice: Lattice, work: Floats, table: Floats) -> None:
    x, last, per_unit = part(lattice, work, NODE), lattice.nodes - 1, 1.0 / size(c)
    downs, stays, ups = part(lattice, work, DOWN), part(lattice, work, STAY), part(lattice, work, UP)
    for layer in range(1 + c.knock_in):
        for i in range(lattice.nodes):
            node, alive = tail(table, (layer * lattice.nodes + i) * layout.NODE_WORDS), 1.0 - knocked_out(c, x[i])
            down, up = alive * downs[i] * (i > 0), alive * ups[i] * (i < last)
            decay, moving = 1.0 - down - up - alive * stays[i], down + up
            loss = decay * x[i] + down * (x[i] - x[max(i - 1, 0)]) - up * (x[min(i + 1, last)] - x[i])
            node[layout.SPOT], node[layout.LOSS] = x[i] * per_unit, loss * per_unit
            node[layout.DOWN], node[layout.UP], node[layout.DECAY] = down, up, decay
            smooth = abs(up - down) < SMOOTH_WITHIN * moving
            node[layout.MOVING] = moving if smooth else layout.NO_PARABOLA
            node[layout.SCALE] = 1.0 / ((2.0 - moving) * (2.0 - moving)) if smooth else 0.0


@portable
def build_mesh(chunk: Chunk, f: int, work: Floats, pages: Pages, window: Floats) -> int:
    """Of a group whose sweep has begun. `window` gets the nodes that are read. Returns the table's words in use."""
    c, group, lattice, tables = longest(chunk, f), chunk.groups[f], chunk.lattices[f], tables_of(chunk)
    x, old_x, layers = part(lattice, work, NODE), part(lattice, work, OLD_NODE), 1 + c.knock_in
    used, weights, sources, levels, widest, last_kind = pages.used, -1, -1, 0, 0, -1
    for number in range(lattice.plan.segments):
        lattice.segment = number
        segment = chunk.segments[group.first_segment + number]
        date, moves, free = chunk.dates[segment.date], segment.cell > 0.0, segment.exercisable == 1
        happens = moves or segment.date > 0
        # Dates that only look at the barriers, or allow exercise, are all alike while the nodes stay.
        kind = -1 if moves or pays(date) else date.watch + 2 * date.exercise + 4 * date.unlocked + 8 * free
        if happens and (kind < 0 or kind != last_kind):
            p = process(c, tables.table, math.sqrt(segment.variance), segment.carry, segment.row)
            for i in range(lattice.nodes):
                old_x[i] = x[i]
            after = After(old_x, old_x, lattice.nodes, 0, lattice.lower_link, lattice.upper_link, -1, p, free)
            if moves:
                new_nodes(c, tables.table, segment, lattice, work)
            crossing, spare = Crossing(c, date, after, x, lattice, size(c)), part(lattice, work, CONTINUATION)
            sources, levels, last_kind = used, write_date(crossing, spare, tail(pages.table, used)), kind
            used += layers * lattice.nodes * layout.SOURCE_WORDS + levels * layout.LEVEL_WORDS
        if set_up_segment(c, group, tables, lattice, work):
            write_nodes(c, lattice, work, tail(pages.table, used))
            weights, used = used, used + layers * lattice.nodes * layout.NODE_WORDS
        if lattice.outcome != OPEN:
            return pages.used
        compensated = chunk.settings[0].rounding * ROUNDING_DRIFT * lattice.total_steps > MOST_DRIFT * c.tol
        if compensated:  # The estimate of the rounding counts them as one step.
            lattice.total_steps -= lattice.steps - 1
        stretch = Stretch(
            lattice.nodes,
            layers,
            lattice.steps,
            int(compensated),
            weights,
            layout.BOUND if not free else layout.INDIFFERENT if is_indifferent(c, segment) else layout.ACTING,
            int(knocked_out(c, x[0])),
            int(knocked_out(c, x[lattice.nodes - 1])),
            lattice.lower_link + 1,
            lattice.upper_link + 1,
            sources if happens else -1,
            levels,
            int(number == 0 or pays(date) or date.exercise == 1),
        )
        write_stretch(pages.mesh, number, stretch)
        widest = max(widest, layers * lattice.nodes)
    save_nodes(group, lattice, work, window)
    first_kept = 1 + c.knock_in * lattice.nodes + lattice.first_kept
    write_head(pages.mesh, Head(lattice.plan.segments, c.side, c.rebate / size(c), first_kept, lattice.kept, widest))
    return used
