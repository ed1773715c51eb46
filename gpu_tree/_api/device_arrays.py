"""`price_arrays` on arrays that are on a GPU.

Every check on a column of numbers is a range. So the host checks a few rows made of the columns' extremes, and if those
pass, all rows do. Anything doubtful goes by the host, which gives the errors and warnings that a frame would.
"""

import dataclasses
import importlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._api.job import Job, calculate_prices
from gpu_tree._core.errors import BackendUnavailable, InputError, holding_warnings
from gpu_tree._core.extras import install_hint
from gpu_tree._core.limits import MIN_PRICE
from gpu_tree._io.checks.periods import FLOAT32_ROUNDING
from gpu_tree._io.checks.sense import FEWEST_DAYS
from gpu_tree._market.periods import SAME_TIME
from gpu_tree._market.points import USUAL_VOLATILITY
from gpu_tree._models import CEV, MODELS
from gpu_tree._models.dispatch import PARAMETER_SLOTS
from gpu_tree._pricers.packing.batch import RowResult
from gpu_tree._pricers.packing.records import PRICED
from gpu_tree._pricers.plain.driver import Plain
from gpu_tree._pricers.routing.route import FAST_PRICERS
from gpu_tree._pricers.routing.row_pricer import price_in_place
from gpu_tree._products.book import Book

# DLPack's numbers for CUDA memory, and for its managed memory.
CUDA_DEVICES = (2, 13)
MARKET_COLUMNS = {"spot", "strike", "maturity", "rate", "dividend_yield", "sigma"}
OWN_COLUMNS = {"beta", "reference_spot", "mean_reversion", "long_run_mean"}
MOST_EVENTS = 256
# Given flat host columns, and their places in the whole if they are a part of it, it gives flat results.
ByHost = Callable[[dict[str, Any], Any], dict[str, Any]]


def as_dlpack(value: Any) -> Any:
    """An array on a GPU that has only the older `__cuda_array_interface__`, as CuPy's view of it."""
    if hasattr(value, "__dlpack_device__") or not hasattr(value, "__cuda_array_interface__"):
        return value
    return import_cupy().asarray(value)


def import_cupy() -> Any:
    try:
        return importlib.import_module("cupy")
    except ImportError:
        raise BackendUnavailable(f"Arrays on a GPU need CuPy. {install_hint('cuda13')}.") from None


def is_on_device(value: Any) -> bool:
    if not hasattr(value, "__dlpack_device__"):
        return hasattr(value, "__cuda_array_interface__")
    return bool(value.__dlpack_device__()[0] in CUDA_DEVICES)


def _template(job: Job, cupy: Any, columns: dict[str, Any]) -> Book | None:
    """The checked extremes, or None if the rows cannot be vouched for by those."""
    sized = {name: np.abs(array) if name == "option_type" else array for name, array in columns.items()}
    ends = cupy.asnumpy(
        cupy.concatenate(tuple(end[None] for array in sized.values() for end in (array.min(), array.max())))
    )
    corners = pd.DataFrame(ends.reshape(-1, 2).T[[0, 1, 0]], columns=list(columns))
    if "maturity" in corners:
        corners.loc[2, "maturity"] = corners["maturity"][1]
    if corners.isna().any(axis=None) or (corners.get("option_type", np.ones(1)) != 1).any():
        return None
    if "option_type" in corners:
        corners["option_type"] = "put"
    with holding_warnings() as doubts:
        try:
            book = dataclasses.replace(job, errors="raise").check(job.inputs(corners))
        except InputError:
            return None
    if doubts or book.structures.smiles or len(book) < len(corners) or not Plain().takes(book, job.options).all():
        return None
    market, model = book.market, book.market.model
    usual = min(market.spot.min(), book.terms.strike.min()) >= MIN_PRICE and book.terms.maturity.max() <= FEWEST_DAYS
    usual = usual and (market.sigma.max() <= USUAL_VOLATILITY or not MODELS[model[0]].lognormal)
    # A lock-out may end at one row's maturity, and not at another's.
    usual = usual and book.terms.exercise.min() == book.terms.exercise.max()
    return book if usual and model.min() == model.max() else None


def _nearly_meets_an_event(cupy: Any, book: Book, maturity: Any) -> bool:
    """The host moves a maturity onto an event if they differ only by float32's rounding."""
    periods = book.structures.periods
    times = periods["time"][periods["event"] == 1].tolist()
    if maturity is None or not times or len(times) > MOST_EVENTS:
        return maturity is not None and bool(times)
    near = maturity < 0.0
    for time in times:
        gap = np.abs(maturity - time)
        near = near | ((gap > SAME_TIME) & (gap < 2.0 * FLOAT32_ROUNDING * time))
    return bool(cupy.asnumpy(near.any()))


def _input_columns(job: Job, book: Book, columns: dict[str, Any]) -> dict[str, Any] | None:
    model = book.market.model[0]
    own = {parameter.name: slot for parameter, slot in zip(MODELS[model].columns, PARAMETER_SLOTS, strict=False)}
    if columns.keys() & OWN_COLUMNS - own.keys():
        return None
    fields = {(own | {"option_type": "side"}).get(name, name): array for name, array in columns.items()}
    if model == CEV and "spot" in columns and "reference_spot" not in (*columns, *job.constants):
        fields[own["reference_spot"]] = columns["spot"]
    return fields


def _in_place(job: Job, cupy: Any, columns: dict[str, Any], count: int, by_host: ByHost) -> dict[str, Any] | None:
    options = job.options
    plain_job = job.calculate is calculate_prices and not (job.market or job.spelling.units or job.columns)
    if not (plain_job and count and columns.keys() <= {*MARKET_COLUMNS, *OWN_COLUMNS, "option_type"}):
        return None
    if options.backend in ("numba", "numpy") or "strike_divisor" in job.constants:
        return None
    if "borrow_rate" in job.constants and "dividend_yield" in columns:  # The host adds them up.
        return None
    book = _template(job, cupy, columns)
    fields = book and _input_columns(job, book, columns)
    if not (book and fields) or _nearly_meets_an_event(cupy, book, columns.get("maturity")):
        return None
    options = dataclasses.replace(options, backend=options.backend.replace("auto", "cuda"))
    pricers = [pricer for pricer in FAST_PRICERS if options.uses_formulas or isinstance(pricer, Plain)]
    table = price_in_place(pricers, book, fields, count, options)
    results = {name: table[place] for place, name in enumerate(RowResult.FIELDS[: len(table)])}
    found = {"price": results["price"], "price_error": results["error"]}
    found |= {name: results[name] for name in options.asked[1:]} | {"ok": results["outcome"] == PRICED}
    if len(left := cupy.flatnonzero(~found["ok"])):
        some = {name: cupy.asnumpy(array[left]) for name, array in columns.items()}
        for name, values in by_host(some, cupy.asnumpy(left)).items():
            found[name][left] = cupy.asarray(values)
    return found


def price_on_device(job: Job, arrays: dict[str, Any], shape: tuple[int, ...], by_host: ByHost) -> dict[str, Any]:
    """At least one of the arrays is on a GPU. The results are CuPy arrays on that one."""
    cupy = import_cupy()
    devices = {int(array.__dlpack_device__()[1]) for array in arrays.values() if is_on_device(array)}
    if len(devices | {job.options.device} - {None}) > 1:
        named = sorted(devices | {job.options.device or 0} if job.options.device is not None else devices)
        raise InputError(f"The arrays, and any device=, are on the GPUs {named}. Put them on one.")
    index = devices.pop()
    if job.options.backend not in ("numba", "numpy"):
        job = dataclasses.replace(job, options=dataclasses.replace(job.options, device=index))
    with cupy.cuda.Device(index):
        columns, on_host = {}, {}
        for name, array in arrays.items():
            if is_on_device(array) or array.dtype.kind in "iuf":
                array = cupy.from_dlpack(array) if is_on_device(array) else cupy.asarray(array)
                columns[name] = cupy.broadcast_to(array.astype(np.float64, copy=False), shape).reshape(-1)
            else:
                on_host[name] = np.broadcast_to(array, shape).reshape(-1)
        found = None if on_host else _in_place(job, cupy, columns, int(np.prod(shape)), by_host)
        if found is None:
            on_host |= {name: cupy.asnumpy(array) for name, array in columns.items()}
            found = {name: cupy.asarray(values) for name, values in by_host(on_host, None).items()}
        return {name: values.reshape(shape) for name, values in found.items()}
