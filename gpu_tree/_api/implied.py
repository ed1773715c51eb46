"""`implied_volatility`."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from gpu_tree._api.frames import run_on
from gpu_tree._api.job import Answer, Job, spread_out
from gpu_tree._api.pricing import Frame, pricing_job
from gpu_tree._batch.inversion import REASONS, invert
from gpu_tree._contracts.dynamics import missing_column
from gpu_tree._contracts.inputs import Inputs
from gpu_tree._errors import InputError
from gpu_tree._portable import Floats


def _market_prices(inputs: Inputs) -> Floats:
    if "market_price" in inputs.columns:
        return inputs.numbers("market_price")
    if "bid" in inputs.columns and "ask" in inputs.columns:
        return 0.5 * (inputs.numbers("bid") + inputs.numbers("ask"))
    raise missing_column(inputs, "market_price")


def calculate_volatilities(inputs: Inputs, job: Job) -> Answer:
    market = np.broadcast_to(_market_prices(inputs), inputs.count)
    book = job.check(inputs, find_sigma=True)
    rows = np.flatnonzero(~inputs.problems.bad)
    sigma, codes, backend = invert(book, market[rows], job.options)
    return spread_out({"implied_volatility": sigma}, rows, codes, list(REASONS), inputs.problems, backend)


def volatility_job(**arguments: Any) -> Job:
    job = pricing_job(**arguments)
    if job.options.scheme != "adaptive" or job.options.steps or job.options.greeks:
        raise InputError("implied_volatility works to tol on the adaptive scheme. Leave out scheme, steps and greeks.")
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
    **more: Any,
) -> Frame:
    """The `sigma` at which each row's price is its `market_price`, or else the middle of `bid` and `ask`.

    Adds `implied_volatility` and `status`. A quote that implies no volatility gets NaN and the
    reason, and never stops the batch. The other arguments are `batch_price`'s.
    """
    job = volatility_job(
        backend=backend, tol=tol, errors=errors, columns=columns, threads=threads, progress=progress, **more
    )
    solved: Frame = run_on(df, job)
    return solved
