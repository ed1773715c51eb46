"""`strike_from_delta`."""

from typing import Any, Unpack

import numpy as np

from gpu_tree._analytics.strikes import REASONS, find_strikes
from gpu_tree._api.frames import run_on
from gpu_tree._api.job import Answer, Job, spread_out, without_clauses
from gpu_tree._api.keywords import DeltaKeywords
from gpu_tree._api.pricing import Frame, pricing_job
from gpu_tree._core.errors import InputError
from gpu_tree._io.checks.dynamics import read_model
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.checks.stock import stock_rows
from gpu_tree._models import BACHELIER, GBM


def calculate_strikes(inputs: Inputs, job: Job) -> Answer:
    wanted = np.broadcast_to(inputs.numbers("delta"), inputs.count)
    inputs.refuse(~np.isfinite(wanted), "delta", "Write a decimal, such as 0.25 for a call or -0.25 for a put.")
    codes, models = inputs.each("model", read_model, GBM)
    unscaled = (inputs.numbers("spot") <= 0) & (np.array(models)[codes] != BACHELIER)
    inputs.excuse(unscaled, "spot", "Under that model, strikes are sought only around a spot above 0.")
    if (stock := stock_rows(inputs)) is not None:
        inputs.excuse(stock, "option_type", "A stock has no strike.")
    book = without_clauses(inputs, job, job.check(inputs))
    rows = np.flatnonzero(~inputs.problems.bad)
    strikes, codes, backend = find_strikes(book, wanted[rows], job.options)
    return spread_out({"strike": strikes}, rows, codes, list(REASONS), inputs.problems, backend)


def strikes_job(**arguments: Any) -> Job:
    job = pricing_job(**arguments)
    if job.options.scheme != "adaptive" or job.options.greeks or job.options.dtype == "float32":
        raise InputError("strike_from_delta gives strikes, on the adaptive scheme. Leave out scheme, greeks and dtype.")
    if "delta" not in job.constants:
        job.columns = {"delta": "delta", **job.columns}
    job.calculate, job.reads_delta = calculate_strikes, True
    # The rows are checked with a stand-in strike.
    job.unused, job.defaults = (*job.unused, "strike", "strike_divisor"), {"strike": 1.0}
    return job


def strike_from_delta(df: Frame, **arguments: Unpack[DeltaKeywords]) -> Frame:
    """The `strike` at which each row has its `delta`, under the row's own model and exercise.

    Adds `strike` and `status`. A put's delta is below 0. Where no strike has that delta, or more than one, the strike
    is NaN and the status says so. The other arguments are `batch_price`'s.

    Examples:
        >>> put = dict(spot=100, maturity=1, rate=0.05, sigma=0.2, option_type="put")
        >>> gpu_tree.strike_from_delta(pd.DataFrame({"delta": [-0.25]}), **put)["strike"].round().tolist()
        [92.0]
    """
    solved: Frame = run_on(df, strikes_job(**arguments))
    return solved
