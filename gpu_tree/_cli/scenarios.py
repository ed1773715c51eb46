"""`gpu-tree scenarios`."""

import argparse
import sys
from typing import Any

import pandas as pd

from gpu_tree import plot
from gpu_tree._analytics.tail import LEVELS, expected_shortfall, value_at_risk
from gpu_tree._api import scenarios
from gpu_tree._api.pricing import pricing_job
from gpu_tree._api.read import read_contracts
from gpu_tree._cli.pictures import check_picture, read_axis, save_picture
from gpu_tree._cli.positions import open_positions
from gpu_tree._cli.tables import start_job, write_table
from gpu_tree._cli.terminal import printable
from gpu_tree._core.errors import InputError
from gpu_tree._io.checks.moves import AXES
from gpu_tree._io.parse.spelling import Spelling, Unreadable
from gpu_tree._io.results import make_room

WORST_SHOWN = 10


def _print_grid(total: pd.Series) -> None:
    total.index = pd.MultiIndex.from_frame(total.index.to_frame().round(10))
    table = total.unstack(1) if total.index.nlevels > 1 else total.rename("profit").reset_index()
    print(table.to_string(float_format=lambda value: f"{value + 0.0:,.4f}", index=total.index.nlevels > 1))


def _print_tail(total: pd.Series) -> None:
    if lacking := int(total.isna().sum()):
        print(f"{lacking:,} of {len(total):,} scenarios have no total, so there is no value at risk.")
        return
    worst = total.nsmallest(WORST_SHOWN)
    table = pd.DataFrame({"scenario": map(printable, worst.index), "profit": worst.to_numpy()})
    print(f"The worst {len(worst)} of {len(total):,} scenarios:")
    print(table.to_string(float_format=lambda value: f"{value:z,.2f}", index=False), end="\n\n")
    for level in LEVELS:
        risk, shortfall = (measure(total.to_numpy(), level) for measure in (value_at_risk, expected_shortfall))
        print(f"At {level:.0%}: value at risk {risk:z,.2f}, expected shortfall {shortfall:z,.2f}")


def _moves(name: str, text: str | None) -> Any:
    if text is None or ":" in text:
        return text and read_axis(name, text)
    try:
        return [Spelling(decimal=".").number(item, percent=True) for item in text.split(",")]
    except Unreadable:
        raise InputError(
            f"--{name.replace('_', '-')} is {text!r}. Write FROM:TO:COUNT, or numbers with commas between."
        ) from None


def run_scenarios(args: argparse.Namespace) -> None:
    check_picture(args.plot)
    given = {name: _moves(name, getattr(args, name)) for name in AXES}
    if not args.moves and all(moves is None for moves in given.values()):
        raise InputError("No move is given. Add one, such as --spot-move=-0.1:0.1:21, or --moves FILE.")
    job = start_job(args, pricing_job)
    reading = {"day_first": args.day_first, "decimal": args.decimal, "encoding": args.encoding}
    table = scenarios.take_moves(read_contracts(args.moves, **reading, side_by_side=False), job) if args.moves else None
    book = open_positions(args, job, typed=False)
    cube = scenarios.run_scenarios(book, given, job, table, args.sticky)
    unpriced = cube["profit"].isnull().any([name for name in cube.dims if name != "contract"])
    if unpriced.any():
        reason = cube["status"].to_numpy()[cube["profit"].isnull().to_numpy()][0]
        print(
            f"{int(unpriced.sum()):,} of {len(book):,} contracts lack a price somewhere, so the total is NaN there. "
            f"The first says: {reason}",
            file=sys.stderr,
        )
    (_print_tail if args.moves else _print_grid)(cube["total_profit"].to_series())
    if args.output:
        long = cube.drop_vars("total_profit").to_dataframe().reset_index()
        inputs = book.iloc[long.pop("contract")].reset_index(drop=True)
        inputs = inputs.set_axis(make_room(list(inputs.columns), list(long.columns)), axis=1)
        write_table(iter([pd.concat([inputs, long], axis=1)]), args.output, args.escape_formulas, job.spelling)
    if args.plot:
        save_picture((plot.histogram if args.moves else plot.profit)(cube).figure, args.plot)
