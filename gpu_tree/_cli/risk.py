"""`gpu-tree risk` and `gpu-tree explain`."""

import argparse
import dataclasses
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree import plot
from gpu_tree._analytics.exposure import NUMBERS
from gpu_tree._analytics.status import OK
from gpu_tree._api.explain import PROFITS, run_explain
from gpu_tree._api.job import Job
from gpu_tree._api.pricing import pricing_job
from gpu_tree._api.risk import WHOLE_ACCOUNT, RiskReport, add_up, run_risk
from gpu_tree._api.scenarios import run_scenarios
from gpu_tree._api.sensitivities import run_sensitivities
from gpu_tree._cli.markets import open_market
from gpu_tree._cli.pictures import check_picture, save_picture
from gpu_tree._cli.positions import open_positions, tell_of_missing_sizes
from gpu_tree._cli.tables import start_job, valuation_day, write_table
from gpu_tree._cli.terminal import SHOWN_ROWS, printable
from gpu_tree._io.checks.market_values import place_of
from gpu_tree._io.checks.moves import AXES
from gpu_tree._io.positions.statements import lack_options, unread_options
from gpu_tree._io.vendors.names import SIZE_NAMES, any_meaning, plain

DECIMALS = {"delta": 1, "cash_delta": 0}
SPOT_MOVES = np.linspace(-0.2, 0.2, 41)
MOST_LINES = 8


def _print_table(names: dict[str, Any], table: pd.DataFrame, notes: Any, numbers: Sequence[str] = NUMBERS) -> None:
    head = table.head(SHOWN_ROWS)
    columns = {name: [printable(cell) for cell in list(cells[:SHOWN_ROWS])] for name, cells in names.items()}
    columns |= {
        name: ["" if number is None else f"{number:z,.{DECIMALS.get(name, 2)}f}" for number in head[name]]
        for name in numbers
    }
    aligned = [
        [cell.rjust(max(map(len, (name, *cells)))) for cell in (name, *cells)] for name, cells in columns.items()
    ]
    for cells, note in zip(zip(*aligned, strict=True), ["", *notes[:SHOWN_ROWS]], strict=True):
        print("  ".join([*cells, note]).rstrip())
    if len(table) > SHOWN_ROWS:
        print(f"There are {len(table) - SHOWN_ROWS:,} more rows. For all of them, use -o FILE.")


def _print_positions(frame: pd.DataFrame, found: RiskReport, job: Job) -> None:
    report, details = found.table, found.details
    names = {} if found.underlyings is None else {"underlying": found.underlyings}
    names |= {"symbol": details["symbol"]} if "symbol" in details else {}
    for name in ("occ_symbol", "option_type", "expiry", "maturity", "strike"):
        meant = [job.columns.get(name), name, *(header for header in frame.columns if any_meaning(header) == name)]
        if header := next((header for header in meant if header in frame.columns), None):
            names["type" if name == "option_type" else name] = frame[header].head(SHOWN_ROWS).tolist()
    if (place := place_of(frame, (plain(job.columns.get("quantity")), *SIZE_NAMES["quantity"]))) is not None:
        names["quantity"] = frame.iloc[:SHOWN_ROWS, place].tolist()
    names["spot"] = details["spot"][:SHOWN_ROWS].round(6).tolist()
    names["sigma"] = ["" if np.isnan(sigma) else f"{sigma:.1%}" for sigma in details["sigma"][:SHOWN_ROWS]]
    assigned = report["exercise_now"].to_numpy() & _are_short(frame, report, place)
    notes = np.where(assigned, "may be assigned tonight", np.where(report["exercise_now"], "best exercised now", ""))
    shown = zip(notes[:SHOWN_ROWS], report["status"].head(SHOWN_ROWS), strict=True)
    _print_table(names, report, ["; ".join(filter(None, (note, status * (status != OK)))) for note, status in shown])
    if assigned.any():
        print(f"Short options that may be assigned tonight: {np.count_nonzero(assigned):,}.")


def _are_short(frame: pd.DataFrame, report: pd.DataFrame, place: int | None) -> Any:
    """A row with no value has only its quantity to tell."""
    written = np.zeros(len(frame)) if place is None else pd.to_numeric(frame.iloc[:, place], errors="coerce")
    return (report["value"].to_numpy() < 0) | (np.asarray(written, float) < 0)


def _draw(frame: pd.DataFrame, found: RiskReport, job: Job, title: str, path: Any) -> None:
    underlyings, days = found.underlyings, [0.0, found.days_to_first_expiry][: 1 + (found.days_to_first_expiry > 0)]
    with warnings.catch_warnings(action="ignore"):  # The report has given them.
        cube = run_scenarios(frame, {**dict.fromkeys(AXES), "spot_move": SPOT_MOVES, "days": days}, job)
    cube, later = cube.isel(days=0), cube["total_profit"].isel(days=-1)
    axes = plot.profit(cube)
    axes.lines[0].set(label=f"{WHOLE_ACCOUNT}, today", color="black", linewidth=2.5)
    axes.set_title(title)
    if len(days) > 1:
        label = f"{WHOLE_ACCOUNT}, at the first expiry, in {days[1]:.3g} days"
        axes.plot(100 * SPOT_MOVES, later, "--", color="black", label=label)
    if cube["total_profit"].isnull().any():
        print("The picture has no total, since a position has no price.", file=sys.stderr)
    names = [] if underlyings is None else list(dict.fromkeys(underlyings))
    partial = lack_options(names, unread_options(frame))
    for name, lacks in zip(names, partial, strict=True) if 1 < len(names) <= MOST_LINES else ():
        profit = cube["profit"].isel(contract=underlyings == name).sum("contract", skipna=False)
        label = " " + printable(name).replace("$", r"\$")
        axes.plot(100 * SPOT_MOVES, profit * (np.nan if lacks else 1.0), label=label, linewidth=1.2)
    axes.legend()
    save_picture(axes.figure, path)


def _report_buckets(args: argparse.Namespace, frame: pd.DataFrame, job: Job) -> None:
    with warnings.catch_warnings(action="ignore"):  # The report has given them.
        table = run_sensitivities(frame, job)
    for underlying, own in table.groupby("underlying", sort=False, dropna=False):
        names = own["factor"] + own["moneyness"].map(lambda place: "" if np.isnan(place) else f" at {place:.0%}")
        grid = own.assign(bucket=names, time=own["time"].map("{:.2f}".format)).pivot(
            index="bucket", columns="time", values="sensitivity"
        )
        print(f"\nMoney a point for {printable(underlying)}, by years")
        _print_table({"factor": names.unique()}, grid.loc[names.unique()], [""] * len(grid), list(grid.columns))
    if args.output:
        write_table(iter([table]), args.output, args.escape_formulas, job.spelling)
    if args.plot:
        save_picture(plot.sensitivities(table).figure, args.plot)


def run_explanation(args: argparse.Namespace) -> None:
    check_picture(args.plot)
    job = start_job(args, pricing_job)
    frame = open_positions(args, job, typed=True)
    later = dataclasses.replace(job, market=None)
    open_market(argparse.Namespace(**vars(args) | {"market": args.after}), later, frame)
    assert later.market is not None
    report, underlyings = run_explain(frame, job, later.market)
    tell_of_missing_sizes(frame, job)
    totals = add_up(report, "underlying", np.full(len(report), WHOLE_ACCOUNT), PROFITS)
    if underlyings is not None:
        totals = pd.concat([add_up(report, "underlying", underlyings, PROFITS), totals])
    _print_table(
        {"underlying": totals.index}, totals, [status * (status != OK) for status in totals["status"]], PROFITS
    )
    if args.output:
        write_table(iter([report]), args.output, args.escape_formulas, job.spelling)
    if args.plot:
        save_picture(plot.explanation(totals.tail(1)).figure, args.plot)


def run_report(args: argparse.Namespace) -> None:
    check_picture(args.plot)
    job = start_job(args, pricing_job)
    frame = open_positions(args, job, typed=True)
    options = job.options
    found, day = run_risk(frame, job, sticky=args.sticky), valuation_day(job, frame)
    report, underlyings, dated = found.table, found.underlyings, f" on {day}" if day else ""
    tell_of_missing_sizes(frame, job)
    print(f"Positions{dated}")
    _print_positions(frame, found, job)
    totals = add_up(report, "underlying", np.full(len(report), WHOLE_ACCOUNT))
    if underlyings is not None and len(set(underlyings)) > 1:
        # Shares of different underlyings do not add up.
        each = add_up(report, "underlying", underlyings).astype({"delta": object, "gamma": object})
        totals = pd.concat([each, totals.assign(delta=None, gamma=None)])
    elif underlyings is not None:
        totals = pd.concat([add_up(report, "underlying", underlyings), totals])
    print()
    _print_table({"underlying": totals.index}, totals, [status * (status != OK) for status in totals["status"]])
    print("\ndelta and gamma are in shares, theta in money a day, and vega and rho in money a point.")
    if args.sensitivities:
        _report_buckets(args, frame, dataclasses.replace(job, options=options))
        return
    if args.output:
        write_table(iter([report]), args.output, args.escape_formulas, job.spelling)
    if args.plot:
        _draw(frame, found, dataclasses.replace(job, options=options), f"Profit against the spot{dated}", args.plot)
