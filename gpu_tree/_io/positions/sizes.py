"""How much of each contract is held."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._core.portable import Floats
from gpu_tree._io.checks.inputs import Inputs, distinct
from gpu_tree._io.checks.market_values import place_of, tidy_name
from gpu_tree._io.checks.stock import stock_rows
from gpu_tree._io.parse.spelling import is_empty
from gpu_tree._io.vendors.names import plain
from gpu_tree._io.vendors.roots import Fact

DIRECTION_HEADERS = ("longshort", "ls", "side", "direction", "quantitydirection", "positiontype")
CURRENCY_HEADERS = ("currency", "ccy", "currencyprimary", "currencycode")
MIXED_CURRENCIES = "the positions are in several currencies"
STANDARD_MULTIPLIER = 100.0
DIRECTIONS = {"long": 1, "l": 1, "buy": 1, "b": 1, "short": -1, "s": -1, "sell": -1}


def read_size(inputs: Inputs) -> Floats:
    """The quantity times the multiplier. With no column, each is 1, but a contract with an OCC symbol is on 100."""
    size, multiplier = np.ones(1), np.ones(1)
    if "quantity" in inputs.columns:
        size = inputs.numbers("quantity")
        inputs.refuse(~np.isfinite(size), "quantity", "Write how many are held: below 0 if they are sold.")
        multiplier = np.where(inputs.listings.having(Fact.US_CONTRACT), STANDARD_MULTIPLIER, 1.0)
    if "multiplier" in inputs.columns:
        multiplier = inputs.numbers("multiplier")
    if (stock := stock_rows(inputs)) is not None:
        # One multiplier for the whole book is the options'.
        multiplier = np.where(stock & (np.isnan(multiplier) | ("multiplier" not in inputs.labels)), 1.0, multiplier)
        fix = "A quantity of stock counts shares. Write 1 there, and put any multiple in the quantity."
        inputs.refuse(stock & (multiplier > 1), "multiplier", fix)
    fix = "Write how many units a contract covers, such as 100."
    inputs.refuse(~(np.isfinite(multiplier) & (multiplier > 0)), "multiplier", fix)
    return size * multiplier


def currencies_in(frame: pd.DataFrame) -> Any:
    """Each row's, or None if there is one for all. Amounts in different ones do not add up."""
    if (place := place_of(frame, CURRENCY_HEADERS)) is None:
        return None
    currencies = np.array([(tidy_name(cell) or "").upper() or None for cell in frame.iloc[:, place].tolist()], object)
    return currencies if len(set(currencies) - {None}) > 1 else None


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
