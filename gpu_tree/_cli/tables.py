"""`gpu-tree price`, `implied-vol` and `strike`: a file in, a run of rows at a time, and a file out."""

import argparse
import collections
import contextlib
import datetime as dt
import itertools
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from gpu_tree._analytics.inversion import REASONS
from gpu_tree._analytics.status import OK
from gpu_tree._api.cluster import on_cluster
from gpu_tree._api.implied import volatility_job
from gpu_tree._api.job import Job
from gpu_tree._api.pricing import table_job
from gpu_tree._api.read import give_types
from gpu_tree._api.strikes import strikes_job
from gpu_tree._cli.arguments import pairs
from gpu_tree._cli.markets import open_market
from gpu_tree._cli.overwriting import is_same_file
from gpu_tree._cli.surfaces import add_surface
from gpu_tree._cli.terminal import show
from gpu_tree._core.errors import InputError
from gpu_tree._io.files.curves import read_curve_file
from gpu_tree._io.files.reading import Reader
from gpu_tree._io.files.writing import write_frames, write_text
from gpu_tree._io.parse.closing import as_iso
from gpu_tree._io.parse.spelling import Spelling, is_empty
from gpu_tree._io.positions.statements import STATEMENT
from gpu_tree._io.vendors.habits import fill_from_symbols
from gpu_tree._io.vendors.names import CURVE_COLUMNS, NUMBER_COLUMNS, any_meaning, check_ours
from gpu_tree._pricers.routing.quotes import SEVERAL

PASSED_ON = (
    *("errors", "tol", "backend", "threads", "device", "dtype", "progress", "closed_form"),
    *("day_first", "decimal", "greeks", "scheme", "steps", "expiry_time", "keep"),
    *("greek_units", "early_exercise", "trading_calendar", "several"),
)
JOBS: dict[str, Callable[..., Job]] = {"price": table_job, "implied-vol": volatility_job, "strike": strikes_job}


def announce(job: Job, first: pd.DataFrame) -> dict[str, Any]:
    """Say which columns are taken for which, and return the header for each of our names."""
    inputs = job.inputs(first)
    fill_from_symbols(inputs)
    labels = {name: label for name, label in inputs.labels.items() if name != "occ_symbol"}
    renamed = [f"{name}={label}" for name, label in labels.items() if label != name]
    if renamed:
        print(f"Columns used: {', '.join(renamed)}", file=sys.stderr)
    if "bid" in labels and "ask" in labels and "market_price" not in (*labels, *job.constants):
        print("market_price is the middle of bid and ask.", file=sys.stderr)
    return labels


def valuation_day(job: Job, first: pd.DataFrame) -> dt.date | None:
    date = valuation_date(job, first)
    return None if date is None else job.spelling.moment(date).date()


def valuation_date(job: Job, first: pd.DataFrame) -> Any:
    """From a flag, else the file's first row, else the market, else the statement."""
    headers = [job.columns.get("valuation_date"), *(name for name in first if any_meaning(name) == "valuation_date")]
    in_file = [first[name].iloc[0] for name in headers if list(first.columns).count(name) == 1 and len(first)]
    others = (job.market.shared if job.market else {}, job.defaults, first.attrs.get(STATEMENT, {}))
    for date in (job.constants.get("valuation_date"), *in_file, *(some.get("valuation_date") for some in others)):
        with contextlib.suppress(ValueError, OverflowError, TypeError, Warning):
            if not is_empty(date) and job.spelling.moment(date):
                return date
    return None


def start_job(args: argparse.Namespace, make_job: Callable[..., Job]) -> Job:
    constants, columns = pairs(args.set, "--set"), pairs(args.column, "--column")
    check_ours(constants, "--set")
    options = {name: value for name in PASSED_ON if (value := getattr(args, name, None)) is not None}
    if getattr(args, "all_greeks", False):
        options["greeks"] = "all"
    job = make_job(columns=columns, units=pairs(args.unit, "--unit"), **options, **constants)
    job.on_command_line = True
    return job


def add_market(args: argparse.Namespace, job: Job, first: pd.DataFrame) -> None:
    """The files that --curve, --market and --dividends name."""
    curves = pairs(args.curve, "--curve")
    if twice := curves.keys() & job.constants.keys():
        raise InputError(f"Both --set and --curve give {min(twice)}. Drop one.")
    # A saved fit must know which columns the flags give, and a curve must know the fit's day.
    job.constants |= dict.fromkeys(curves.keys() & CURVE_COLUMNS)
    if (surface := getattr(args, "surface", None)) and "sigma" in job.constants:
        raise InputError("--surface gives sigma, and so does --set or --curve. Drop one.")
    open_market(args, job, first)

    def spelling() -> Spelling:
        """Each file has its own."""
        return Spelling(args.day_first, args.decimal, units=dict(job.spelling.units), closing=job.spelling.closing)

    if surface:
        date = valuation_date(job, first)
        add_surface(args, job, first, spelling(), None if date is None else as_iso(*job.spelling.date(date)))
    for name, path in curves.items():
        job.constants[name] = read_curve_file(name, path, spelling(), args.encoding, valuation_day(job, first))


def _losing_nothing(args: argparse.Namespace, reader: Reader) -> Iterator[pd.DataFrame]:
    """The results may replace their input only if they hold all of it."""
    yield from reader.frames()
    if not reader.is_whole and is_same_file(args.output, args.file):
        raise InputError(
            f"{args.file} holds more than its table's cells, such as a title or a sheet's notes, and writing over it "
            "would lose that. Choose another name for -o."
        )


def open_table(args: argparse.Namespace, make_job: Callable[..., Job]) -> tuple[Job, Iterator[pd.DataFrame]]:
    """The job that the flags describe, and the file's runs of rows."""
    job = start_job(args, make_job)
    # Whoever names the side has chosen one side's columns.
    side_by_side = "option_type" not in (*job.constants, *job.columns)
    frames = _losing_nothing(
        args, Reader(args.file, job.spelling, args.encoding, args.sheet, side_by_side, table=args.table)
    )
    first = next(frames)
    add_market(args, job, first)
    return job, itertools.chain([first], frames)


def _with_numbers(frame: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    give_types(frame, spelling, NUMBER_COLUMNS)
    return frame


def write_table(frames: Iterator[pd.DataFrame], path: Path, escape: bool, spelling: Spelling) -> None:
    if path.suffix.lower() == ".xlsx":
        frames = (_with_numbers(frame, spelling) for frame in frames)
    write_frames(frames, path, escape)


def run_table(args: argparse.Namespace) -> None:
    job, frames = open_table(args, JOBS[args.command])
    first = next(frames)
    used, frames = announce(job, first), itertools.chain([first], frames)
    priced = on_cluster(job, frames, args.scheduler) if args.scheduler else map(job.run, frames)
    put_out(args, job, priced, len(first.columns), used)


def put_out(
    args: argparse.Namespace, job: Job, priced: Iterator[pd.DataFrame], inputs: int, used: dict[str, Any]
) -> None:
    """To a file, a terminal or a pipe. The last two arguments are `show`'s."""
    counts: collections.Counter[str] = collections.Counter()

    def results() -> Iterator[pd.DataFrame]:
        for frame in priced:
            counts.update(
                frame["status"].where(frame["status"].isin((OK, REASONS[SEVERAL])), "").value_counts().to_dict()
            )
            yield frame

    if args.output and str(args.output) != "-":
        write_table(results(), args.output, args.escape_formulas, job.spelling)
    elif sys.stdout.isatty():
        show(results(), inputs, used)
    else:
        with tempfile.SpooledTemporaryFile(1 << 24) as whole:
            write_text(results(), whole, args.escape_formulas)
            whole.seek(0)
            shutil.copyfileobj(whole, sys.stdout.buffer)
    if counts[OK] < counts.total():
        print(f"{counts.total() - counts[OK]:,} of {counts.total():,} rows are not ok: see status.", file=sys.stderr)
    if counts[REASONS[SEVERAL]]:
        print("Where more than one volatility fits, --several lowest gives the least.", file=sys.stderr)
