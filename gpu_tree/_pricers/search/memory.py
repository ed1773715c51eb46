"""What a live book's searches remember, so that a row whose quote has moved a little needs no coarse prices."""

import numpy as np

from gpu_tree._backends.cpu import run_on_arrays
from gpu_tree._core.portable import Floats, Ints, Table, inlined, tail
from gpu_tree._core.simd.named import Cells
from gpu_tree._core.simd.rows import Lanes
from gpu_tree._pricers.search.driver import Quotes
from gpu_tree._pricers.search.steps import FOUND, Quote, pose_finely

# Vega changes by no more than about twice a row's drift, as a share. Past this drift the slope is found afresh.
MOST_DRIFT = 0.1
FEATURES = ("log_time_value", "score", "log_black", "log_root_time")
# `ratio` is the last sigma over Black's. The others are from when the slope was found.
RECORD = np.dtype([(name, float) for name in ("ratio", "slope", "doubt", *FEATURES)])


def blank_memory(count: int) -> Table:
    return np.full(count, np.nan, RECORD)


def _features(quotes: Quotes) -> dict[str, Floats]:
    time_value, black, root_time = map(quotes.column, ("time_value", "black", "root_time"))
    score = np.where(quotes.column("forward_value") > 0.0, 1.0, -1.0) * quotes.column("distance") / (black * root_time)
    return dict(zip(FEATURES, (np.log(time_value), score, np.log(black), np.log(root_time)), strict=True))


@inlined
def _skip_coarse_passes(row: Lanes, quotes: Floats, rows: int, tol: float) -> None:
    quote = Quote(Cells(tail(quotes, 0), rows, row))
    pose_finely(quote, quote.slope > 0.0, tol)


def recall(memory: Table, rows: Ints, quotes: Quotes, tol: float) -> None:
    """Start these rows' search where the last one ended. Those that have drifted too far are forgotten."""
    last = memory[rows]
    drift = sum(np.abs(values - last[name]) for name, values in _features(quotes).items())
    near = drift < MOST_DRIFT
    quotes.column("sigma")[near] *= last["ratio"][near]
    quotes.column("slope")[near] = last["slope"][near]
    quotes.column("doubt")[near] = (last["doubt"] + 2.0 * drift)[near]
    run_on_arrays(np, _skip_coarse_passes, len(rows), quotes.table.reshape(-1), len(rows), tol)
    memory["slope"][rows[~near]] = np.nan


def remember(memory: Table, rows: Ints, quotes: Quotes) -> None:
    fresh = np.isnan(memory["slope"][rows])
    for name, values in (_features(quotes) | {name: quotes.column(name) for name in ("slope", "doubt")}).items():
        memory[name][rows[fresh]] = values[fresh]
    memory["ratio"][rows] = quotes.column("sigma") / quotes.column("black")
    memory["score"][rows[quotes.column("phase") != FOUND]] = np.nan
