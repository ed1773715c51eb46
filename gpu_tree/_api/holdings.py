"""A frame of positions as a checked book: their sizes, and what only their own file says of the market."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpu_tree._api.job import Job
from gpu_tree._core.errors import InputError
from gpu_tree._core.portable import Floats, Mask
from gpu_tree._io.checks.dynamics import read_model
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.checks.market_values import place_of
from gpu_tree._io.checks.quotes import Quotes, read_quotes
from gpu_tree._io.checks.stock import stock_rows
from gpu_tree._io.checks.timing import years_to_next_day
from gpu_tree._io.checks.underlyings import Underlyings, fill_in, find_underlyings, names_in_use, refuse_underlyings
from gpu_tree._io.positions.sizes import read_size, with_directions
from gpu_tree._io.positions.statements import STATEMENT, names_of, unread_options
from gpu_tree._io.vendors.names import QUOTE_COLUMNS, SIZE_NAMES, lacking, resolve
from gpu_tree._io.vendors.roots import INDEX_OF_ROOT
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
    for name, spellings in SIZE_NAMES.items():
        place = place_of(frame, spellings)
        if place is not None and name not in inputs.columns and frame.columns[place] not in job.keep:
            inputs.add_column(name, frame.iloc[:, place], frame.columns[place])
    return np.broadcast_to(with_directions(read_size(inputs), frame, inputs, job.keep), len(frame))


def _take_spots(frame: pd.DataFrame, inputs: Inputs, job: Job, stock: Mask) -> None:
    """A row with no spot takes the mark of its underlying's stock, or else the price that its statement gave."""
    codes, names = find_underlyings(inputs, frame) or (np.zeros(inputs.count, np.int64), [None])
    named = names_in_use(codes, names)
    assert job.market is not None
    sharing = [name for name in named if "spot" not in job.market.own.get(job.market.known_as(name) or name, ())] * (
        "spot" in job.market.shared
    )
    if len(several := named if "spot" in job.constants else sharing * ("spot" in inputs.supplied)) > 1:
        raise InputError(
            f"One spot is given for {len(several):,} underlyings ({', '.join(several[:5])}). Give each its own, in a "
            "spot column or in a market's table (--market)."
        )
    if not (empty := inputs.empty("spot")).any():
        return
    stated = frame.attrs.get(STATEMENT, {}).get("spots", {})
    spots = [stated.get(name, stated.get(INDEX_OF_ROOT.get(name or ""))) for name in names]
    marks = read_quotes(inputs).price
    for row in np.flatnonzero(stock & (marks > 0)):
        spots[codes[row]] = float(marks[row])
    known = np.array([spot is not None for spot in spots])[codes]
    if known.any():
        fill_in(inputs, "spot", empty & known, codes, spots)
    # A stock that is marked at 0 is worth that. Its options are not priced on it, since 0 may also mean no quote.
    if (worthless := empty & ~known & stock & (marks == 0)).any():
        fill_in(inputs, "spot", worthless, np.zeros(inputs.count, np.int64), [0.0])
    if "spot" in inputs.columns:
        fix = "Give its spot, in a spot column or in a market's table (--market)."
        refuse_underlyings(inputs, empty & ~known & ~worthless, codes, names, fix)


def _take_date(frame: pd.DataFrame, inputs: Inputs, implied: Mask) -> None:
    if (day := frame.attrs.get(STATEMENT, {}).get("valuation_date")) is None:
        return
    if (empty := inputs.empty("valuation_date")).any():
        fill_in(inputs, "valuation_date", empty, np.zeros(inputs.count, np.int64), [day])
    clock = np.nan_to_num(inputs.dates("valuation_date")[0]).astype("datetime64[s]")
    advice = f"The marks are from {day}, and imply no volatility for another day. Use that day, or give sigma."
    inputs.refuse(implied & (clock.astype("datetime64[D]") != np.datetime64(day)), "valuation_date", advice)


def _lacking_sigma(inputs: Inputs) -> Mask:
    codes, models = inputs.each("model", read_model, GBM)
    return inputs.empty("sigma") & np.array([MODELS[model].has_sigma for model in models])[codes]


def _is_a_plain_book(frame: pd.DataFrame, job: Job) -> bool:
    """Whether it gives its own spots and volatilities, as for `batch_price`, and so has no use for marks."""
    mapped, constants = (
        {n: v for n, v in some.items() if n not in QUOTE_COLUMNS}
        for some in (job.columns_in(frame.columns), job.constants)
    )
    given = {*resolve(frame.columns, mapped, constants, job.unused), *job.constants, *job.defaults}
    return STATEMENT not in frame.attrs and not {"spot", "sigma"} & {*lacking(given, False, True)}


def _refuse_unread_account(frame: pd.DataFrame) -> None:
    if (unread := unread_options(frame)) and "option_type" in frame and (frame["option_type"] == "stock").all():
        raise InputError(
            f"None of the file's options could be read, such as {unread[0]!r}. Name a column of symbols such as "
            "XYZ260619C00050000 (--column symbol=YOURS), or columns for their terms (--column strike=YOURS, and "
            "likewise expiry, option_type and underlying)."
        )


def read_holdings(frame: pd.DataFrame, job: Job) -> Holdings:
    """Marks and a statement's own facts count, except in a plain book that is given no market."""
    _refuse_unread_account(frame)
    job.counts_sizes = True
    if job.market is None and not _is_a_plain_book(frame, job):
        job.market = Underlyings()
    if job.market is not None:
        job.unused = [name for name in job.unused if name not in QUOTE_COLUMNS]
    inputs, count = job.inputs(frame), len(frame)
    if (names := names_of(frame)) is not None:
        inputs.listings.add("symbol", pd.Series(names.roots, dtype=object), is_a_root=True)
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
            fix = "Give a volatility, here or in the market, or else a market_price that implies one."
            inputs.problems.add(implied & np.isnan(quotes.price), "sigma", lambda _: None, fix)
            inputs.supplied |= {"sigma"} - inputs.columns.keys()
            fill_in(inputs, "sigma", implied, np.zeros(count, np.int64), [STAND_IN_SIGMA])
    for name in lacking(inputs.columns, False, False) if job.market is not None and not count else ():
        inputs.set_constant(name, None)  # An empty account needs no spot and no date.
    if STATEMENT in frame.attrs:  # It gives an adjusted root no spot, so any that the row has is the user's.
        inputs.from_market["own spot"] = np.ones(1, bool)
    book = job.check(inputs)
    if implied.any():
        book = job.check_quotes(inputs, book, implied, quotes)
    return Holdings(inputs, book, size, implied, quotes.price, night)
