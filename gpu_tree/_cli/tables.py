"""`gpu-tree price` and `gpu-tree implied-vol`: a file in, a run of rows at a time, and a file out."""

import argparse
import collections
import itertools
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd

from gpu_tree._api.frames import for_cluster
from gpu_tree._api.implied import volatility_job
from gpu_tree._api.job import Job
from gpu_tree._api.pricing import pricing_job
from gpu_tree._batch.status import OK
from gpu_tree._cli.arguments import pairs
from gpu_tree._contracts.names import check_ours
from gpu_tree._contracts.vendors import fill_from_symbols
from gpu_tree._errors import InputError
from gpu_tree._extras import need
from gpu_tree._files.reading import Reader
from gpu_tree._files.writing import write_frames, write_text

PASSED_ON = "errors tol backend threads device dtype progress day_first decimal greeks scheme steps".split()
SHOWN_ROWS = 200
SHOWN_COLUMNS = 7
CONNECT_SECONDS = 10


def _announce(job: Job, first: pd.DataFrame) -> list[Any]:
    """Say which columns are taken for which, and return the names of all that are used."""
    inputs = job.inputs(first)
    fill_from_symbols(inputs)
    labels = {name: label for name, label in inputs.labels.items() if name != "occ_symbol"}
    renamed = [f"{name}={label}" for name, label in labels.items() if label != name]
    if renamed:
        print(f"Columns used: {', '.join(renamed)}", file=sys.stderr)
    if "bid" in labels and "ask" in labels and "market_price" not in (*labels, *job.constants):
        print("market_price is the middle of bid and ask.", file=sys.stderr)
    return list(labels.values())


def _run_remotely(job: Job, frame: pd.DataFrame) -> tuple[pd.DataFrame, list[Any]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        return job.run(frame), [warning.message for warning in caught]


def _on_cluster(job: Job, frames: Iterator[pd.DataFrame], address: str) -> Iterator[pd.DataFrame]:
    distributed, job = need("distributed", "dask"), for_cluster(job)
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"No scheduler answers at {address} ({error}). Check the address.") from None
    with client:
        waiting: collections.deque[Any] = collections.deque()
        for frame in itertools.chain(frames, [None]):
            if frame is not None:
                job.inputs(frame)  # The spelling is learnt here, in the file's order.
                waiting.append(client.submit(_run_remotely, job, frame, pure=False))
            while len(waiting) > (0 if frame is None else 2 * sum(client.nthreads().values())):
                done, messages = waiting.popleft().result()
                for message in messages:
                    warnings.warn(message, stacklevel=1)
                yield done


def _show(frames: Iterator[pd.DataFrame], inputs: int, used: list[Any]) -> None:
    table = next(frames).head(SHOWN_ROWS + 1)
    for _ in frames:  # A later row may be at fault.
        pass
    if inputs > SHOWN_COLUMNS:
        table = table.iloc[:, [k for k, name in enumerate(table.columns) if k >= inputs or name in used]]
    formats: Any = {"price_error": "{:.1e}".format}
    print(table.head(SHOWN_ROWS).to_string(index=False, float_format="{:.6g}".format, formatters=formats))
    if len(table) > SHOWN_ROWS or inputs > SHOWN_COLUMNS:
        print("This is a part of the table. For all of it, use -o FILE or a pipe.", file=sys.stderr)


def run_table(args: argparse.Namespace) -> None:
    constants = pairs(args.set, "--set")
    check_ours(constants, "--set")
    options = {name: value for name in PASSED_ON if (value := getattr(args, name, None)) is not None}
    make_job = pricing_job if args.command == "price" else volatility_job
    job = make_job(columns=pairs(args.column, "--column"), **options, **constants)
    frames = Reader(args.file, job.spelling, args.encoding, args.sheet).frames()
    first = next(frames)
    used, inputs = _announce(job, first), len(first.columns)
    frames = itertools.chain([first], frames)
    counts: collections.Counter[bool] = collections.Counter()

    def results() -> Iterator[pd.DataFrame]:
        for frame in _on_cluster(job, frames, args.scheduler) if args.scheduler else map(job.run, frames):
            counts.update((frame["status"] == OK).value_counts().to_dict())
            yield frame

    if args.output and str(args.output) != "-":
        write_frames(results(), args.output)
    elif sys.stdout.isatty():
        _show(results(), inputs, used)
    else:
        with tempfile.SpooledTemporaryFile(1 << 24) as whole:
            write_text(results(), whole)
            whole.seek(0)
            shutil.copyfileobj(whole, sys.stdout.buffer)
    if counts[False]:
        print(f"{counts[False]:,} of {counts.total():,} rows are not ok: see status.", file=sys.stderr)
