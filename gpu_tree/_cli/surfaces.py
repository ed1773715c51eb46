"""`--surface`."""

import argparse
import dataclasses

import pandas as pd

from gpu_tree._api.job import Job
from gpu_tree._api.market.calibrating import MODEL_COLUMNS
from gpu_tree._api.volatility_surface import SurfaceByMoneyness, UnlabelledSurface, VolatilitySurface
from gpu_tree._core.errors import InputError
from gpu_tree._io.checks.underlyings import Underlyings
from gpu_tree._io.files.surfaces import read_surface_file
from gpu_tree._io.parse.spelling import Spelling

# With a surface, `--column` means these for its file alone.
SURFACE_COLUMNS = ("sigma", "moneyness", "forward_moneyness", "forward")
KINDS = {"strike": VolatilitySurface, "moneyness": SurfaceByMoneyness, "unlabelled": UnlabelledSurface}


def add_surface(args: argparse.Namespace, job: Job, first: pd.DataFrame, spelling: Spelling, date: str | None) -> None:
    """A file that names its underlyings gives each its own surface, and serves no other."""
    try:
        found, headers = read_surface_file(args.surface, spelling, args.encoding, job.columns, date)
        surfaces = {name: KINDS[points.kind](**points.arguments) for name, points in found.items()}
    except InputError as reason:
        raise InputError(f"In {args.surface}: {reason}") from None
    job.columns = {name: header for name, header in job.columns.items() if name not in SURFACE_COLUMNS}
    job.lend_columns(headers)
    job.defaults = {name: value for name, value in job.defaults.items() if name not in MODEL_COLUMNS}
    if None in surfaces:
        job.constants["sigma"] = surfaces[None]
        return
    if "sigma" in first.columns:
        raise InputError("--surface gives sigma, and so does the column 'sigma'. Drop one.")
    market = job.market or Underlyings()
    own = {str(name): market.own.get(str(name), {}) | {"sigma": surface} for name, surface in surfaces.items()}
    job.market = dataclasses.replace(market, own={**market.own, **own})
