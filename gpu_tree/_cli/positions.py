"""The one way in which `risk` and `scenarios` read their file."""

import argparse
import sys

import pandas as pd

from gpu_tree._api.job import Job
from gpu_tree._api.positions import positions_in
from gpu_tree._api.pricing import pricing_job
from gpu_tree._api.read import join_runs, with_types
from gpu_tree._cli.tables import add_market, start_job, valuation_day
from gpu_tree._io.checks.market_values import place_of
from gpu_tree._io.positions.reader import PositionsReader
from gpu_tree._io.positions.sections import Statement
from gpu_tree._io.vendors.names import SIZE_NAMES


def open_positions(args: argparse.Namespace, typed: bool) -> tuple[Job, pd.DataFrame]:
    """The job that the flags describe, and a broker's export or a table in our own columns.

    If `typed`, such a table's numbers and dates are converted, as an export's always are.
    """
    job = start_job(args, pricing_job)
    side_by_side = "option_type" not in (*job.constants, *job.columns)
    reader = PositionsReader(args.file, job.spelling, args.encoding, args.sheet, side_by_side, table=args.table)
    reader.columns, reader.percent_as_text = job.columns, typed
    reader.constants = job.constants
    found = reader.read()
    if isinstance(found, Statement):
        frame, job.columns = positions_in(found, reader, valuation_day(job, pd.DataFrame())), {}
    else:
        frame = with_types(join_runs(found), job.spelling) if typed else join_runs(found)
    add_market(args, job, frame)
    return job, frame


def tell_of_missing_sizes(frame: pd.DataFrame, job: Job) -> None:
    for name, spellings in SIZE_NAMES.items():
        if place_of(frame, spellings) is None and name not in (*job.constants, *job.columns):
            print(f"There is no {name} column, so it is 1. To change that, use --set {name}=N.", file=sys.stderr)
