"""`price_grid`."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from gpu_tree._api.cluster import on_cluster
from gpu_tree._api.job import Job, calculate_prices
from gpu_tree._api.keywords import GridKeywords
from gpu_tree._api.pricing import table_job
from gpu_tree._api.relative_strikes import LIMITS, price_at_levels, read_levels
from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_GRID_POINTS
from gpu_tree._core.memory import check_room
from gpu_tree._io.checks.inputs import SEQUENCES, Inputs, frozen, is_struct
from gpu_tree._io.vendors.names import (
    NAMING_COLUMNS,
    check_ours,
    holds_a_list,
    holds_pairs,
)

if TYPE_CHECKING:
    import xarray as xr

# A grid is priced in parts of about this many points, so that only its results need memory.
POINTS_AT_ONCE = 1 << 15
# A point has a strike, a price, an error, a status and perhaps two results of early exercise, and each of its greeks.
USUAL_RESULTS, BYTES_A_RESULT = 6, 8


@dataclasses.dataclass
class GridJob(Job):
    """Its frames have a column for each axis."""

    relative: str | None = None  # the name of what stands for the strike,
    level: float = math.nan  # and its value if it is no axis
    # The axes whose unit was judged on all of their values. A part may have too few to judge by.
    judged: tuple[str, ...] = ()

    def inputs(self, frame: pd.DataFrame | None, held: Any = None) -> Inputs:
        inputs = super().inputs(frame, held)
        if frame is not None and frame.shape[1]:
            inputs.problems.locate = lambda rows: ("at", [frame.iloc[row].to_dict() for row in rows])
        inputs.from_market |= dict.fromkeys(self.judged, np.ones(1, bool))
        return inputs

    def run(self, frame: pd.DataFrame) -> pd.DataFrame:
        inputs = self.inputs(frame)
        if self.relative:
            levels = frame[self.relative].to_numpy() if self.relative in frame else np.full(len(frame), self.level)
            answer = price_at_levels(inputs, self, self.relative, levels)
        else:
            answer = calculate_prices(inputs, self)
        results = {
            f"signed_{name}" if name == self.relative else name: values for name, values in answer.columns().items()
        }
        out = frame.assign(**results)
        out.attrs["backend"] = answer.backend
        return out


def _is_axis(name: str, value: Any) -> bool:
    if not isinstance(value, SEQUENCES) or getattr(value, "ndim", 1) == 0 or is_struct(value):
        return False
    if holds_a_list(name) and not holds_pairs(name):
        return any(
            isinstance(item, tuple) or (isinstance(item, str) and (";" in item or item.isalpha()))
            for item in frozen(value)
        )
    if holds_pairs(name):  # A list of pairs is one schedule; a list of schedules is an axis.
        pairs = (isinstance(item, tuple) and len(item) > 0 and not isinstance(item[0], tuple) for item in frozen(value))
        return not all(pairs)
    return True


def _underlyings(job: Job) -> dict[str, Any]:
    """The first axis, on a market of several."""
    named = any(name in job.constants for name in (*NAMING_COLUMNS, "occ_symbol"))
    return {"underlying": list(job.market.own)} if job.market and len(job.market.own) > 1 and not named else {}


class Grid:
    """Each of the job's constants that is a sequence is an axis."""

    def __init__(self, job: Job) -> None:
        constants = _underlyings(job) | job.constants
        if len(strikes := [name for name in constants if name in ("strike", *LIMITS)]) > 1:
            raise InputError(f"Both {strikes[0]} and {strikes[1]} give the strikes. Leave one of them out.")
        check_ours(constants.keys() - LIMITS, "An argument")
        given = {name: constants.pop(name) for name, value in list(constants.items()) if _is_axis(name, value)}
        self.shape = [len(values) for values in given.values()]
        self.count = math.prod(self.shape)
        if self.count > MAX_GRID_POINTS:
            raise InputError(
                f"The grid has {self.count:,} points, and the limit is {MAX_GRID_POINTS:,}. Price it in parts."
            )
        self.axes: dict[str, pd.Index] = {}
        for name, values in given.items():
            if getattr(values, "ndim", 1) > 1 and not holds_a_list(name):
                raise InputError(f"{name} has {values.ndim} dimensions. An axis is a flat sequence.")
            cells = read_levels(name, values) if name in LIMITS else [frozen(value) for value in values]
            self.axes[name] = pd.Index(cells, tupleize_cols=False)
        self.job = GridJob(**vars(dataclasses.replace(job, constants=constants)))
        if strikes and (name := strikes[0]) in LIMITS:
            if name == "delta" and job.options.scheme != "adaptive":
                raise InputError('An axis of deltas needs scheme="adaptive". Leave one of them out.')
            self.job.relative, self.job.defaults = name, job.defaults | {"strike": 1.0}
            self.job.level = read_levels(name, [constants.pop(name)])[0] if name in constants else math.nan

    def _frame(self, places: Iterable[Any], count: int) -> pd.DataFrame:
        columns = {name: axis.take(at) for (name, axis), at in zip(self.axes.items(), places, strict=True)}
        return pd.DataFrame(columns, index=range(count))

    def _frames(self) -> Iterator[pd.DataFrame]:
        parts = self.count // POINTS_AT_ONCE + 1
        for part in range(parts):
            points = np.arange(self.count * part // parts, self.count * (part + 1) // parts)
            places = np.unravel_index(points, self.shape) if self.count and self.shape else [points] * len(self.shape)
            yield self._frame(places, len(points))

    def parts(self, scheduler: str | None = None) -> Iterator[pd.DataFrame]:
        """The long table, with the last axis changing fastest."""
        job = self.job
        if self.count >= POINTS_AT_ONCE:  # Every value of each axis is checked before any work is done.
            longest = max(self.shape)
            job.check(job.inputs(self._frame([np.arange(longest) % size for size in self.shape], longest)))
            job = dataclasses.replace(job, judged=tuple(self.axes.keys() & {"maturity", "sigma"}))
        return on_cluster(job, self._frames(), scheduler) if scheduler else map(job.run, self._frames())

    def gathered(self, parts: Iterable[pd.DataFrame]) -> "xr.Dataset":
        each = BYTES_A_RESULT * (USUAL_RESULTS + len(self.job.options.asked))
        check_room(self.count, each * self.count, "Price the grid in parts, or write it to a file with gpu-tree grid.")
        results: dict[Any, Any] = {}
        done, backend = 0, ""
        for part in parts:
            for name in sorted(part.columns[len(self.axes) :], key="status".__eq__):
                if name == "status":  # Equal words share one object.
                    codes, words = pd.factorize(part[name])
                    values = np.array(words, object)[codes]
                else:
                    values = part[name].to_numpy()
                if name not in results:
                    results[name] = np.empty(self.count, values.dtype)
                results[name][done : done + len(part)] = values
            done += len(part)
            backend = part.attrs["backend"] if backend in ("", "numba") else backend
        return self.as_dataset(results).assign_attrs(backend=backend)

    def as_dataset(self, results: dict[str, Any]) -> "xr.Dataset":
        import xarray as xr

        return xr.Dataset(
            {name: (tuple(self.axes), values.reshape(self.shape)) for name, values in results.items()},
            coords={name: axis.to_numpy() for name, axis in self.axes.items()},
        )


def price_grid(*, scheduler: str | None = None, **arguments: Unpack[GridKeywords]) -> "xr.Dataset":
    """Price every combination: each column that is given a sequence becomes an axis.

    Takes `batch_price`'s columns and options as keywords. One list of dividends or dates is no axis. On a `market` of
    several underlyings, `underlying` is the first axis unless it is given.

    In place of `strike` it takes `moneyness` (the strike over the spot), `forward_moneyness` or `delta` (its size, so
    that 0.25 serves both sides). The result then has a `strike` variable.

    Args:
        scheduler: The address of a dask.distributed scheduler, whose workers then price the grid's parts.
        **arguments: The columns and options.

    Examples:
        >>> spots = pd.DataFrame({"underlying": ["XYZ", "ABC"], "spot": [100, 50]})
        >>> market = gpu_tree.Market(spots, rate=0.05, sigma=0.2)
        >>> grid = gpu_tree.price_grid(market=market, moneyness=[0.9, 1], maturity="1Y", option_type="put")
        >>> grid["price"].to_numpy().round(1)
        array([[2.5, 6.1],
               [1.2, 3. ]])
    """
    grid = Grid(table_job(**arguments))
    return grid.gathered(grid.parts(scheduler))
