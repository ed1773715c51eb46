"""`gpu-tree calibrate` and `gpu-tree scenarios`."""

import argparse
import sys
from typing import Any

import pandas as pd

from gpu_tree import plot
from gpu_tree._analytics.status import OK
from gpu_tree._api import scenarios
from gpu_tree._api.implied import volatility_job
from gpu_tree._api.market.calibrating import fit_quotes
from gpu_tree._api.market.market import Calibration
from gpu_tree._api.read import join_runs
from gpu_tree._cli.pictures import check_picture, read_axis, save_picture
from gpu_tree._cli.positions import open_positions
from gpu_tree._cli.tables import open_table, write_table
from gpu_tree._core.errors import InputError
from gpu_tree._core.extras import need
from gpu_tree._io.checks.spelling import Spelling, Unreadable
from gpu_tree._io.results import make_room
from gpu_tree._market.surface import LocalVolatility


def _by_expiry(fit: Calibration) -> pd.DataFrame:
    def summary(quotes: pd.DataFrame) -> pd.Series:
        nearest = (quotes["strike"] - quotes["forward"]).abs().idxmin()
        miss = quotes["fitted"] - 0.5 * (quotes["bid"] + quotes["ask"])
        return pd.Series(
            {
                "quotes": len(quotes),
                "forward": f"{quotes['forward'][nearest]:.6g}",
                "at the money": f"{quotes['fitted'][nearest]:.2%}",
                "median miss": f"{miss.abs().median():.2%}",
                "inside": f"{quotes['inside'].mean():.0%}",
            }
        )

    return (
        pd.DataFrame({f"{365 * time:.1f}": summary(quotes) for time, quotes in fit._smiles.groupby("maturity")})
        .T.rename_axis("days")
        .reset_index()
    )


def run_calibrate(args: argparse.Namespace) -> None:
    if args.output and args.output.suffix.lower() != ".json":
        raise InputError(
            f"A fit is saved as JSON, so end {args.output.name} in .json. For the quotes as a table, use --quotes."
        )
    check_picture(args.plot)
    args.errors = args.errors or "coerce"
    job, frames = open_table(args, volatility_job)
    fit = Calibration(**vars(fit_quotes(join_runs(frames), args.model, job)))
    print(_by_expiry(fit).to_string(index=False))
    numbers = "".join(f" {name}={value:.6g}" for name, value in fit.parameters.items() if isinstance(value, float))
    print(f"{args.model}{numbers}: {fit._smiles['inside'].mean():.1%} of {len(fit._smiles):,} fitted quotes are met.")
    for reason, count in fit.quotes["status"][fit.quotes["status"] != OK].value_counts().head(6).items():
        print(f"{count:,} left out: {reason}", file=sys.stderr)
    if args.output:
        fit.save(args.output)
    if args.quotes:
        write_table(iter([fit.quotes]), args.quotes, args.escape_formulas, job.spelling)
    if args.plot:
        surface = isinstance(fit.parameters["model"], LocalVolatility)
        figure = need("matplotlib.figure", "plot").Figure((6.5 * (1 + surface), 5), layout="constrained")
        plot.smiles(fit, ax=figure.add_subplot(1, 1 + surface, 1))
        if surface:
            plot.local_volatility(fit, ax=figure.add_subplot(1, 2, 2))
        save_picture(figure, args.plot)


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
    given = {name: _moves(name, getattr(args, name)) for name in scenarios.AXES}
    if all(moves is None for moves in given.values()):
        raise InputError("No move is given. Add one, such as --spot-move=-0.1:0.1:21.")
    job, book = open_positions(args, typed=False)
    cube = scenarios.run_scenarios(book, given, job)
    unpriced = cube["profit"].isnull().any([name for name in cube.dims if name != "contract"])
    if unpriced.any():
        reason = cube["status"].to_numpy()[cube["profit"].isnull().to_numpy()][0]
        print(
            f"{int(unpriced.sum()):,} of {len(book):,} contracts lack a price somewhere, so the total is NaN there. "
            f"The first says: {reason}",
            file=sys.stderr,
        )
    total = cube["total_profit"].to_series()
    total.index = pd.MultiIndex.from_frame(total.index.to_frame().round(10))
    table = total.unstack(1) if total.index.nlevels > 1 else total.rename("profit").reset_index()
    print(table.to_string(float_format=lambda value: f"{value + 0.0:,.4f}", index=total.index.nlevels > 1))
    if args.output:
        long = cube.drop_vars("total_profit").to_dataframe().reset_index()
        inputs = book.iloc[long.pop("contract")].reset_index(drop=True)
        inputs = inputs.set_axis(make_room(list(inputs.columns), list(long.columns)), axis=1)
        write_table(iter([pd.concat([inputs, long], axis=1)]), args.output, args.escape_formulas, job.spelling)
    if args.plot:
        save_picture(plot.profit(cube).figure, args.plot)
