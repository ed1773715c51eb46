"""Strikes that are given by their moneyness or their delta."""

from typing import Any

import numpy as np

from gpu_tree._analytics.strikes import REASONS, find_strikes
from gpu_tree._api.job import Answer, Job, price_checked, without_clauses
from gpu_tree._core.errors import InputError
from gpu_tree._core.portable import Floats
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.checks.problems import show
from gpu_tree._io.checks.products import written_rows
from gpu_tree._io.checks.stock import stock_rows
from gpu_tree._io.checks.timing import years_to_next_day
from gpu_tree._io.parse.spelling import Spelling, Unreadable
from gpu_tree._models import models_with
from gpu_tree._pricers.search.black import present_values
from gpu_tree._products.book import Book

# Each value lies between 0 and its limit.
LIMITS = {"moneyness": 1e3, "forward_moneyness": 1e3, "delta": 1.0}
# A median moneyness above this is in percent.
USUAL_MONEYNESS = 10.0


def read_levels(name: str, values: Any) -> Floats:
    """An axis of moneyness or of deltas."""
    example = (
        "its size as a decimal, such as 0.25 for either side" if name == "delta" else "a share, such as 0.9 or '90%'"
    )
    levels = []
    for value in values:
        try:
            levels.append(Spelling(decimal=".").number(value, percent=True))
        except Unreadable:
            levels.append(np.nan)
        if not 0.0 < levels[-1] < LIMITS[name]:
            raise InputError(f"{name} has {show(value)}. Write {example}.")
    bare = [level for level, value in zip(levels, values, strict=True) if "%" not in str(value)]
    if bare and np.median(bare) > USUAL_MONEYNESS:
        raise InputError(f"{name} looks like percent: its median is {np.median(bare):g}. Write {example}.")
    return np.array(levels, float)


def _by_forward(inputs: Inputs, book: Book, levels: Floats) -> Floats:
    model, values = book.market.model, present_values(book, least=0.0)
    future, lacking = models_with("future", model), np.zeros(inputs.count, bool)
    lacking[~inputs.problems.bad] = ~future & ~models_with("has_yield", model)
    inputs.refuse(lacking, "model", "That model's drift gives no forward. Use moneyness or strike.")
    strikes: Floats = levels * np.where(future, book.market.spot, values[:, 0] / values[:, 1])
    return strikes


def _by_delta(inputs: Inputs, job: Job, book: Book, sizes: Floats) -> Floats:
    """A delta that no strike has never stops the others."""
    rows = np.flatnonzero(~inputs.problems.bad)
    strikes, codes, _ = find_strikes(book, book.terms.side * sizes, job.options)
    for code in np.unique(codes[np.isnan(strikes)]):
        missed = np.isin(np.arange(inputs.count), rows[np.isnan(strikes) & (codes == code)])
        inputs.problems.add(
            missed, "delta", lambda row: sizes[rows.searchsorted(row)], f"{REASONS[code].capitalize()}.", stops=False
        )
    return strikes


def price_at_levels(inputs: Inputs, job: Job, name: str, levels: Floats) -> Answer:
    """`levels` has each row's moneyness or delta. The answer has the strikes too."""
    night = years_to_next_day(inputs) if job.early_exercise else None
    if (stock := stock_rows(inputs)) is not None:
        inputs.refuse(stock, "option_type", "A stock has no strike.")
    if name == "moneyness" and (written := written_rows(inputs)):
        inputs.refuse(written.without("strike"), "option_type", "That row has no strike. Leave out moneyness.")
    # The other two are checked at the money.
    strikes = np.broadcast_to(
        np.nan_to_num(inputs.quietly("spot")) * (levels if name == "moneyness" else 1.0), inputs.count
    ).copy()
    inputs.add_array("strike", strikes.copy())
    book = job.check(inputs)
    if name != "moneyness":
        book = without_clauses(inputs, job, book)
        rows = np.flatnonzero(~inputs.problems.bad)
        strikes[rows] = (
            _by_delta(inputs, job, book, levels[rows]) if name == "delta" else _by_forward(inputs, book, levels[rows])
        )
        if job.errors == "raise":
            inputs.problems.raise_if_any()
        book = book.take(~inputs.problems.bad[rows]).with_strikes(strikes[~inputs.problems.bad])
    strikes[inputs.problems.bad] = np.nan
    answer = price_checked(inputs, job, book, night)
    answer.numbers = {"strike": strikes} | answer.numbers
    return answer
