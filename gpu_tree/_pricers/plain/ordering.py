"""A round's bookkeeping: which rows are left, and whose turn it is."""

from typing import Any, NamedTuple

import numpy as np

from gpu_tree._backends.cuda.files import kernel_file
from gpu_tree._backends.cuda.kernels import Module
from gpu_tree._core.portable import Floats, Ints
from gpu_tree._pricers.plain.state import NO_TURN

THREADS = 256


def _source() -> str:
    return f"constexpr int THREADS = {THREADS}, NO_TURN = {NO_TURN};\n" + kernel_file("order_rows.cu")


ORDERING = Module("order_rows", ("order_rows",), _source)


class Order(NamedTuple):
    pending: Ints  # the rows that want another lattice, with good neighbours together
    rows: Floats  # those of them that want the coarsest,
    level: int  # which is this: see `turn_for`
    bumped: int  # the first so many of them want bumped sweeps too
    widest: float  # of the pending rows' widths
    total_width: float


def order_by_arrays(backend: Any, pending: Ints, turns: Floats, widths: Floats) -> Order:
    pending = pending[turns[pending] < NO_TURN]
    if not len(pending):
        return Order(pending, widths[:0], 0, 0, 0.0, 0.0)
    turns, widths = turns[pending], widths[pending]
    summary = backend.xp.concatenate((turns.min()[None], widths.max()[None], widths.sum()[None]))
    first_turn, widest, total = backend.to_host(summary).tolist()
    level = int(first_turn) // 2
    bumped, unbumped = pending[turns == 2 * level], pending[turns == 2 * level + 1]
    rows = backend.xp.concatenate((bumped, unbumped)).astype(np.float64)
    return Order(pending, rows, level, len(bumped), widest, total)


def order_rows(backend: Any, pending: Ints, turns: Floats, widths: Floats) -> Order:
    """On CUDA it is one launch, and six numbers come back."""
    xp, count = backend.xp, len(pending)
    if backend.name != "cuda":
        return order_by_arrays(backend, pending, turns, widths)
    kept, rows, summary = xp.empty(count, np.int64), xp.empty(count, np.float64), xp.empty(6, np.float64)
    backend.kernels.launch(ORDERING, "order_rows", 1, THREADS, count, pending, turns, widths, kept, rows, summary)
    left, level, bumped, lattices, widest, total = backend.to_host(summary).tolist()
    return Order(kept[: int(left)], rows[: int(lattices)], int(level), int(bumped), widest, total)
