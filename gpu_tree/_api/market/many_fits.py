"""Fit every underlying in a table of quotes, side by side on the threads."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._api.frames import adopt_spelling
from gpu_tree._api.implied import volatility_job
from gpu_tree._api.job import MarketBase
from gpu_tree._api.market.calibrating import FEWEST_QUOTES, MODEL_COLUMNS, fit_quotes, refuse_calendars
from gpu_tree._api.market.fit_file import Fit
from gpu_tree._backends.dispatch import progress_bar
from gpu_tree._core.errors import AccuracyWarning, Held, InputError, holding_warnings, warn
from gpu_tree._core.portable import Ints
from gpu_tree._io.checks.market_values import Values, read_keywords
from gpu_tree._io.checks.underlyings import Underlyings, find_underlyings
from gpu_tree._pricers.routing.options import check_choice


def _without_model(values: Values) -> Values:
    return {name: value for name, value in values.items() if name not in MODEL_COLUMNS}


def with_fit(old: Values, fit: Fit) -> Values:
    """The fit's model, on the spot, rate and dividends that its quotes were priced on."""
    used = {name: value for name, value in fit._market.items() if name not in fit._supplied}
    return _without_model(old) | read_keywords(used | fit.parameters)


def fit_each(
    market: MarketBase, frame: pd.DataFrame, model: str, arguments: dict[str, Any]
) -> tuple[Underlyings, dict[str, Fit]]:
    check_choice("model", model, FEWEST_QUOTES)
    old, job = market._underlyings, volatility_job(**{"errors": "coerce", **arguments}, market=market)
    job.unused = MODEL_COLUMNS
    adopt_spelling(job, frame)
    named = find_underlyings(job.inputs(frame), frame)  # The spelling is learnt from the whole table.
    refuse_calendars(job)
    if named is None and not old.own:
        return Underlyings(with_fit(old.shared, fit_quotes(frame, model, job))), {}
    codes, names = named or (np.zeros(len(frame), np.int64), list(old.own))
    groups = pd.Series(np.array([old.known_as(name) or "" for name in names], object)[codes])
    rows_of: dict[str, Ints] = groups.groupby(groups, sort=False).indices
    workers = job.options.workers
    options = dataclasses.replace(job.options, threads=max(workers // max(len(rows_of), 1), 1), progress=False)

    def fit_one(name: str) -> tuple[Fit | Exception, Held]:
        own = dataclasses.replace(job, options=options, spelling=dataclasses.replace(job.spelling))
        with holding_warnings() as held:
            try:
                if not name:
                    raise InputError("Its rows name no underlying.")
                return fit_quotes(frame.iloc[rows_of[name]], model, own), held
            except (ValueError, ArithmeticError) as failure:
                return failure, held

    fits, pool = {}, ThreadPoolExecutor(workers, thread_name_prefix="gpu_tree")
    try:
        with progress_bar(len(rows_of), job.options.progress, "underlying") as advance:
            for name, (fit, held) in zip(rows_of, pool.map(fit_one, rows_of), strict=True):
                for message, category in held:
                    warn(f"{name}: {message}", category)
                if isinstance(fit, Fit):
                    fits[name] = fit
                else:
                    warn(
                        f"{name or 'A part of the table'} could not be fitted, so it has no model. {fit}",
                        AccuracyWarning,
                    )
                advance(1)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    fitted = {name: with_fit(old.own.get(name, {}), fit) for name, fit in fits.items()}
    unfitted = [name for name in rows_of if name and name not in fits]
    return _with_no_model(dataclasses.replace(old, own={**old.own, **fitted}), unfitted), fits


def _with_no_model(market: Underlyings, unfitted: list[str]) -> Underlyings:
    """Their rows are then refused. On the model that they had before, they would pass for fitted."""
    if not unfitted:
        return market
    common = {name: value for name, value in market.shared.items() if name in MODEL_COLUMNS}
    if common and not market.listed:
        raise InputError(
            f"{unfitted[0]} could not be fitted, and would be priced on the market's {min(common)}, which serves any "
            "underlying. Take that away, or drop those quotes."
        )
    own = {name: _without_model(values) if name in unfitted else common | values for name, values in market.own.items()}
    return Underlyings(_without_model(market.shared), own, market.listed)
