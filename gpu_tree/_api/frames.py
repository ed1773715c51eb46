"""Run a job on a pandas frame now, or on a Dask frame lazily."""

import dataclasses
import sys
from typing import Any

import pandas as pd

from gpu_tree._api.job import Job
from gpu_tree._errors import InputError


def _run_partition(part: pd.DataFrame, job: Job) -> pd.DataFrame:
    # Each partition learns its spelling afresh, and so may not guess.
    return dataclasses.replace(job, spelling=dataclasses.replace(job.spelling, may_guess=False)).run(part)


def for_cluster(job: Job) -> Job:
    """A cluster's workers supply the threads, and have no terminal."""
    options = dataclasses.replace(job.options, threads=job.options.threads or 1, progress=False)
    return dataclasses.replace(job, options=options)


def run_on(frame: Any, job: Job) -> Any:
    if isinstance(frame, pd.DataFrame):
        # Text that `read_contracts` left as it was is still in the file's spelling.
        given = {name: value for name in ("day_first", "decimal") if (value := getattr(job.spelling, name)) is not None}
        job.spelling = dataclasses.replace(job.spelling, **{**frame.attrs.get("spelling", {}), **given})
        return job.run(frame)
    dask = sys.modules.get("dask.dataframe")
    if dask is None or not isinstance(frame, dask.DataFrame):
        raise InputError(
            f"df is a {type(frame).__name__}. Give a pandas or Dask DataFrame; gpu_tree.read_contracts reads a file."
        )
    job = for_cluster(job)
    # Running on no rows finds missing columns now. The caller's own machine needs no GPU for that.
    on_host = dataclasses.replace(job.options, backend="numba", dtype="float64", device=None)
    meta = _run_partition(frame._meta, dataclasses.replace(job, options=on_host))
    meta.attrs.pop("backend")
    return frame.map_partitions(_run_partition, job, meta=meta)
