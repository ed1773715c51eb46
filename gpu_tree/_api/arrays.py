"""`price_arrays`."""

import dataclasses
import math
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from gpu_tree._analytics.status import OK
from gpu_tree._api.device_arrays import as_dlpack, is_on_device, price_on_device
from gpu_tree._api.implied import volatility_job
from gpu_tree._api.job import Job
from gpu_tree._api.keywords import ArrayKeywords
from gpu_tree._api.pricing import pricing_job
from gpu_tree._core.errors import InputError
from gpu_tree._core.memory import check_room
from gpu_tree._io.checks.inputs import SEQUENCES, Inputs
from gpu_tree._io.vendors.names import QUOTE_COLUMNS, check_ours, holds_a_list

if TYPE_CHECKING:
    import xarray as xr

BYTES_AN_ELEMENT = 400
SIDES: dict[Any, str] = {1: "call", -1: "put"}


def as_array(name: str, value: Any) -> Any:
    if is_on_device(value):
        return as_dlpack(value)
    if isinstance(value, np.ma.MaskedArray):
        masked: Any = value
        return masked.astype(float if masked.dtype.kind in "iuf" else object).filled(np.nan)
    try:
        return np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths. Give an array that NumPy can broadcast.") from None


def _is_array(name: str, value: Any) -> bool:
    if name in ("keep", "greeks"):
        return False
    if is_on_device(value):
        return not holds_a_list(name)
    listed = isinstance(value, SEQUENCES) and not isinstance(value, dict | set)
    return not holds_a_list(name) and (listed or hasattr(value, "__array__")) and getattr(value, "ndim", 1) > 0


def common_shape(arrays: dict[str, Any]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(tuple(array.shape) for array in arrays.values()))
    except ValueError:
        listed = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(
            f"These shapes do not broadcast: {listed}. Give them one length, or an axis each, as in strike[:, None]."
        ) from None


def _read_sides(inputs: Inputs, sides: Any) -> None:
    codes = (sides == -1).astype(np.int64)
    if np.count_nonzero(codes) + np.count_nonzero(sides == 1) < len(sides):
        inputs.refuse(np.abs(sides) != 1, "option_type", "Write +1 for a call, or -1 for a put.")
    inputs.read_as("option_type", codes, list(SIDES.values()))


def _on_host(job: Job, shape: tuple[int, ...], columns: dict[str, Any], places: Any) -> dict[str, Any]:
    """The columns are flat. If they are only some of the elements, those have these `places`."""
    count = math.prod(shape) if places is None else len(places)
    inputs = job.inputs(pd.DataFrame(columns, index=range(count), copy=False))

    def locate(rows: Any) -> tuple[str, list[Any]]:
        flat = (rows if places is None else places[rows]).tolist()
        return "index", [tuple(map(int, np.unravel_index(row, shape))) for row in flat] if len(shape) > 1 else flat

    inputs.problems.locate = locate
    if "option_type" in columns and columns["option_type"].dtype.kind in "iuf":
        _read_sides(inputs, columns["option_type"])
    answer = job.calculate(inputs, job)
    return {**answer.numbers, "ok": np.array([status == OK for status in answer.statuses])[answer.codes]}


def _by_dimension(arguments: dict[str, Any], labelled: list[str]) -> "xr.Dataset":
    """xarray's arrays meet by their dimensions' names, and any others by position, as they do in xarray."""
    import xarray as xr

    try:
        arrays = xr.broadcast(*xr.align(*(arguments[name] for name in labelled), join="exact"))
    except ValueError as reason:
        raise InputError(
            f"{', '.join(labelled)} do not line up ({reason}). Give a dimension one set of labels."
        ) from None
    dims, shape = arrays[0].dims, arrays[0].shape
    others = {name: as_array(name, value) for name, value in arguments.items() if _is_array(name, value)}
    others = {name: array for name, array in others.items() if name not in labelled}
    if common_shape({labelled[0]: arrays[0], **others}) != shape:
        raise InputError(f"{', '.join(others)} would add a dimension that has no name. Give it as a DataArray.")
    found = price_arrays(**arguments | {name: array.data for name, array in zip(labelled, arrays, strict=True)})
    coords = {name: values for array in arrays for name, values in array.coords.items() if name not in found}
    return xr.Dataset({name: (dims, values) for name, values in found.items()}, coords)


def price_arrays(**keywords: Unpack[ArrayKeywords]) -> Any:
    """Price arrays that broadcast as NumPy's do, with no frame to build or to take apart.

    Takes `batch_price`'s columns and options as keywords. `option_type` may also be +1 for a call and -1 for a put.
    A curve, a model, and a list of dividends or dates hold for every element. If any array is on a GPU, the results
    are CuPy arrays there.

    It returns a dictionary of arrays of the common shape: `price`, `price_error`, any greeks, and `ok`, which is False
    where `batch_price` would give a status.
    xarray's arrays broadcast by their dimensions' names, and the result is then a `Dataset`.

    Given `market_price` in place of `sigma`, it returns `implied_volatility` and `ok`.

    Examples:
        >>> terms = dict(maturity=1, rate=0.05, sigma=0.2, option_type=-1)
        >>> out = gpu_tree.price_arrays(spot=[90, 100], strike=np.array([[95], [105]]), **terms)
        >>> out["price"].round(1)
        array([[ 8.2,  4. ],
               [15.5,  8.7]])
    """
    arguments: dict[str, Any] = dict(keywords)
    if labelled := [name for name, value in arguments.items() if hasattr(value, "dims") and _is_array(name, value)]:
        return _by_dimension(arguments, labelled)
    arrays = {name: as_array(name, value) for name, value in arguments.items() if _is_array(name, value)}
    constants = {name: value for name, value in arguments.items() if name not in arrays}
    side = constants.get("option_type")
    if isinstance(side, int | float | np.number) and not isinstance(side, bool):
        constants["option_type"] = SIDES.get(side, side)
    quoted = "sigma" not in arguments and any(name in arguments for name in QUOTE_COLUMNS)
    job = (volatility_job if quoted else pricing_job)(**constants)
    check_ours(arrays, "An argument")
    if unused := arrays.keys() & job.unused:
        raise InputError(f"{unused.pop()} is not used by this calculation. Leave it out.")
    shape = common_shape(arrays)
    if any(map(is_on_device, arrays.values())):
        plain = dataclasses.replace(job, greek_units="plain")
        return job.in_units(price_on_device(plain, arrays, shape, partial(_on_host, plain, shape)))
    check_room(math.prod(shape), BYTES_AN_ELEMENT * math.prod(shape), "Price the arrays in parts.")
    columns = {name: np.broadcast_to(array, shape).reshape(-1) for name, array in arrays.items()}
    return {name: values.reshape(shape) for name, values in _on_host(job, shape, columns, None).items()}
