"""The `barrier_start` and `barrier_end` columns."""

import math

import numpy as np

from gpu_tree._core.portable import Floats
from gpu_tree._io.checks.dynamics import Fields
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.checks.periods import distinct_rows, has_barrier, years_of_listing
from gpu_tree._io.parse.closing import Closing
from gpu_tree._io.parse.spelling import is_empty
from gpu_tree._io.parse.terms import READERS
from gpu_tree._market.periods import SAME_TIME
from gpu_tree._products.kinds import IN_A_WINDOW


def _years(inputs: Inputs, name: str, otherwise: float) -> Floats:
    read, spelling = READERS["time"], inputs.spelling_of(name)
    codes, times = inputs.each(name, lambda cell: None if is_empty(cell) else read(spelling, cell), None)
    dated = np.array([time is not None and time.has_dates for time in times])[codes]
    clock, lead = inputs.dates("valuation_date") if dated.any() else (np.zeros(1),) * 2
    inputs.refuse(dated & np.isnan(clock), name, "Dates need a valuation_date. Add one, or write years.")
    keys, key_of_row = distinct_rows([codes, np.nan_to_num(clock), np.nan_to_num(lead, nan=math.inf)])
    closing = inputs.spelling.closing or Closing()
    years = [
        otherwise
        if times[int(code)] is None
        else years_of_listing(times[int(code)], now, zone if zone < math.inf else math.nan, closing)[0]
        for code, now, zone in keys
    ]
    return np.array(years)[key_of_row]


def read_windows(inputs: Inputs, fields: Fields) -> None:
    """A window that covers the whole life is none. In a row with no barrier, the columns are the user's own."""
    for name in ("barrier_start", "barrier_end"):
        inputs.read_only_in(name, has_barrier(fields))
    start, end = _years(inputs, "barrier_start", 0.0), _years(inputs, "barrier_end", math.inf)
    maturity, barrier = fields["maturity"], has_barrier(fields)
    inputs.refuse(
        barrier & (start > np.maximum(end, 0.0)), "barrier_start", "That is after barrier_end. Give an earlier time."
    )
    inputs.refuse(
        barrier & (start > maturity + SAME_TIME), "barrier_start", "That is after maturity. Give an earlier time."
    )
    fields["barrier_start"] = start = np.where(barrier, np.maximum(start, 0.0), 0.0)
    fields["barrier_end"] = end = np.where(barrier & (end < maturity - SAME_TIME), end, math.inf)
    windowed = (start > 0.0) | (end < math.inf)
    fields["dated"] = np.where(windowed & (fields.get("dated", 0) == 0), IN_A_WINDOW, fields.get("dated", 0))
    if inputs.spelling.calendar:
        fix = "A barrier's window cannot be priced on a trading_calendar. Price that row apart."
        inputs.refuse(windowed, "barrier_start" if "barrier_start" in inputs.columns else "barrier_end", fix)
