"""`gpu-tree grid`."""

import argparse
import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree import plot
from gpu_tree._api.grid import Grid
from gpu_tree._api.pricing import table_job
from gpu_tree._api.relative_strikes import LIMITS
from gpu_tree._cli.arguments import GRID_AXES
from gpu_tree._cli.pictures import check_picture, read_axis, save_picture
from gpu_tree._cli.tables import add_market, put_out, start_job
from gpu_tree._core.errors import InputError


def _cell(name: str, text: str) -> Any:
    with contextlib.suppress(ValueError):
        return float(text) if name not in ("underlying", "expiry") else text
    return text


def _axis(name: str, text: str) -> Any:
    if ":" in text and name not in ("underlying", "expiry"):
        return read_axis(name, text).round(12)
    return [_cell(name, item.strip()) for item in text.split(",")]


def run_grid(args: argparse.Namespace) -> None:
    check_picture(args.plot)
    job = start_job(args, table_job)
    axes = {name: _axis(name, text) for name in GRID_AXES if (text := getattr(args, name)) is not None}
    if twice := axes.keys() & job.constants.keys():
        raise InputError(f"Both --set and its own flag give {min(twice)}. Drop one.")
    job.constants = axes | job.constants
    if job.constants.keys().isdisjoint(("strike", *LIMITS)):
        raise InputError("No strikes are given. Add one of --strike, --moneyness, --forward-moneyness and --delta.")
    job.constants.setdefault("option_type", ["call", "put"])
    add_market(args, job, pd.DataFrame())
    grid = Grid(job)
    prices = []

    def parts() -> Iterator[pd.DataFrame]:
        for part in grid.parts(args.scheduler):
            prices.append(part["price"].to_numpy() if args.plot else np.zeros(0))
            yield part

    put_out(args, job, parts(), len(grid.axes), {name: name for name in grid.axes})
    if args.plot:
        save_picture(plot.surface(grid.as_dataset({"price": np.concatenate(prices)})).figure, args.plot)
