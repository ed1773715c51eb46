"""Describe a run of families for the stages."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_tree._core.portable import Floats, Ints, Records, Table, compiled
from gpu_tree._market.periods import SAME_TIME, Period
from gpu_tree._models import ESCROWED
from gpu_tree._pricers.general.escrow import pieces_for
from gpu_tree._pricers.general.time_grid import segments_for
from gpu_tree._pricers.records import Chunk, Contract, Estimate, Family, Lattice, Packed, Reading, Result, Row, Segment


@compiled
def describe_families(
    contracts: Records[Contract],
    dates: Records[Period],
    starts: Ints,
    families: Records[Family],
    rows: Records[Row],
    maturities: Floats,
) -> int:
    """Fill in the last three, and return the room that the time grids need."""
    count, room = 0, 0
    for f in range(len(families)):
        family, first = families[f], starts[f] - starts[0]
        c = contracts[first]
        family.first_row, family.rows, family.first_maturity = first, starts[f + 1] - starts[f], count
        family.spot_low, family.spot_high = c.spot, c.spot
        for r in range(first, first + family.rows):
            if r == first or contracts[r].maturity != contracts[r - 1].maturity:
                maturities[count] = contracts[r].maturity
                count += 1
            rows[r].family, rows[r].maturity = f, count - 1 - family.first_maturity
            family.spot_low = min(family.spot_low, contracts[r].spot)
            family.spot_high = max(family.spot_high, contracts[r].spot)
        k, events = c.schedule, 0
        while dates[k].time <= c.maturity - SAME_TIME:
            k, events = k + 1, events + dates[k].event
        family.maturities, family.first_segment = count - family.first_maturity, room
        family.room = segments_for(k - c.schedule + 1, events)
        if c.model == ESCROWED:
            family.room += pieces_for(c, dates, family.spot_low)
        room += family.room
    return room


def make_chunk(
    book: Packed, order: Ints | None, starts: Ints, settings: Table, zeros: Callable[[int, Any], Any] = np.zeros
) -> Chunk:
    """With no `order`, the contracts are in order already. `zeros` makes the arrays that only the stages use."""
    own: Any = (
        book.contracts[starts[0] : starts[-1]] if order is None else book.contracts.take(order[starts[0] : starts[-1]])
    )
    count, quantities = len(own), int(settings["quantities"][0])
    families, rows, maturities = np.empty(len(starts) - 1, Family.dtype), np.empty(count, Row.dtype), np.empty(count)
    room = describe_families(own, book.dates, starts, families, rows, maturities)
    arrays: tuple[Any, ...] = (
        *(own, book.dates, book.table, settings, families, rows, maturities),
        zeros(room, Segment.dtype),
        zeros(len(families), Lattice.dtype),
        zeros(count, Reading.dtype),
        zeros(count * quantities, Estimate.dtype),
        zeros(count, Result.dtype),
        zeros(max(count * (quantities - 1), 1), np.dtype(np.float64)),
        zeros(len(families), np.dtype(np.int64)),
    )
    return Chunk(*arrays)
