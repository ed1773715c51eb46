"""`--market` and `--dividends`."""

import argparse
import contextlib
import os
import re

import pandas as pd

from gpu_tree._api.job import Job
from gpu_tree._api.market.calibrating import take_market
from gpu_tree._api.market.market import Calibration, Market
from gpu_tree._api.read import read_contracts
from gpu_tree._core.errors import InputError
from gpu_tree._io.checks.underlyings import Underlyings

_FORMAT = re.compile(rb'"format":\s*"gpu_tree (market|calibration)"')
PEEKED_BYTES = 1 << 24


def _saved_kind(path: str) -> bytes | None:
    with contextlib.suppress(OSError), open(os.path.expanduser(path), "rb") as stream:
        return min(_FORMAT.findall(stream.read(PEEKED_BYTES)), key=lambda kind: kind != b"market", default=None)
    return None


def _table(path: str, args: argparse.Namespace) -> pd.DataFrame:
    return read_contracts(path, day_first=args.day_first, encoding=args.encoding, side_by_side=False)


def open_market(args: argparse.Namespace, job: Job, first: pd.DataFrame) -> None:
    """A saved calibration's model wins over the book's, as a market's does not."""
    kind = _saved_kind(args.market) if args.market else None
    market = None
    if kind == b"calibration" and args.command in ("price", "scenarios"):
        take_market(job, first, Calibration.load(args.market))
    elif kind:
        market = Market.load(args.market)
    elif args.market:
        market = Market(_table(args.market, args))
        if not market._underlyings.names():
            raise InputError(f"{args.market} is no saved market or fit, and has no market column such as spot or rate.")
    if args.dividends:
        if "dividends" in job.constants:
            raise InputError("Both --set and --dividends give the dividends. Drop one.")
        job.defaults.pop("dividends", None)
        market = (market or Market._of(job.market or Underlyings(), {})).replace(dividends=_table(args.dividends, args))
    job.market = market._underlyings if market else job.market
