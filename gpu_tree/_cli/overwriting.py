"""No command writes over a file that it reads, unless its results hold all of that file."""

import argparse
import contextlib
import os
from typing import Any

from gpu_tree._core.errors import InputError

READ, WRITTEN = ("file", "market", "after", "dividends", "surface", "moves"), ("output", "quotes", "plot")
# These write the input's own rows, with results beside them.
KEEPING_THE_ROWS = ("price", "implied-vol", "strike")


def is_same_file(first: Any, second: Any) -> bool:
    with contextlib.suppress(OSError, TypeError):
        return os.path.isfile(first) and os.path.samefile(first, os.path.expanduser(second))
    return False


def refuse_overwriting(args: argparse.Namespace) -> None:
    given = vars(args)
    read = [given.get(name) for name in READ if name != "file" or args.command not in KEEPING_THE_ROWS]
    for source in (*read, *(curve.partition("=")[2] for curve in given.get("curve", ()))):
        for name in WRITTEN:
            if is_same_file(given.get(name), source):
                raise InputError(f"--{name} is {source}, which this command reads, and so would lose. Choose another.")
