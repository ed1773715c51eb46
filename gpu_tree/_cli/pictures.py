"""`gpu-tree plot` and `gpu-tree paper`."""

import argparse
import re
from pathlib import Path
from typing import Any

import numpy as np

from gpu_tree import plot
from gpu_tree._api.grid import price_grid
from gpu_tree._api.solving import convergence, solve
from gpu_tree._cli.arguments import pairs
from gpu_tree._cli.paper import figures, tables
from gpu_tree._core.errors import InputError
from gpu_tree._core.extras import need
from gpu_tree._io.files.writing import replacing, write_frames
from gpu_tree._io.parse.spelling import Spelling, Unreadable
from gpu_tree._io.vendors.names import CURVE_COLUMNS, NUMBER_COLUMNS, check_ours

FORMATS = ("png", "svg", "pdf", "jpg")
DEFAULT_STEPS = [100, 400, 1600, 6400]
MAX_AXIS = 5000


def save_picture(figure: Any, path: Path) -> None:
    with replacing(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=110)


def check_picture(path: Path | None) -> None:
    if path is not None:
        if path.suffix[1:].lower() not in FORMATS:
            raise InputError(f"Cannot draw to {path.name}. End its name in one of: {', '.join(FORMATS)}.")
        need("matplotlib", "plot").use("agg")


def _axis(name: str, text: str) -> Any:
    """A curve has one colon for each pillar, and an axis has two."""
    curve = name in CURVE_COLUMNS and (";" in text or text.count(":") == 1)
    return read_axis(name, text) if name in NUMBER_COLUMNS and ":" in text and not curve else text


def read_axis(name: str, text: str) -> Any:
    try:
        if not (match := re.fullmatch(r"(.+):(.+):(\d{1,9})", text)) or not 2 <= int(match[3]) <= MAX_AXIS:
            raise Unreadable
        return np.linspace(*(Spelling().number(end, percent=True) for end in match.groups()[:2]), int(match[3]))  # type: ignore[call-overload]
    except Unreadable:
        raise InputError(
            f"{name} is {text!r}. Write an axis as FROM:TO:COUNT, with 2 to {MAX_AXIS:,} points."
        ) from None


def run_plot(args: argparse.Namespace) -> None:
    check_picture(args.output)
    terms = pairs(args.set, "--set")
    check_ours(terms, "--set")
    options = {name: value for name in ("scheme", "tol") if (value := getattr(args, name)) is not None}
    if args.kind == "convergence":
        ax = plot.convergence(convergence(steps=args.steps or DEFAULT_STEPS, **options, **terms))
    else:
        if args.steps:
            options["steps"] = args.steps[0] if len(args.steps) == 1 else args.steps
        if args.kind == "surface":
            ax = plot.surface(price_grid(**options, **{name: _axis(name, text) for name, text in terms.items()}))
        else:
            solution = solve(**options, **terms)
            ax = plot.value_function(solution) if args.kind == "value" else plot.exercise_region(solution)
    save_picture(ax.figure, args.output)


def run_paper(args: argparse.Namespace) -> None:
    need("matplotlib", "plot")
    args.output.mkdir(parents=True, exist_ok=True)
    prices, studies = tables.price_table(), tables.studies()
    slopes = tables.slope_table(studies)
    for name, rows in prices.groupby("table", sort=False):
        shown = rows.drop(columns="table").dropna(axis=1, how="all").round(5)
        print(f"{name}\n{shown.to_string(index=False)}\n")
    print(f"slopes\n{slopes.round(2).to_string(index=False)}\n")
    write_frames([prices], args.output / "prices.csv", escape=True)
    write_frames([slopes], args.output / "slopes.csv", escape=True)
    for name, figure in figures.figures(studies):
        save_picture(figure, args.output / f"{name}.png")
    print(f"The tables and figures are in {args.output}.")
