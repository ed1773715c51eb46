"""Describe a run of groups for the stages."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_tree._core.portable import Floats, Ints, Records, Table, compiled
from gpu_tree._market.periods import SAME_TIME, Period
from gpu_tree._models import ESCROWED
from gpu_tree._pricers.general.escrow import pieces_for
from gpu_tree._pricers.general.time_grid import segments_for
from gpu_tree._pricers.records import Chunk, Contract, Estimate, Group, Lattice, Packed, Reading, Result, Row, Segment


@compiled
def describe_groups(
    contracts: Records[Contract],
    dates: Records[Period],
    starts: Ints,
    groups: Records[Group],
    rows: Records[Row],
    maturities: Floats,
) -> int:
    """Fill in the last three, and return the room that the time grids need."""
    count, room = 0, 0
    for f in range(len(groups)):
        group, first = groups[f], starts[f] - starts[0]
        c = contracts[first]
        group.first_row, group.rows, group.first_maturity = first, starts[f + 1] - starts[f], count
        group.spot_low, group.spot_high, group.shortest = c.spot, c.spot, c.maturity
        for r in range(first, first + group.rows):
            if r == first or contracts[r].maturity != contracts[r - 1].maturity:
                maturities[count] = contracts[r].maturity
                count += 1
            rows[r].group, rows[r].maturity = f, count - 1 - group.first_maturity
            group.spot_low = min(group.spot_low, contracts[r].spot)
            group.spot_high = max(group.spot_high, contracts[r].spot)
        k, events = c.schedule, 0
        while dates[k].time <= c.maturity - SAME_TIME:
            k, events = k + 1, events + dates[k].event
        group.maturities, group.first_segment = count - group.first_maturity, room
        group.room = segments_for(k - c.schedule + 1, events)
        if c.model == ESCROWED:
            group.room += pieces_for(c, dates, group.spot_low)
        room += group.room
    return room


def make_chunk(
    book: Packed, order: Ints | None, starts: Ints, settings: Table, zeros: Callable[[int, Any], Any] = np.zeros
) -> Chunk:
    """With no `order`, the contracts are in order already. `zeros` makes the arrays that only the stages use."""
    own: Any = (
        book.contracts[starts[0] : starts[-1]] if order is None else book.contracts.take(order[starts[0] : starts[-1]])
    )
    count, quantities = len(own), int(settings["quantities"][0])
    groups, rows, maturities = np.empty(len(starts) - 1, Group.dtype), np.empty(count, Row.dtype), np.empty(count)
    room = describe_groups(own, book.dates, starts, groups, rows, maturities)
    arrays: tuple[Any, ...] = (
        *(own, book.dates, book.table, settings, groups, rows, maturities),
        zeros(room, Segment.dtype),
        zeros(len(groups), Lattice.dtype),
        zeros(count, Reading.dtype),
        zeros(count * quantities, Estimate.dtype),
        zeros(count, Result.dtype),
        zeros(max(count * (quantities - 1), 1), np.dtype(np.float64)),
        zeros(len(groups), np.dtype(np.int64)),
    )
    return Chunk(*arrays)
