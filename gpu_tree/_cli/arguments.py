"""The command line's grammar."""

import argparse
from pathlib import Path
from typing import Any

from gpu_tree import __version__
from gpu_tree._engine.options import BACKENDS, DTYPES
from gpu_tree._errors import InputError
from gpu_tree._records import SCHEMES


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


def _add_file_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", help="CSV, TSV, Parquet or xlsx; - for standard input")
    add("-o", "--output", type=Path, help="a .csv, .tsv, .parquet or .xlsx file; by default, standard output")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="one value for a column that the file lacks")
    add("--column", action="append", default=[], metavar="OURS=THEIRS", help="the file's name for one of our columns")
    add("--errors", choices=("raise", "coerce"), help="coerce: give bad rows a status, and price the rest")
    add("--tol", type=float, help="the error allowed, as a share of the spot (1e-5)")
    add("--backend", choices=BACKENDS)
    add("--threads", type=int, help="CPU threads (one for each core)")
    add("--device", type=int, help="the number of the GPU")
    add("--dtype", choices=DTYPES, help="the CUDA sweep's precision")
    add("--progress", action=argparse.BooleanOptionalAction, help="a progress bar (for long work in a terminal)")
    add("--scheduler", metavar="ADDRESS", help="send the work to this dask.distributed scheduler")
    order = command.add_mutually_exclusive_group().add_argument
    order("--day-first", action="store_const", const=True, help="01/02/2026 is the first of February")
    order("--month-first", action="store_const", const=False, dest="day_first", help="it is the second of January")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="for text that is not UTF-8, UTF-16 or Windows-1252")
    add("--sheet", help="the sheet of a workbook")


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser("gpu-tree", description="Price options in bulk on recombining trees.")
    top.add_argument("--version", action="version", version=f"gpu-tree {__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose.capitalize() + ".", allow_abbrev=False)

    price = command("price", "price each row of a file")
    _add_file_options(price)
    price.add_argument("--greeks", action="store_true", help="add delta, gamma, theta, vega and rho")
    price.add_argument("--scheme", choices=SCHEMES)
    price.add_argument("--steps", type=int, help="time steps; the trinomial and binomial need them")
    _add_file_options(command("implied-vol", "find the sigma that gives each row's market_price"))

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
    add = command("info", "show the back ends and check the GPU").add_argument
    add("--device", type=int, help="the number of the GPU")
    add(
        "--cuda-source",
        nargs="?",
        const="float64",
        choices=(*DTYPES, "stages"),
        help="print a whole CUDA module instead",
    )
    return top
