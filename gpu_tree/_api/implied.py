"""`implied_volatility`."""

from collections.abc import Hashable, Mapping
from typing import Any, Unpack

import numpy as np

from gpu_tree._analytics.contradictions import check_stamp
from gpu_tree._analytics.inversion import REASONS, invert
from gpu_tree._api.frames import run_on
from gpu_tree._api.job import Answer, Job, spread_out
from gpu_tree._api.keywords import QuoteKeywords
from gpu_tree._api.pricing import Frame, pricing_job
from gpu_tree._core.errors import InputError
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.checks.quotes import read_quotes
from gpu_tree._pricers.routing.options import Options, check_choice
from gpu_tree._pricers.routing.quotes import CROSSED


def calculate_volatilities(inputs: Inputs, job: Job) -> Answer:
    quotes = read_quotes(inputs)
    check_stamp(inputs)
    book = job.check(inputs, find_sigma=True)
    book = job.check_quotes(inputs, book, np.ones(inputs.count, bool), quotes)
    rows = np.flatnonzero(~inputs.problems.bad)
    found = invert(book, quotes.price[rows], job.options, job.several == "lowest")
    found.codes[quotes.crossed[rows]] = CROSSED
    numbers = {"implied_volatility": found.sigma, **job.in_units(job.options.only_asked(found.greeks))}
    return spread_out(numbers, rows, found.codes, list(REASONS), inputs.problems, found.backend)


def check_search(options: Options, several: str | None) -> None:
    check_choice("several", several, (None, "lowest"))
    if options.scheme != "adaptive" or options.steps:
        raise InputError("implied_volatility works to tol on the adaptive scheme. Leave out scheme and steps.")


def volatility_job(several: str | None = None, **arguments: Any) -> Job:
    job = pricing_job(**arguments)
    check_search(job.options, several)
    job.several = several
    job.calculate, job.unused = calculate_volatilities, ("sigma",)
    return job


def implied_volatility(
    df: Frame,
    backend: str = "auto",
    tol: float = 1e-5,
    errors: str = "raise",
    columns: Mapping[str, Hashable] | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    *,
    several: str | None = None,
    **more: Unpack[QuoteKeywords],
) -> Frame:
    """The `sigma` at which each row's price is its `market_price`, or else the middle of `bid` and `ask`.

    Adds `implied_volatility` and `status`. A quote that implies no volatility gets NaN and the
    reason, and never stops the batch. The other arguments are `batch_price`'s; with `greeks`, each row's are
    those at its own implied volatility.

    A digital's or a barrier's price may fit more than one volatility. `several="lowest"` then gives the least.

    Examples:
        >>> put = dict(spot=100, strike=100, maturity=1, option_type="put")
        >>> out = gpu_tree.implied_volatility(pd.DataFrame({"bid": [6.05], "ask": [6.13]}), rate=0.05, **put)
        >>> out["implied_volatility"].round(3).tolist()
        [0.2]
    """
    job = volatility_job(
        backend=backend,
        tol=tol,
        errors=errors,
        columns=columns,
        threads=threads,
        progress=progress,
        several=several,
        **more,
    )
    solved: Frame = run_on(df, job)
    return solved
