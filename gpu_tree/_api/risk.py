"""`risk`."""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpu_tree._analytics.exposure import NUMBERS, STATUSES, assess, in_money
from gpu_tree._analytics.status import OK
from gpu_tree._api.frames import adopt_spelling, as_pandas, beside_polars, like
from gpu_tree._api.holdings import Holdings, read_holdings
from gpu_tree._api.job import Job, MarketBase, spread_out
from gpu_tree._api.keywords import Arguments
from gpu_tree._api.pricing import Frame, pricing_job
from gpu_tree._core.errors import AccuracyWarning, InputError, warn
from gpu_tree._core.portable import Ints
from gpu_tree._io.checks.underlyings import Underlyings, find_underlyings
from gpu_tree._io.parse.spelling import DAYS_A_YEAR
from gpu_tree._io.positions.sizes import MIXED_CURRENCIES, currencies_in
from gpu_tree._io.positions.statements import lack_options, names_of, unread_options
from gpu_tree._io.results import beside, text_column
from gpu_tree._io.vendors.roots import INDEX_OF_ROOT
from gpu_tree._models import models_with
from gpu_tree._pricers.routing.options import check_choice, greeks_named
from gpu_tree._products.book import Book

WHOLE_ACCOUNT = "all"


@dataclasses.dataclass
class RiskReport:
    table: pd.DataFrame  # the positions, with their results
    underlyings: Any  # each row's, if anything names it
    details: dict[str, Any]  # the sigma and the spot that each row used, and its file's own symbol
    days_to_first_expiry: float  # of those after today, or 0


def risk(
    positions: Frame,
    *,
    market: MarketBase | None = None,
    by: Hashable | list[Hashable] | None = None,
    details: bool = False,
    sticky: str = "strike",
    **arguments: Unpack[Arguments],
) -> Frame:
    """Each position's value and greeks, times its `quantity` and `multiplier`.

    Adds `value` and `cash_delta` (money), `delta` (shares), `gamma` (shares per 1.00 of spot), `theta` (money a day),
    `vega` and `rho` (money a point), `exercise_now` and `status`. The volatility is the row's, else the market's, else
    the one that its `market_price` implies. Takes `batch_price`'s constants and options too.

    Args:
        positions: A pandas or Polars frame, such as `read_positions` gives.
        market: A `Market`. Where nothing gives a spot or a date, the positions' own are used.
        by: A column or several, such as "underlying": the result then has the totals for each of their values. A
            total over a row with no price is NaN.
        details: Add the `sigma` and the `spot` that each row used, and the `symbol` that a broker's file gave it.
            A curve's sigma is its term volatility. Totals have none of these.
        sticky: What the greeks hold as the spot moves: each "strike"'s implied volatility, or each "moneyness"'s; or
            on a `LocalVolatility`, the "local" one, as in `batch_price`.

    Examples:
        >>> positions = gpu_tree.read_positions("examples/positions.csv")
        >>> gpu_tree.risk(positions, rate=0.04, by="underlying")["value"].to_dict()
        {'XYZ': 20513.0, 'ABC': 7850.0}
    """
    frame = as_pandas(positions)
    check_choice("details", bool(details) if isinstance(details, np.bool_) else details, (False, True))
    found = run_risk(frame, pricing_job(market=market, **arguments), details and by is None, sticky)
    report, underlyings = found.table, found.underlyings
    result: Any
    if by is None:
        result = report if frame is positions else beside_polars(positions, report)
    else:
        result = like(positions, add_up(report, by, underlyings))
    answer: Frame = result
    return answer


def check_for_risk(job: Job, call: str) -> None:
    if job.options.scheme != "adaptive" or job.options.steps or job.options.greeks not in ((), greeks_named(True)):
        what = "five greeks" if call == "risk" else "its own figures"
        raise InputError(f"{call} gives {what}, to tol on the adaptive scheme. Leave out scheme, steps and greeks.")


def underlyings_of(held: Holdings, frame: pd.DataFrame, job: Job) -> Any:
    """Each row's, as it is totalled; or None if nothing names them."""
    named = find_underlyings(held.inputs, frame)
    return named and np.array(_as_totalled(named[1], job.market or Underlyings()), object)[named[0]]


def run_risk(frame: pd.DataFrame, job: Job, with_details: bool = False, sticky: str = "strike") -> RiskReport:
    check_for_risk(job, "risk")
    check_choice("sticky", sticky, ("strike", "moneyness", "local"))
    job.options = dataclasses.replace(job.options, greeks=True, sticky=sticky)
    job.market = job.market or Underlyings()
    adopt_spelling(job, frame)
    held = read_holdings(frame, job)
    if sticky == "local" and held.book.structures.smiles:
        raise InputError(
            'sticky="local" holds a LocalVolatility, and some rows are on an implied surface. Leave it out.'
        )
    problems = held.inputs.problems
    rows = np.flatnonzero(~problems.bad)
    found = assess(held.book, held.implied[rows], held.marks[rows], held.night[rows], job.options)
    if len(short := rows[found.codes != 0]):
        warn(f"Some positions are not ok{problems.where(short)}: see status.", AccuracyWarning)
    numbers = in_money(found, held.book.market.spot, held.size[rows])
    answer = spread_out(numbers, rows, found.codes, list(STATUSES), problems, found.backend)
    now = np.zeros(len(frame), bool)
    now[rows] = found.exercise_now
    results = {**answer.numbers, "exercise_now": now, "status": text_column(answer.statuses, answer.codes)}
    details = _details(frame, held.book.with_market(sigma=found.sigma), rows)
    report = beside(frame, list(frame.items()), details | results if with_details else results, True)
    report.attrs = {**frame.attrs, "backend": found.backend}
    underlyings = underlyings_of(held, frame, job)
    ahead = held.book.terms.maturity[held.book.terms.maturity > 0.0]
    return RiskReport(report, underlyings, details, DAYS_A_YEAR * float(ahead.min()) if len(ahead) else 0.0)


def _details(frame: pd.DataFrame, book: Book, rows: Ints) -> dict[str, Any]:
    sigma, spot = np.full((2, len(frame)), np.nan)
    years, market = book.trading_years(), book.market
    used = np.where(market.curved, book.deviations() / np.sqrt(np.where(years > 0.0, years, np.nan)), market.sigma)
    sigma[rows] = np.where(models_with("has_sigma", market.model) & ~book.terms.are_stock(), used, np.nan)
    spot[rows], names = market.spot, names_of(frame)
    return {"sigma": sigma, "spot": spot} | ({"symbol": pd.array(names.symbols, dtype=str)} if names else {})


def _as_totalled(names: list[str | None], market: Underlyings) -> list[str | None]:
    """A series such as SPXW is counted with its index, if that is named too and they share a market."""
    indices = [INDEX_OF_ROOT.get(name or "") for name in names]
    return [
        index if index and index in (*names, *market.own) and name not in market.own else name
        for name, index in zip(names, indices, strict=True)
    ]


def add_up(report: pd.DataFrame, by: Any, underlyings: Any, numbers: Sequence[str] = NUMBERS) -> pd.DataFrame:
    """A row for each group, in order of first appearance, labelled by its key."""
    keys = {}
    for name in by if isinstance(by, list) else [by]:
        if name == "underlying" and underlyings is not None:
            keys[name] = underlyings
        elif name in report.columns and name not in (*numbers, "exercise_now", "status"):
            keys[name] = report[name].to_numpy()
        else:
            raise InputError(f"by names {name!r}, and the positions have no such column. Name one that they have.")
    if not keys:
        raise InputError('by is an empty list. Name a column, such as "underlying".')
    table = pd.DataFrame(keys)
    group = table.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
    totals = table.iloc[np.unique(group, return_index=True)[1]].copy()
    for name in numbers:
        totals[name] = np.bincount(group, report[name].to_numpy(float))
    if "delta" in numbers:
        totals["exercise_now"] = np.bincount(group, report["exercise_now"].to_numpy(float)) > 0
    faults = np.bincount(group, (report["status"] != OK).to_numpy(float)).astype(int)
    totals["status"] = [
        f"{bad:,} of {count:,} positions are not ok" if bad else OK
        for bad, count in zip(faults, np.bincount(group), strict=True)
    ]
    if (currencies := currencies_in(report)) is not None:
        mixed = pd.Series(currencies).groupby(group).nunique().to_numpy() > 1
        totals.loc[mixed, list(numbers)], totals.loc[mixed, "status"] = np.nan, MIXED_CURRENCIES
    if unread := unread_options(report):
        # Only a total by underlying can be clear of an option that nothing more is known of.
        partial = lack_options(totals["underlying"], unread) if "underlying" in keys else np.ones(len(totals), bool)
        partial |= totals.get("underlying", "") == WHOLE_ACCOUNT
        totals.loc[partial, list(numbers)] = np.nan
        totals.loc[partial, "status"] = "an option in the file could not be read"
    totals.index = totals.set_index(list(keys)).index.set_names([None] * len(keys) if len(keys) > 1 else None)
    return totals
