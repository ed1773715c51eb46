"""`gpu-tree calibrate`."""

import argparse
import sys

import pandas as pd

from gpu_tree import plot
from gpu_tree._analytics.status import OK
from gpu_tree._api.implied import volatility_job
from gpu_tree._api.market.calibrating import SURFACES, fit_quotes
from gpu_tree._api.market.market import Calibration
from gpu_tree._cli.pictures import check_picture, save_picture
from gpu_tree._cli.tables import open_table, write_table
from gpu_tree._core.errors import InputError
from gpu_tree._core.extras import need
from gpu_tree._io.files.lines import join_runs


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
        local, surface = args.model == "local_volatility", args.model in SURFACES
        figure = need("matplotlib.figure", "plot").Figure((6.5 * (1 + surface), 5), layout="constrained")
        plot.smiles(fit, ax=figure.add_subplot(1, 1 + surface, 1), by_strike=surface and not local)
        if surface:
            (plot.local_volatility if local else plot.term_structure)(fit, ax=figure.add_subplot(1, 2, 2))
        save_picture(figure, args.plot)
