"""Run a job on a pandas frame now, or on a Dask frame lazily."""

import dataclasses
import sys
from typing import Any

import pandas as pd

from gpu_tree._api.job import ROUTE, Job
from gpu_tree._backends.dispatch import abandoned_at_exit
from gpu_tree._core.errors import InputError


def _run_partition(part: pd.DataFrame, job: Job) -> pd.DataFrame:
    # Each partition learns its spelling afresh, and so may not guess.
    job = dataclasses.replace(job, spelling=dataclasses.replace(job.spelling, may_guess=False))
    adopt_spelling(job, part)
    with abandoned_at_exit():
        return job.run(part)


def for_cluster(job: Job) -> Job:
    """A cluster's workers supply the threads, and have no terminal."""
    options = dataclasses.replace(job.options, threads=job.options.threads or 1, progress=False)
    return dataclasses.replace(job, options=options)


def _is_polars(frame: Any) -> bool:
    polars = sys.modules.get("polars")
    return polars is not None and isinstance(frame, polars.DataFrame)


def as_pandas(frame: Any) -> pd.DataFrame:
    """A pandas frame as it is, or a Polars one copied with no need of PyArrow."""
    if isinstance(frame, pd.DataFrame):
        return frame
    kind = f"{type(frame).__module__.partition('.')[0]}.{type(frame).__name__}"
    if kind == "polars.LazyFrame":
        raise InputError("The table is a Polars LazyFrame. Collect it first, with .collect().")
    if kind in ("dask.DataFrame", "dask_expr.DataFrame"):
        raise InputError("This call needs the whole table, and it is a Dask frame. Compute it first, with .compute().")
    if not _is_polars(frame):
        raise InputError(
            f"The table is a {type(frame).__name__}. Give a pandas or Polars DataFrame; gpu_tree.read_contracts "
            "reads a file."
        )
    plain = {
        column.name: column.to_numpy() if column.dtype.is_numeric() else pd.Series(column.to_list(), dtype=object)
        for column in frame
    }
    return pd.DataFrame(plain, index=range(frame.height))


def adopt_spelling(job: Job, frame: pd.DataFrame) -> None:
    """Text that `read_contracts` left as it was is still in the file's spelling."""
    given = {name: value for name in ("day_first", "decimal") if (value := getattr(job.spelling, name)) is not None}
    job.spelling = dataclasses.replace(job.spelling, **{**frame.attrs.get("spelling", {}), **given})


def beside_polars(frame: Any, out: pd.DataFrame) -> Any:
    """A Polars frame with the result columns of `out`."""
    polars = sys.modules["polars"]
    added = (
        polars.Series(name, out[name].tolist(), polars.String)
        if name == "status"
        else polars.Series(name, out[name].to_numpy())
        for name in out.columns[frame.width :]
    )
    return frame.rename(dict(zip(frame.columns, out.columns, strict=False))).with_columns(*added)


def run_on(frame: Any, job: Job) -> Any:
    if isinstance(frame, pd.DataFrame):
        adopt_spelling(job, frame)
        return job.run(frame)
    if type(frame).__name__ == "LazyFrame" or _is_polars(frame):
        return beside_polars(frame, job.run(as_pandas(frame)))
    dask = sys.modules.get("dask.dataframe")
    if dask is None or not isinstance(frame, dask.DataFrame):
        raise InputError(
            f"df is a {type(frame).__name__}. Give a pandas, Polars or Dask DataFrame; gpu_tree.read_contracts "
            "reads a file."
        )
    job = for_cluster(job)
    adopt_spelling(job, frame._meta)
    # Running on no rows finds missing columns now. The caller's own machine needs no GPU for that.
    on_host = dataclasses.replace(job.options, backend="numba", dtype="float64", device=None)
    meta = _run_partition(frame._meta, dataclasses.replace(job, options=on_host))
    meta.attrs = {name: value for name, value in meta.attrs.items() if name not in ("backend", *ROUTE)}
    return frame.map_partitions(_run_partition, job, meta=meta)


def like(given: Any, table: pd.DataFrame) -> Any:
    """A new table, for Polars if the given frame is one of its."""
    return table if isinstance(given, pd.DataFrame) else sys.modules["polars"].DataFrame(table.to_dict("list"))
