"""How much of each contract is held."""

from collections.abc import Collection, Hashable, Iterable

import numpy as np
import pandas as pd

from gpu_tree._core.errors import InputWarning, warn
from gpu_tree._core.portable import Floats
from gpu_tree._io.checks.inputs import Inputs, distinct
from gpu_tree._io.checks.stock import stock_rows
from gpu_tree._io.parse.spelling import is_empty
from gpu_tree._io.vendors.names import SIZE_NAMES, plain

DIRECTION_HEADERS = ("longshort", "ls", "side", "direction", "quantitydirection", "positiontype")
DIRECTIONS = {"long": 1, "l": 1, "buy": 1, "b": 1, "short": -1, "s": -1, "sell": -1}


def read_size(inputs: Inputs) -> Floats:
    """The quantity times the multiplier. Each is 1 if it has no column."""
    size = np.ones(1)
    if "quantity" in inputs.columns:
        size = inputs.numbers("quantity")
        inputs.refuse(~np.isfinite(size), "quantity", "Write how many are held: below 0 if they are sold.")
    if "multiplier" in inputs.columns:
        multiplier = inputs.numbers("multiplier")
        if (stock := stock_rows(inputs)) is not None:
            multiplier = np.where(stock & np.isnan(multiplier), 1.0, multiplier)
            advice = "Its quantity of stock was multiplied by that. If it counts shares, write 1 there."
            inputs.doubt(stock & (multiplier > 1), "multiplier", advice)
        fix = "Write how many units a contract covers, such as 100."
        inputs.refuse(~(np.isfinite(multiplier) & (multiplier > 0)), "multiplier", fix)
        size = size * multiplier
    return size


def with_directions(size: Floats, frame: pd.DataFrame, inputs: Inputs, kept: Collection[Hashable]) -> Floats:
    """A column that says long or short gives each size its sign. One that holds no such word is the user's own."""
    for header, column in frame.items():
        name = plain(header).replace("/", "")
        if name not in (*DIRECTION_HEADERS, "type") or header in kept or header in inputs.labels.values():
            continue
        codes, cells = distinct(column)
        words = ["" if is_empty(cell) else str(cell).strip().casefold() for cell in cells]
        # Under a header as vague as `type`, a single letter may mean anything.
        if not any(word in DIRECTIONS and (name != "type" or len(word) > 1) for word in words):
            continue
        sign = np.array([DIRECTIONS.get(word, np.nan if word else 0.0) for word in words])[codes]
        value_at = column.tolist().__getitem__
        fix = f"Write long or short, or leave it empty. To ignore the column, use keep=[{header!r}] (--keep {header})."
        inputs.problems.add(np.isnan(sign), str(header), value_at, fix)
        inputs.problems.add((sign > 0) & (size < 0), str(header), value_at, "The quantity is below 0. Fix one of them.")
        return np.where(sign < 0, -np.abs(size), size)
    return size


def warn_of_uncounted(headers: Iterable[Hashable], inputs: Inputs, kept: Collection[Hashable]) -> None:
    passed_over = {plain(header) for header in (*kept, *inputs.labels.values())}
    for name, spellings in SIZE_NAMES.items():
        found = [header for header in headers if plain(header) in spellings and plain(header) not in passed_over]
        if found and name not in inputs.columns:
            warn(
                f"The column {found[0]!r} is not counted in the profit. To count it, pass "
                f"columns={{{name!r}: {found[0]!r}}} (--column {name}={found[0]}). To pass it through without this "
                f"warning, use keep=[{found[0]!r}] (--keep {found[0]}).",
                InputWarning,
            )
