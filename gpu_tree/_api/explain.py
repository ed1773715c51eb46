"""`explain`."""

import dataclasses
from collections.abc import Hashable
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpu_tree._analytics.attribution import STEPS, books_on_the_way
from gpu_tree._analytics.moves import aged, paid_within
from gpu_tree._analytics.repricing import WORDS
from gpu_tree._api.frames import adopt_spelling, as_pandas, beside_polars, like
from gpu_tree._api.holdings import Holdings, read_holdings
from gpu_tree._api.job import Job, MarketBase, spread_out
from gpu_tree._api.keywords import Arguments
from gpu_tree._api.pricing import Frame, pricing_job
from gpu_tree._api.risk import add_up, check_for_risk, underlyings_of
from gpu_tree._api.scenarios import with_volatilities
from gpu_tree._core.errors import AccuracyWarning, InputError, warn
from gpu_tree._core.portable import Ints
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.checks.market_values import MARKET_COLUMNS
from gpu_tree._io.checks.underlyings import Underlyings, find_underlyings
from gpu_tree._io.parse.spelling import DAYS_A_YEAR, SECONDS_A_YEAR
from gpu_tree._io.results import beside, text_column
from gpu_tree._pricers.packing.records import PRICED
from gpu_tree._pricers.routing.route import price_book
from gpu_tree._products.book import Book

PROFITS = ("profit", *STEPS)
# The columns that say what a row's market is, and not what its contract is.
OF_THE_MARKET = frozenset(MARKET_COLUMNS) - {"exercise", "absorb_lower", "absorb_upper"}


def explain(
    positions: Frame,
    *,
    before: MarketBase,
    after: MarketBase,
    by: Hashable | list[Hashable] | None = None,
    **arguments: Unpack[Arguments],
) -> Frame:
    """Each position's `profit` from one market to another, and where it came from.

    The time passes, and then the spot, the volatility, the rates and the dividends change in turn. The book is priced
    in full at each step, so `from_time`, `from_spot`, `from_volatility`, `from_rates` and `from_dividends` add up to
    `profit`. Cash that was received is in `from_time`. Takes `risk`'s constants and options too.

    Args:
        positions: As they were on the first day. A maturity in years is counted from then.
        before: A `Market`.
        after: Another. If both have a `valuation_date`, the time between those passes.
        by: As for `risk`.

    Examples:
        >>> held = pd.DataFrame([dict(option_type="put", strike=100, expiry="2027-12-17", quantity=100)])
        >>> before = gpu_tree.Market(spot=100, rate=0.05, sigma=0.2, valuation_date="2027-01-04")
        >>> after = before.roll("2027-01-05").replace(spot=98)
        >>> gpu_tree.explain(held, before=before, after=after)[["from_time", "from_spot"]].round().values.tolist()
        [[-1.0, 87.0]]
    """
    for name, market in (("before", before), ("after", after)):
        if not isinstance(market, MarketBase):
            raise InputError(f"{name} is {market!r}. Give a gpu_tree.Market.")
    frame = as_pandas(positions)
    report, underlyings = run_explain(frame, pricing_job(market=before, **arguments), after._underlyings)
    result: Any = report if frame is positions else beside_polars(positions, report)
    answer: Frame = result if by is None else like(positions, add_up(report, by, underlyings, PROFITS))
    return answer


def _read_market(
    held: Holdings, frame: pd.DataFrame, job: Job, book: Book, rows: Ints, maturities: Any
) -> tuple[Inputs, Book]:
    """The job's market for each of the book's rows, by way of a plain call with its strike."""
    labels = held.inputs.labels
    columns = {name: frame[labels[name]].array[rows] for name in OF_THE_MARKET & labels.keys() if labels[name] in frame}
    if named := find_underlyings(held.inputs, frame):
        columns["underlying"] = np.array(named[1], object)[np.broadcast_to(named[0], len(frame))[rows]]
    # A mark gives a volatility for the first day only, which then stays. Stock needs none.
    if (implied := held.implied[rows] | book.terms.are_stock()).any():
        columns["sigma"] = np.where(implied, book.market.sigma, np.asarray(columns.get("sigma", np.nan), object))
    strikes = np.where(book.terms.strike > 0.0, book.terms.strike, np.abs(book.market.spot))
    calls = pd.DataFrame(columns | {"strike": strikes, "maturity": maturities}, frame.index[rows])
    constants = {name: value for name, value in job.constants.items() if name in (*OF_THE_MARKET, "underlying")}
    constants = {name: value for name, value in constants.items() if name not in calls} | {
        "option_type": "call",
        "exercise": "european",
    }
    if "sigma" in job.constants:
        calls, constants["sigma"] = calls.drop(columns="sigma", errors="ignore"), job.constants["sigma"]
    reading = dataclasses.replace(job, columns={}, constants=constants, errors="raise")
    inputs = reading.inputs(calls)
    return inputs, reading.check(inputs)


def _days_between(before: Inputs, after: Inputs, rows: Ints) -> float:
    if "valuation_date" not in before.columns or "valuation_date" not in after.columns:
        return 0.0
    (early, early_lead), (late, late_lead) = (own.dates("valuation_date") for own in (before, after))
    early, early_lead = (np.broadcast_to(part, before.count)[rows] for part in (early, early_lead))
    seconds = np.unique(np.nan_to_num(late - early - np.nan_to_num(late_lead - early_lead)))
    if len(seconds) > 1 or seconds.min(initial=0.0) < 0.0:
        raise InputError("Each valuation_date of after must be later than that of before, and all by the same time.")
    return float(seconds.sum()) / SECONDS_A_YEAR * DAYS_A_YEAR


def run_explain(frame: pd.DataFrame, job: Job, after: Underlyings) -> tuple[pd.DataFrame, Any]:
    """The positions with their results, and each one's underlying."""
    check_for_risk(job, "explain")
    adopt_spelling(job, frame)
    held, later = read_holdings(frame, job), dataclasses.replace(job, market=after)
    options, problems = dataclasses.replace(job.options, greeks=False, progress=False), held.inputs.problems
    book, rows = with_volatilities(held, options)[0], np.flatnonzero(~problems.bad)
    days = _days_between(held.inputs, _read_market(held, frame, later, book, rows, 0.0)[0], rows)
    _, market = _read_market(held, frame, later, book, rows, aged(book, days / DAYS_A_YEAR).terms.maturity)
    priced = [price_book(own, options) for own in (book, *books_on_the_way(book, days, market))]
    parts, outcomes = np.diff([own.price for own in priced], axis=0), np.max([own.outcome for own in priced], axis=0)
    parts[0] += paid_within(book, np.full((len(book), 1), days))[:, 0]
    parts = parts * held.size[rows] + 0.0
    if len(short := rows[outcomes != PRICED]):
        warn(f"Some positions are not ok{problems.where(short)}: see status.", AccuracyWarning)
    numbers = dict(zip(PROFITS, [parts.sum(axis=0), *parts], strict=True))
    answer = spread_out(numbers, rows, outcomes, [*WORDS], problems, priced[0].backend)
    report = beside(
        frame, list(frame.items()), {**answer.numbers, "status": text_column(answer.statuses, answer.codes)}, True
    )
    report.attrs = {**frame.attrs, "backend": answer.backend}
    return report, underlyings_of(held, frame, job)
