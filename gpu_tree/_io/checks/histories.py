"""A table of dividends is often a history, which says nothing of those not yet declared."""

from typing import Any

import numpy as np

from gpu_tree._core.errors import InputWarning, warn
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.parse.spelling import SECONDS_A_YEAR
from gpu_tree._products.book import Book


def _span(payments: Any) -> tuple[float, float, float]:
    """The first and the last ex-date, and when the next would be due, in seconds since 1970."""
    dates = [time[:10] for time, _ in payments or () if isinstance(time, str)]
    if len(set(dates)) < 2 or len(dates) < len(payments):
        return np.nan, np.nan, np.nan
    seconds = np.unique(np.array(dates, "datetime64[D]")).astype("datetime64[s]").astype(float)
    gaps = np.sort(np.diff(seconds))
    return seconds[0], seconds[-1], seconds[-1] + gaps[len(gaps) // 2]


def warn_of_short_histories(inputs: Inputs, book: Book) -> None:
    """A market's dividends are a history if some are past. A list of only future ones is taken to be whole."""
    codes, cells = inputs.distinct("dividends")
    spans = np.array([_span(cell) for cell in cells])
    if np.isnan(spans).all() or "valuation_date" not in inputs.columns or not len(book):
        return
    rows = np.flatnonzero(~inputs.problems.bad)
    now = np.broadcast_to(inputs.dates("valuation_date")[0], inputs.count)[rows]
    first, last, due = spans[np.broadcast_to(codes, inputs.count)[rows]].T
    short = (first <= now) & (now + book.terms.maturity * SECONDS_A_YEAR >= due) & (book.terms.maturity > 0)
    if short.any():
        warn(
            f"The history of dividends ends on {np.datetime64(int(last[short][0]), 's').astype('datetime64[D]')}, "
            f"before the options do{inputs.problems.where(rows[short])}, so later dividends are missing. Add your "
            "estimates to the table. If none will be paid, drop the past ones.",
            InputWarning,
        )
