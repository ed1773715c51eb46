"""`sensitivities`."""

from collections.abc import Collection
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpu_tree._analytics.buckets import Buckets, Bumping, Pillars
from gpu_tree._analytics.exposure import POINT
from gpu_tree._api.frames import adopt_spelling, as_pandas, like
from gpu_tree._api.holdings import Holdings, read_holdings
from gpu_tree._api.job import Job, MarketBase
from gpu_tree._api.keywords import Arguments
from gpu_tree._api.pricing import Frame, pricing_job
from gpu_tree._api.risk import WHOLE_ACCOUNT, check_for_risk, underlyings_of
from gpu_tree._api.scenarios import with_volatilities
from gpu_tree._core.errors import AccuracyWarning, InputError, warn
from gpu_tree._core.limits import MAX_BUCKETS, MAX_MATURITY
from gpu_tree._core.portable import Floats, Ints
from gpu_tree._io.checks.periods import curve_pillars
from gpu_tree._io.checks.underlyings import Underlyings
from gpu_tree._io.positions.sizes import MIXED_CURRENCIES, currencies_in
from gpu_tree._io.positions.statements import lack_options, unread_options
from gpu_tree._market.curve import as_years
from gpu_tree._pricers.routing.options import check_choice

FACTORS = ("sigma", "rate", "dividend_yield", "dividends", "hazard_rate")
TIMES, MONEYNESS = (1 / 12, 0.25, 0.5, 1.0, 2.0, 5.0), (0.8, 0.9, 1.0, 1.1, 1.2)


def sensitivities(
    positions: Frame,
    *,
    market: MarketBase | None = None,
    times: Collection[Any] = TIMES,
    moneyness: Collection[float] = MONEYNESS,
    factors: Collection[str] | None = None,
    by: str = "underlying",
    **arguments: Unpack[Arguments],
) -> Frame:
    """Vega and rho by bucket: a row for each `underlying`, `factor`, `time` and `moneyness`, with its `sensitivity`.

    That is money for a point, as in `risk`, so a factor's rows add up to its vega or rho. For `dividends`, a point is
    1% of each. A bucket is a tent that falls to 0 at its neighbours, and is flat beyond the ends.

    Args:
        positions: As for `risk`, whose constants and options it takes too.
        market: A `Market`.
        times: The buckets, in years or as tenors such as "3M".
        moneyness: And for `sigma`, as the strike over the spot.
        factors: Some of "sigma", "rate", "dividend_yield", "dividends" and "hazard_rate". By default, all that the
            book has.
        by: With "position", each has rows of its own, and a `position` column holds its index.

    Examples:
        >>> put = pd.DataFrame([dict(option_type="put", strike=100, maturity=0.75, quantity=100)])
        >>> market = gpu_tree.Market(spot=100, rate=0.05, sigma=0.2)
        >>> buckets = dict(times=["6M", "1Y"], moneyness=[1], factors=["sigma"])
        >>> gpu_tree.sensitivities(put, market=market, **buckets)["sensitivity"].round(1).tolist()
        [16.5, 16.5]
    """
    check_choice("by", by, ("underlying", "position"))
    job = pricing_job(market=market, **arguments)
    found: Frame = like(positions, run_sensitivities(as_pandas(positions), job, times, moneyness, factors, by))
    return found


def _axis(name: str, given: Any) -> Floats:
    try:
        axis = np.array([as_years(item) if name == "times" else item for item in np.atleast_1d(given).tolist()], float)
    except (TypeError, ValueError):
        axis = np.zeros(0)
    if not (
        axis.ndim == 1
        and 0 < len(axis) <= MAX_BUCKETS
        and 0.0 < axis[0]
        and axis[-1] <= MAX_MATURITY
        and (np.diff(axis) > 0.0).all()
    ):
        raise InputError(f"{name} is {given!r}. Give 1 to {MAX_BUCKETS} rising numbers above 0.")
    return axis


def _by_factor(held: Holdings, bumping: Bumping, rows: Ints, factors: Collection[str] | None) -> dict[str, Floats]:
    """For 1.00 of each, and one unit of each of the book's `rows`."""
    periods, place = bumping.book.structures.periods, np.cumsum(~held.inputs.problems.bad) - 1
    bonds = [(place[own[~held.inputs.problems.bad[own]]], sheet) for own, sheet in held.inputs.bonds]
    unheld = {"dividends": not (periods["cash"] + periods["share"]).any(), "hazard_rate": not bonds}

    def pillars(name: str) -> Pillars:
        codes, curves = curve_pillars(held.inputs, name)
        return codes[rows], curves

    found = {}
    for name in [name for name in FACTORS if not unheld.get(name)] if factors is None else factors:
        if unheld.get(name) or not len(rows):
            found[name] = np.zeros(
                (len(rows), len(bumping.buckets.times) * (len(bumping.buckets.moneyness) if name == "sigma" else 1))
            )
        elif name == "sigma":
            found[name] = bumping.of_sigma(pillars(name))
        elif name == "dividends":
            found[name] = bumping.of_dividends()
        elif name == "hazard_rate":
            found[name] = bumping.of_hazard(bonds)
        else:
            found[name] = bumping.of_curve(name, pillars(name))
    return found


def run_sensitivities(
    frame: pd.DataFrame,
    job: Job,
    times: Any = TIMES,
    moneyness: Any = MONEYNESS,
    factors: Any = None,
    by: str = "underlying",
) -> pd.DataFrame:
    buckets = Buckets(_axis("times", times), _axis("moneyness", moneyness))
    factors = factors if factors is None else np.atleast_1d(factors).tolist()
    for name in ["sigma"] if factors is None else factors or [factors]:
        check_choice("factors", name, FACTORS)
    check_for_risk(job, "sensitivities")
    job.market = job.market or Underlyings()
    adopt_spelling(job, frame)
    held = read_holdings(frame, job)
    book = with_volatilities(held, job.options)[0]
    rows = np.flatnonzero(~held.inputs.problems.bad)
    bumping = Bumping(book, buckets, job.options)
    found = _by_factor(held, bumping, rows, factors)
    money = np.full((len(frame), sum(own.shape[1] for own in found.values())), np.nan)
    money[rows] = np.hstack([*found.values()]) * (POINT * held.size[rows, None]) + 0.0
    money[rows[bumping.unfit[: len(rows)]]] = np.nan
    if len(short := np.flatnonzero(np.isnan(money).all(axis=1))):
        warn(f"There are no sensitivities{held.inputs.problems.where(short)}. risk gives the reason.", AccuracyWarning)
    names = underlyings_of(held, frame, job)
    keys = pd.DataFrame({"underlying": np.full(len(frame), WHOLE_ACCOUNT, object) if names is None else names})
    if by == "position":
        keys.insert(0, "position", frame.index.to_flat_index())
    else:
        keys, money = _totals(frame, keys, money)
    labels = [
        (name, time, place)
        for name in found
        for time in buckets.times
        for place in (buckets.moneyness if name == "sigma" else [np.nan])
    ]
    table = keys.merge(pd.DataFrame(labels, columns=["factor", "time", "moneyness"]), how="cross")
    return table.assign(sensitivity=money.ravel())


def _totals(frame: pd.DataFrame, keys: pd.DataFrame, money: Floats) -> tuple[pd.DataFrame, Floats]:
    """As in `risk`, a total leaves out no position, and adds no two currencies."""
    group = keys.groupby("underlying", sort=False, dropna=False).ngroup().to_numpy()
    keys = keys.drop_duplicates()
    totals = np.zeros((len(keys), money.shape[1]))
    np.add.at(totals, group, money)
    totals[lack_options(keys["underlying"], unread_options(frame))] = np.nan
    if (currencies := currencies_in(frame)) is not None and (
        mixed := pd.Series(currencies).groupby(group).nunique() > 1
    ).any():
        warn(f"Some totals are NaN, since {MIXED_CURRENCIES}. Run each currency's apart.", AccuracyWarning)
        totals[mixed.to_numpy()] = np.nan
    return keys, totals
