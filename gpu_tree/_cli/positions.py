"""The one way in which `risk` and `scenarios` read their file."""

import argparse
import sys

import pandas as pd

from gpu_tree._api.job import Job
from gpu_tree._api.positions import positions_in
from gpu_tree._api.read import with_types
from gpu_tree._cli.surfaces import SURFACE_COLUMNS
from gpu_tree._cli.tables import add_market, valuation_day
from gpu_tree._io.checks.market_values import place_of
from gpu_tree._io.files.lines import join_runs
from gpu_tree._io.positions.reader import PositionsReader
from gpu_tree._io.positions.sections import Statement
from gpu_tree._io.vendors.names import SIZE_NAMES


def open_positions(args: argparse.Namespace, job: Job, typed: bool) -> pd.DataFrame:
    """A broker's export, or a table in our own columns. The job gets the market that the flags name.

    If `typed`, such a table's numbers and dates are converted, as an export's always are.
    """
    side_by_side = "option_type" not in (*job.constants, *job.columns)
    reader = PositionsReader(args.file, job.spelling, args.encoding, args.sheet, side_by_side, table=args.table)
    others = {*job.lent, *SURFACE_COLUMNS * bool(args.surface)}
    reader.columns = {name: header for name, header in job.columns.items() if name not in others}
    reader.percent_as_text = typed
    reader.constants = job.constants
    found = reader.read()
    if isinstance(found, Statement):
        frame = positions_in(found, reader, valuation_day(job, pd.DataFrame()))
        job.columns = {name: header for name, header in job.columns.items() if name not in reader.columns}
    else:
        frame = with_types(join_runs(found), job.spelling) if typed else join_runs(found)
    add_market(args, job, frame)
    return frame


def tell_of_missing_sizes(frame: pd.DataFrame, job: Job) -> None:
    for name, spellings in SIZE_NAMES.items():
        if place_of(frame, spellings) is None and name not in (*job.constants, *job.columns):
            usual = "1" if name == "quantity" else "1, or 100 for a quantity of an OCC symbol"
            print(f"There is no {name} column, so it is {usual}. To change that, use --set {name}=N.", file=sys.stderr)
