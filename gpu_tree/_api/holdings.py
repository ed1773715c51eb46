"""A frame of positions as a checked book: their sizes, and what only their own file says of the market."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpu_tree._analytics.contradictions import check_against_market
from gpu_tree._api.job import Job
from gpu_tree._core.errors import InputWarning, warn
from gpu_tree._core.portable import Floats, Mask
from gpu_tree._io.checks.dynamics import read_model
from gpu_tree._io.checks.holdings import STATEMENT, read_size, warn_of_uncounted
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.checks.market_values import place_of
from gpu_tree._io.checks.names import QUOTE_COLUMNS, SIZE_NAMES, lacking, plain
from gpu_tree._io.checks.quotes import Quotes, read_quotes
from gpu_tree._io.checks.stock import stock_rows
from gpu_tree._io.checks.timing import years_to_next_day
from gpu_tree._io.checks.underlyings import fill_in, find_underlyings
from gpu_tree._models import GBM, MODELS
from gpu_tree._products.book import Book

# What a row is checked with, while its own volatility is still to be found.
STAND_IN_SIGMA = 0.2


@dataclass
class Holdings:
    """The book has the rows that passed their checks. The arrays have a place for each row of the frame."""

    inputs: Inputs
    book: Book
    size: Floats
    implied: Mask  # the rows whose volatility is the one that their mark implies
    marks: Floats
    night: Floats


def _read_sizes(frame: pd.DataFrame, inputs: Inputs, job: Job) -> Floats:
    """How many units of each contract are held."""
    for name, spellings in (SIZE_NAMES if job.market else {"quantity": ("quantity",)}).items():
        place = place_of(frame, spellings)
        if (
            place is not None
            and name not in inputs.columns
            and (name == plain(frame.columns[place]) or frame.columns[place] not in job.keep)
        ):
            inputs.add_column(name, frame.iloc[:, place], frame.columns[place])
    warn_of_uncounted(frame.columns, inputs, job.keep)
    return np.broadcast_to(read_size(inputs), len(frame))


def _take_spots(frame: pd.DataFrame, inputs: Inputs, job: Job, stock: Mask) -> None:
    """A row with no spot takes the mark of its underlying's stock, or else the price that its statement gave."""
    codes, names = find_underlyings(inputs, frame) or (np.zeros(inputs.count, np.int64), [None])
    named = [name for code in np.flatnonzero(np.bincount(codes)) if (name := names[code])]
    assert job.market is not None
    sharing = [name for name in named if "spot" not in job.market.own.get(name, ())] * ("spot" in job.market.shared)
    if len(several := named if "spot" in job.constants else sharing * ("spot" in inputs.supplied)) > 1:
        warn(
            f"One spot was used for {len(several):,} underlyings ({', '.join(several[:5])}). Give each its own, in a "
            "spot column or in a market's table (--market).",
            InputWarning,
        )
    if not (empty := inputs.empty("spot")).any():
        return
    stated = frame.attrs.get(STATEMENT, {}).get("spots", {})
    spots = [stated.get(name) for name in names]
    marks = read_quotes(inputs).price
    for row in np.flatnonzero(stock & (marks > 0)):
        spots[codes[row]] = float(marks[row])
    known = np.array([spot is not None for spot in spots])[codes]
    if known.any():
        fill_in(inputs, "spot", empty & known, codes, spots)
    if "spot" in inputs.columns:
        mend = "Give its spot, in a spot column or in a market's table (--market)."
        inputs.problems.add(empty & ~known, "underlying", lambda row: names[codes[row]], mend)


def _take_date(frame: pd.DataFrame, inputs: Inputs, implied: Mask) -> None:
    if (day := frame.attrs.get(STATEMENT, {}).get("valuation_date")) is None:
        return
    if (empty := inputs.empty("valuation_date")).any():
        fill_in(inputs, "valuation_date", empty, np.zeros(inputs.count, np.int64), [day])
    clock = np.nan_to_num(inputs.dates("valuation_date")[0]).astype("datetime64[s]")
    advice = f"The marks are from {day}, so the volatilities that they imply are off. Use that day, or give sigma."
    inputs.doubt(implied & (clock.astype("datetime64[D]") != np.datetime64(day)), "valuation_date", advice)


def _lacking_sigma(inputs: Inputs) -> Mask:
    codes, models = inputs.each("model", read_model, GBM)
    return inputs.empty("sigma") & np.array([MODELS[model].has_sigma for model in models])[codes]


def read_holdings(frame: pd.DataFrame, job: Job) -> Holdings:
    """Only a job with a market looks at marks, and at what a statement gave."""
    job.counts_sizes = True
    if job.market is not None:
        job.unused = [name for name in job.unused if name not in QUOTE_COLUMNS]
    inputs, count = job.inputs(frame), len(frame)
    size = _read_sizes(frame, inputs, job)
    implied, night = np.zeros(count, bool), np.zeros((count, 2))
    blank = np.full(count, np.nan)
    quotes = Quotes(blank, blank, blank, np.zeros(count, bool))
    if job.market is not None and count:
        stock = np.zeros(count, bool) if (found := stock_rows(inputs)) is None else found
        implied = _lacking_sigma(inputs) & ~stock
        _take_spots(frame, inputs, job, stock)
        _take_date(frame, inputs, implied)
        night = years_to_next_day(inputs)
        if implied.any():
            quotes = read_quotes(inputs)
            mend = "Give a volatility, here or in the market, or else a market_price that implies one."
            inputs.problems.add(implied & np.isnan(quotes.price), "sigma", lambda _: None, mend)
            inputs.supplied |= {"sigma"} - inputs.columns.keys()
            fill_in(inputs, "sigma", implied, np.zeros(count, np.int64), [STAND_IN_SIGMA])
    for name in lacking(inputs.columns, False, False) if job.market is not None and not count else ():
        inputs.set_constant(name, None)  # An empty account needs no spot and no date.
    book = job.check(inputs)
    if len(rows := np.flatnonzero(implied & ~inputs.problems.bad)):
        check_against_market(inputs, book.take(implied[~inputs.problems.bad]), rows, quotes)
        inputs.problems.warn_of_suspicions()
    return Holdings(inputs, book, size, implied, quotes.price, night)
