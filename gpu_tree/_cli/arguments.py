"""The command line's grammar."""

import argparse
from pathlib import Path
from typing import Any

from gpu_tree import __version__
from gpu_tree._backends.placement import BACKENDS
from gpu_tree._core.errors import InputError
from gpu_tree._pricers.packing.records import SCHEMES
from gpu_tree._pricers.routing.options import DTYPES

TABLE_OUTPUT = "a .csv, .tsv, .parquet or .xlsx file; by default, standard output"
COLUMNS_HELP = """columns (case and spacing do not matter, and vendors' names are known):
  spot, strike      prices
  option_type       call or put; also digital_call, asset_put and so on
  maturity          years; or the dates expiry and valuation_date (which may be today)
  rate              a decimal, continuously compounded: 0.05 or 5%, or a curve 0.5:0.05;2:0.045
  {quote}
optional:
  exercise          american, european, or bermudan with exercise_times. The default is american, unless a
                    symbol's root is European, as SPX is
  dividend_yield    a decimal, or a curve; borrow_rate is added to it
  dividends         cash, as TIME:AMOUNT;TIME:AMOUNT with years or dates
  model             gbm (the default), black, bachelier, cev with beta, cir, two_regime or capped
  lower_barrier, upper_barrier, knock, rebate, barrier_times, and more in docs/columns.md

example:
  gpu-tree {example}"""
SIGMA_HELP = "sigma             a decimal: 0.2 or 20%, or a curve"
QUOTE_HELP = "bid, ask          prices; or market_price"
EXAMPLES = {
    "price": "price book.csv --set rate=0.05 --set valuation_date=today --greeks -o prices.csv",
    "grid": "grid --market market.csv --moneyness 0.7:1.3:41 --maturity 1M,3M,1Y -o surfaces.csv",
    "implied-vol": "implied-vol chain.csv --curve rate=yields.csv --greeks --errors coerce",
    "calibrate": "calibrate chain.csv --set rate=0.05 -o fit.json --plot fit.png",
    "scenarios": "scenarios book.csv --market fit.json --spot-move=-0.1:0.1:21 --sigma-move=-0.05,0,0.05",
}


GRID_AXES = {
    "underlying": "some of the market's (all of them)",
    "strike": "prices",
    "moneyness": "the strike over the spot",
    "forward_moneyness": "the strike over the forward",
    "delta": "its size, so that 0.25 serves both sides",
    "maturity": "years, or tenors such as 3M",
    "expiry": "dates, in place of maturities",
    "option_type": "call,put by default",
}


def pairs(written: list[str], flag: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for text in written:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals):
            raise InputError(f"{flag} {text} has no name or no '='. Write it as {flag} NAME=VALUE.")
        if name in found:
            raise InputError(f"{flag} gives {name} twice. Drop one.")
        found[name] = value
    return found


def _add_file_options(command: argparse.ArgumentParser, output: str = TABLE_OUTPUT) -> None:
    command.add_argument("file", help="CSV, TSV, JSON, Parquet or xlsx, also zipped; - for standard input")
    command.add_argument("--sheet", help="the sheet of a workbook")
    command.add_argument("--table", metavar="PATH", help="the table of a JSON file that has several: data.options")
    _add_options(command, output)


def _add_options(command: argparse.ArgumentParser, output: str = TABLE_OUTPUT) -> None:
    add = command.add_argument
    add("-o", "--output", type=Path, help=output)
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="one value for a column that the file lacks")
    add("--column", action="append", default=[], metavar="OURS=THEIRS", help="the file's name for one of our columns")
    add(
        "--curve",
        action="append",
        default=[],
        metavar="NAME=FILE",
        help="a table of times and values, for rate, dividend_yield, borrow_rate or sigma",
    )
    add(
        "--unit",
        action="append",
        default=[],
        metavar="NAME=UNIT",
        help="how a column is written: sigma=%% or maturity=days",
    )
    add(
        "--keep",
        action="append",
        metavar="THEIRS",
        help="take a column as it is, though its name or its values would be refused as doubtful",
    )
    add("--expiry-time", metavar="TIME", help="when options expire on their last day (16:00); it may name a zone")
    add(
        "--escape-formulas",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="in CSV output, put an apostrophe before text such as =1+1, which a spreadsheet would run (it does)",
    )
    add("--errors", choices=("raise", "coerce"), help="coerce: give bad rows a status, and price the rest")
    add("--tol", type=float, help="the error allowed, as a share of the spot (1e-5)")
    add("--backend", choices=BACKENDS)
    add("--threads", type=int, help="CPU threads (one for each core)")
    add("--device", type=int, help="the number of the GPU")
    add("--dtype", choices=("auto", *DTYPES), help="the sweeps' precision (auto: float32 where tol allows)")
    add("--no-closed-form", action="store_const", const=False, dest="closed_form", help="keep every row on the tree")
    add("--progress", action=argparse.BooleanOptionalAction, help="a progress bar (for long work in a terminal)")
    order = command.add_mutually_exclusive_group().add_argument
    order("--day-first", action="store_const", const=True, help="01/02/2026 is the first of February")
    order("--month-first", action="store_const", const=False, dest="day_first", help="it is the second of January")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="for text that is not UTF-8, UTF-16 or Windows-1252")


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser("gpu-tree", description="Price options in bulk on recombining trees.")
    top.add_argument("--version", action="version", version=f"gpu-tree {__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str, quote: str | None = None) -> argparse.ArgumentParser:
        epilog = quote and COLUMNS_HELP.format(quote=quote, example=EXAMPLES[name])
        layout = argparse.RawDescriptionHelpFormatter
        description = f"{purpose[0].upper()}{purpose[1:]}."
        return commands.add_parser(
            name, help=purpose, description=description, epilog=epilog, formatter_class=layout, allow_abbrev=False
        )

    price = command("price", "price each row of a file", SIGMA_HELP)
    implied = command("implied-vol", "find the sigma that gives each row's market_price", QUOTE_HELP)
    calibrate = command("calibrate", "fit a model to one underlying's quotes", QUOTE_HELP)
    scenarios = command("scenarios", "reprice a book over a grid or a table of market moves", SIGMA_HELP)
    grid = command("grid", "price every combination of underlying, strike, maturity and side")
    grid.epilog = f"An axis is FROM:TO:COUNT, or a list with commas.\n\nexample:\n  gpu-tree {EXAMPLES['grid']}"
    for name, meaning in GRID_AXES.items():
        grid.add_argument(f"--{name.replace('_', '-')}", metavar="AXIS", help=meaning)
    grid.add_argument("--plot", type=Path, metavar="FILE", help="draw the surfaces side by side")
    for each in (price, implied, grid):
        (_add_options if each is grid else _add_file_options)(each)
        each.add_argument("--greeks", action="store_true", help="add delta, gamma, theta, vega and rho")
        each.add_argument("--all-greeks", action="store_true", help="also vanna, volga and charm")
        each.add_argument("--greek-units", choices=("plain", "desk"), help="desk: a day, and a point")
    implied.add_argument("--several", choices=("lowest",), help="lowest: the least volatility, where several fit")
    strike = command("strike", "find the strike that gives each row's delta")
    _add_file_options(strike)
    for each in (price, implied, strike, grid):
        each.add_argument("--scheduler", metavar="ADDRESS", help="send the work to this dask.distributed scheduler")
    price.add_argument(
        "--early-exercise", action="store_const", const=True, help="add early_exercise_premium and exercise_now"
    )
    price.add_argument("--scheme", choices=SCHEMES)
    price.add_argument("--steps", type=int, help="time steps; the trinomial and binomial need them")

    _add_file_options(calibrate, "a .json file for the fit")
    calibrate.add_argument(
        "--model", choices=("local_volatility", "implied_surface", "cev", "gbm"), default="local_volatility"
    )
    calibrate.add_argument(
        "--quotes", type=Path, metavar="FILE", help="write each quote with its fitted price and status"
    )
    calibrate.add_argument("--plot", type=Path, metavar="FILE", help="draw the fitted smiles and the surface")
    _add_file_options(scenarios, "a table of each contract in each scenario")
    for axis, unit in (
        ("spot-move", "shares of the spot"),
        ("sigma-move", "added"),
        ("rate-move", "added"),
        ("days", "passed"),
    ):
        scenarios.add_argument(
            f"--{axis}", metavar="MOVES", help=f"{unit}: --{axis}=FROM:TO:COUNT, or a list with commas"
        )
    scenarios.add_argument(
        "--moves", metavar="FILE", help="in place of those: a table of scenario, underlying and moves"
    )
    scenarios.add_argument("--sticky", choices=("strike", "moneyness"), default="strike", help="of an implied surface")
    scenarios.add_argument("--plot", type=Path, metavar="FILE", help="draw the profit, or with --moves its histogram")
    risk = command("risk", "the value and greeks of a broker's export, by position and by underlying")
    risk.epilog = "example:\n  gpu-tree risk positions.csv --market spots.csv --curve rate=treasury.csv --plot risk.png"
    _add_file_options(risk, "a .csv, .tsv, .parquet or .xlsx file for the positions' table")
    risk.add_argument("--plot", type=Path, metavar="FILE", help="draw the profit against the spot")
    risk.add_argument("--sticky", choices=("strike", "moneyness", "local"), default="strike", help="what greeks hold")
    risk.add_argument("--sensitivities", action="store_true", help="vega and rho by bucket: printed, written and drawn")
    explain = command("explain", "each position's profit from one market to another, and where it came from")
    explain.epilog = "example:\n  gpu-tree explain positions.csv --before monday.json --after tuesday.json"
    _add_file_options(explain, "a .csv, .tsv, .parquet or .xlsx file for the positions' table")
    explain.add_argument("--before", dest="market", metavar="FILE", required=True, help="a saved market, or a table")
    explain.add_argument("--after", metavar="FILE", required=True, help="the later one")
    explain.set_defaults(dividends=None, surface=None)
    explain.add_argument("--plot", type=Path, metavar="FILE", help="draw the parts of the profit")
    for each in (price, implied, strike, calibrate, scenarios, risk, grid):
        each.add_argument(
            "--market", metavar="FILE", help="a saved market or fit, or a table with a row for each underlying"
        )
        if each not in (implied, calibrate):
            each.add_argument("--surface", metavar="FILE", help="implied volatilities, as a long table or a grid")
        if each is not calibrate:
            each.add_argument("--trading-calendar", metavar="NAME", help="variance accrues only in its sessions: XNYS")
        each.add_argument("--dividends", metavar="FILE", help="a table of underlying, ex_date and amount")

    add = command("plot", "draw a picture of one contract or one surface").add_argument
    add("kind", choices=("surface", "value", "region", "convergence"))
    add("-o", "--output", type=Path, required=True, help="a .png, .svg or .pdf file")
    add(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a column; FROM:TO:COUNT makes a surface's axis",
    )
    add("--scheme", choices=SCHEMES)
    add("--steps", type=int, nargs="+", help="time steps; several for convergence")
    add("--tol", type=float)

    add = command("paper", "reproduce the paper's tables and figures").add_argument
    add("-o", "--output", type=Path, default=Path("paper"), help="a folder (paper)")
    add = command("benchmark", "check a GPU's kernels against the CPU, and time the main jobs on both").add_argument
    add("-o", "--output", type=Path, default=Path("benchmark.json"), help="the figures (benchmark.json)")
    add("--compare", type=Path, metavar="EARLIER", help="an earlier run's file; exits 1 if a job has slowed")
    add("--slow-down", type=float, default=0.25, metavar="SHARE", help="the slow-down that is let pass (0.25)")
    add("--only", metavar="WORDS", default="", help="run only the jobs whose names have these words")
    add("--scale", type=float, default=1.0, help="times the usual count of rows in each job (1)")
    add("--device", type=int, help="the number of the GPU")
    add = command("compile", "compile everything now, for a container image or a cluster").add_argument
    add("--processes", type=int, help="how many compile side by side (one for each core)")
    add = command("info", "show the back ends and check the GPU").add_argument
    add("--device", type=int, help="the number of the GPU")
    add(
        "--cuda-source",
        nargs="?",
        const="float64",
        choices=(
            *DTYPES,
            "stages",
            "formulas",
            "lanes",
            *(f"{name}_{dtype}" for name in ("lanes", "integral") for dtype in DTYPES),
        ),
        help="print a whole CUDA module instead",
    )
    return top
