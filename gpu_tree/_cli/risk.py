"""`gpu-tree risk`."""

import argparse
import dataclasses
import io
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree import plot
from gpu_tree._analytics.exposure import NUMBERS
from gpu_tree._analytics.status import OK
from gpu_tree._api.job import Job
from gpu_tree._api.positions import read_positions
from gpu_tree._api.pricing import pricing_job
from gpu_tree._api.read import read_contracts
from gpu_tree._api.risk import add_up, run_risk
from gpu_tree._api.scenarios import AXES, run_scenarios
from gpu_tree._cli.pictures import check_picture, save_picture
from gpu_tree._cli.tables import add_market, start_job, write_table
from gpu_tree._cli.terminal import LONGEST_CELL, SHOWN_ROWS
from gpu_tree._core.errors import InputError
from gpu_tree._io.checks.market_values import place_of
from gpu_tree._io.checks.names import SIZE_NAMES, any_meaning, plain

# A file with one of these headers is a table in our own columns, and no broker's export.
OUR_HEADERS = {"option_type", "maturity", "sigma", "occ_symbol"}
DECIMALS = {"value": 2, "delta": 1, "cash_delta": 0, "gamma": 2, "theta": 2, "vega": 2, "rho": 2}
SPOT_MOVES = np.linspace(-0.2, 0.2, 41)
MOST_LINES = 8


def _read(args: argparse.Namespace) -> pd.DataFrame:
    piped = sys.stdin.buffer.read() if args.file == "-" else None
    how = {name: getattr(args, name) for name in ("day_first", "decimal", "encoding", "sheet")}

    def source() -> Any:
        return args.file if piped is None else io.BytesIO(piped)

    with warnings.catch_warnings(record=True) as caught:
        try:
            table = read_contracts(source(), side_by_side=False, **how)
        except InputError:
            table = None  # A statement of several tables is not one table.
    if table is None or not (args.column or OUR_HEADERS.intersection(table.columns)):
        return read_positions(source(), **how)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    return table


def _text(cell: Any) -> str:
    """A name from a file cannot move the cursor."""
    if isinstance(cell, pd.Timestamp):
        return cell.strftime("%Y-%m-%d")
    text = "" if pd.isna(cell) else f"{cell:,.10g}" if isinstance(cell, float) else str(cell)
    return "".join(character if character.isprintable() else "?" for character in text[:LONGEST_CELL])


def _print_table(names: dict[str, Any], table: pd.DataFrame, notes: Any) -> None:
    head = table.head(SHOWN_ROWS)
    columns = {name: [_text(cell) for cell in list(cells[:SHOWN_ROWS])] for name, cells in names.items()}
    columns |= {name: [f"{number:z,.{DECIMALS[name]}f}" for number in head[name]] for name in NUMBERS}
    aligned = [
        [cell.rjust(max(map(len, (name, *cells)))) for cell in (name, *cells)] for name, cells in columns.items()
    ]
    for cells, note in zip(zip(*aligned, strict=True), ["", *notes[:SHOWN_ROWS]], strict=True):
        print("  ".join([*cells, note]).rstrip())
    if len(table) > SHOWN_ROWS:
        print(f"There are {len(table) - SHOWN_ROWS:,} more rows. For all of them, use -o FILE.")


def _print_positions(frame: pd.DataFrame, report: pd.DataFrame, underlyings: Any, job: Job) -> None:
    names = {} if underlyings is None else {"underlying": underlyings}
    for name in ("occ_symbol", "option_type", "expiry", "maturity", "strike"):
        if header := next((header for header in frame.columns if any_meaning(header) == name), None):
            names["type" if name == "option_type" else name] = frame[header].head(SHOWN_ROWS).tolist()
    if (place := place_of(frame, (plain(job.columns.get("quantity")), *SIZE_NAMES["quantity"]))) is not None:
        names["quantity"] = frame.iloc[:SHOWN_ROWS, place].tolist()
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


def _draw(frame: pd.DataFrame, underlyings: Any, job: Job, path: Any) -> None:
    with warnings.catch_warnings(action="ignore"):  # The report has given them.
        cube = run_scenarios(frame, {**dict.fromkeys(AXES), "spot_move": SPOT_MOVES}, job)
    whole = np.isfinite(cube["profit"]).all("spot_move").to_numpy()
    if not whole.all():
        print(f"The picture leaves out {np.count_nonzero(~whole):,} positions with no volatility.", file=sys.stderr)
    axes = plot.profit(cube.isel(contract=whole))
    axes.lines[0].set(label="all", color="black", linewidth=2.5)
    names = [] if underlyings is None else list(dict.fromkeys(underlyings[whole]))
    for name in names if 1 < len(names) <= MOST_LINES else ():
        profit = cube["profit"].isel(contract=whole & (underlyings == name)).sum("contract")
        axes.plot(100 * SPOT_MOVES, profit, label=" " + _text(name).replace("$", r"\$"), linewidth=1.2)
    axes.legend()
    save_picture(axes.figure, path)


def run_report(args: argparse.Namespace) -> None:
    check_picture(args.plot)
    job, frame = start_job(args, pricing_job), _read(args)
    add_market(args, job, frame)
    options = job.options
    report, underlyings = run_risk(frame, job)
    for name, spellings in SIZE_NAMES.items():
        if place_of(frame, spellings) is None and name not in (*job.constants, *job.columns):
            print(f"There is no {name} column, so it is 1. To change that, use --set {name}=N.", file=sys.stderr)
    _print_positions(frame, report, underlyings, job)
    totals = add_up(report, "underlying", np.full(len(report), "all") if underlyings is None else underlyings)
    print()
    _print_table({"underlying": totals.index}, totals, [status * (status != OK) for status in totals["status"]])
    print("\ndelta and gamma are in shares, theta in money a day, and vega and rho in money a point.")
    if args.output:
        write_table(iter([report]), args.output, args.escape_formulas, job.spelling)
    if args.plot:
        _draw(frame, underlyings, dataclasses.replace(job, options=options), args.plot)
