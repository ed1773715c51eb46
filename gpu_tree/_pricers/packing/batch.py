"""A book, its schedules and its results as flat arrays of float64, for the pricers that take rows side by side."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpu_tree._core.portable import Floats, Table, inlined, tail
from gpu_tree._core.simd.named import Cells, Named
from gpu_tree._core.simd.rows import Lanes, filled, pick, place
from gpu_tree._market.periods import BLANK_SCHEDULE
from gpu_tree._pricers.packing.records import OPEN, QUANTITIES


class Batch(NamedTuple):
    inputs: Floats
    periods: Floats
    results: Floats
    state: Floats  # what a pricer keeps between its kernels
    rows: int
    quantities: int  # how many of QUANTITIES have room
    wanted: int  # a bit for each of those that must be right


@inlined
def wants(batch: Batch, quantity: int) -> bool:
    return (batch.wanted >> quantity) & 1 == 1


@inlined
def read_input(cells: Cells, field: int) -> Lanes:
    """The inputs start with each field's one value, if the rows share it. Then comes where its column starts, or 0."""
    start = cells.numbers[cells.stride + field]
    if start == 0.0:
        return filled(cells.start, cells.numbers[field])
    return pick(tail(cells.numbers, int(start)), cells.start)


class Inputs(Named, read=read_input):
    """A row's columns: see `Terms` and `MarketColumns`."""

    side: Lanes
    payout: Lanes
    exercise: Lanes
    strike: Lanes
    maturity: Lanes
    lower_barrier: Lanes
    upper_barrier: Lanes
    knock_in: Lanes
    rebate: Lanes
    spot: Lanes
    rate: Lanes
    dividend_yield: Lanes
    sigma: Lanes
    curved: Lanes
    in_escrow: Lanes
    model: Lanes
    parameter0: Lanes
    parameter1: Lanes
    schedule: Lanes
    last_rung: Lanes
    tol: Lanes
    greek_tol: Lanes  # the caller's own `tol`, where a search has tightened the price's
    quote: Lanes  # the price whose volatility is sought


class RowPeriod(Named):
    """One `Period` for each row."""

    time: Lanes
    rate: Lanes
    dividend_yield: Lanes
    variance: Lanes
    variance_slope: Lanes
    pace: Lanes
    coming: Lanes
    unlocked: Lanes
    event: Lanes
    share: Lanes
    cash: Lanes
    exercise: Lanes


class RowResult(Named):
    """Only the quantities that are wanted have room."""

    outcome: Lanes
    declined: Lanes  # why the row is given back: its place among the pricer's reasons, from 1
    rung: Lanes  # what to give the plain lattice as `last_rung`, when the market has moved a little
    error: Lanes
    price: Lanes
    delta: Lanes
    gamma: Lanes
    theta: Lanes
    vega: Lanes
    rho: Lanes
    vanna: Lanes
    volga: Lanes
    charm: Lanes


INPUT_FIELDS, PERIOD_WORDS = len(Inputs.FIELDS), len(RowPeriod.FIELDS)
EVERY_QUANTITY = (1 << len(QUANTITIES)) - 1
FIRST_QUANTITY = RowResult.FIELDS.index(QUANTITIES[0])


@inlined
def inputs_of(batch: Batch, row: Lanes) -> Inputs:
    return Inputs(Cells(tail(batch.inputs, 0), INPUT_FIELDS, row))


@inlined
def gather_inputs(entry: Lanes, batch: Batch, chosen: Floats, count: int, gathered: Floats) -> None:
    """A column of `count` for each field."""
    cells = Cells(tail(batch.inputs, 0), INPUT_FIELDS, pick(chosen, entry))
    for field in range(INPUT_FIELDS):
        place(tail(gathered, field * count), entry, read_input(cells, field))


@inlined
def result_of(batch: Batch, row: Lanes) -> RowResult:
    return RowResult(Cells(tail(batch.results, 0), batch.rows, row))


@inlined
def period_at(periods: Floats, number: Lanes) -> RowPeriod:
    return RowPeriod(Cells(tail(periods, 0), 1, number * PERIOD_WORDS))


def flat_periods(periods: Table) -> Floats:
    if len(periods) == 1:
        return _BLANK_PERIOD
    return np.column_stack([periods[name] for name in RowPeriod.FIELDS]).ravel()


_BLANK_PERIOD = np.array([BLANK_SCHEDULE[name][0] for name in RowPeriod.FIELDS], np.float64)


def make_batch(
    xp: Any, columns: Mapping[str, Any], periods: Floats, count: int, quantities: int, wanted: int = EVERY_QUANTITY
) -> Batch:
    """Each column is a number, or an array of `count` that `xp` can copy. One that is left out is 0."""
    header = [0.0] * (2 * INPUT_FIELDS)
    varying: list[Any] = []
    for field, name in enumerate(Inputs.FIELDS):
        values = columns.get(name, 0.0)
        if isinstance(values, float | int):
            header[field] = values
        else:
            header[INPUT_FIELDS + field] = 2 * INPUT_FIELDS + len(varying) * count
            varying.append(values)
    # Columns that are all on the host are put together there, and go to a device in one copy.
    library = np if all(isinstance(values, np.ndarray) for values in varying) else xp
    packed = library.empty(len(header) + len(varying) * count, np.float64)
    packed[: len(header)] = library.asarray(np.array(header, np.float64))
    for number, values in enumerate(varying):
        start = len(header) + number * count
        packed[start : start + count] = library.asarray(values) if isinstance(values, np.ndarray) else values
    inputs: Floats = xp.asarray(packed) if library is np else packed
    results: Floats = xp.empty((FIRST_QUANTITY + quantities) * count, np.float64)
    results[: 2 * count] = OPEN  # That is 0, so no row has been declined either.
    return Batch(inputs, periods, results, results, count, quantities, wanted % (1 << quantities))


def input_column(batch: Batch, columns: Mapping[str, Any], name: str) -> Floats:
    """One that was an array among the `columns` that the batch was made from."""
    earlier = Inputs.FIELDS[: Inputs.FIELDS.index(name)]
    number = sum(not isinstance(columns.get(other, 0.0), float | int) for other in earlier)
    return batch.inputs[2 * INPUT_FIELDS + number * batch.rows :][: batch.rows]
