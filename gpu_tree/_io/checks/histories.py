"""A table of dividends is often a history, which says nothing of those not yet declared."""

from typing import Any

import numpy as np

from gpu_tree._core.portable import Floats
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.parse.spelling import SECONDS_A_YEAR


def _span(payments: Any) -> tuple[float, float]:
    """The second ex-date, and when the next would be due, in seconds since 1970."""
    dates = [time[:10] for time, _ in payments if isinstance(time, str)]
    if len(set(dates)) < 2 or len(dates) < len(payments):
        return np.nan, np.nan
    seconds = np.unique(np.array(dates, "datetime64[D]")).astype("datetime64[s]").astype(float)
    gaps = np.sort(np.diff(seconds))
    return seconds[1], seconds[-1] + gaps[len(gaps) // 2]


def refuse_short_histories(inputs: Inputs, maturity: Floats) -> None:
    """A market's dividends are a history if two or more are past. Any other list is taken to be whole."""
    codes, cells = inputs.distinct("dividends")
    given = set(np.broadcast_to(codes, inputs.count)[inputs.from_market["dividends"]].tolist())
    spans = np.array([_span(cell if code in given else ()) for code, cell in enumerate(cells)])
    if np.isnan(spans).all() or "valuation_date" not in inputs.columns:
        return
    now, (second, due) = inputs.dates("valuation_date")[0], spans[codes].T
    short = (
        inputs.from_market["dividends"] & (second <= now) & (now + maturity * SECONDS_A_YEAR >= due) & (maturity > 0)
    )
    inputs.refuse(
        short,
        "dividends",
        lambda paid: (
            f"That history ends on {max(paid)[0][:10]}, and the next dividend would be due before the option "
            "ends. Add your estimates to the table. If no more will be paid, drop the past ones."
        ),
    )
