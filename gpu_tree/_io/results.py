"""Put result columns beside the frame that they came from."""

import functools
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._core.portable import Ints
from gpu_tree._pricers.packing.records import QUANTITIES

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # It came with pandas 3.
    create_dataframe_from_blocks = None

# Up to this size, copying a frame's columns costs less than the bookkeeping of `pd.concat`.
SMALL_ROWS, SMALL_COLUMNS = 25_000, 40
# Those that a later run may not ask for. Beside its own results they would be stale.
OPTIONAL_RESULTS = (*QUANTITIES[1:], "early_exercise_premium", "exercise_now", "cash_delta")


def make_room(names: list[Any], results: Collection[str], other_inputs: bool = False) -> list[Any]:
    """The input's names, with `_input` after each that a result takes, or that is an earlier run's and may be stale.

    It may be if this run replaces that one's main result, or has `other_inputs` than the table's own.
    """
    if "status" in names or "price_error" in names:
        earlier = {"price_error", "cash_delta", "implied_volatility"}.intersection(names)
    else:
        earlier = set()
    if earlier and (other_inputs or not earlier.isdisjoint(results)):
        # A strike is found from the `delta` column.
        results = {*results, *OPTIONAL_RESULTS} - ({"delta"} if "strike" in results else set())
    for place, name in enumerate(names):
        if name in results:
            while names[place] in results or names.count(names[place]) > 1 or names[place] == name:
                names[place] = f"{names[place]}_input"
    return names


@functools.lru_cache(maxsize=32)
def _text_array(texts: tuple[str, ...]) -> Any:
    return pd.Series(texts, dtype=str).array


@functools.lru_cache(maxsize=2)
def _repeated(text: str, count: int) -> Any:
    """Arrow's arrays never change, so a copy of this costs nothing."""
    return _text_array((text,)).take(np.zeros(count, np.int64))


def text_column(texts: list[str], codes: Ints) -> Any:
    if len(codes) and not np.count_nonzero(codes != codes[0]):
        return _repeated(texts[codes[0]], len(codes)).copy()
    return (_text_array if len(texts) < SMALL_COLUMNS else _text_array.__wrapped__)(tuple(texts)).take(codes)


@functools.lru_cache(maxsize=32)
def _headers(names: tuple[Hashable, ...]) -> pd.Index:
    return pd.Index(names)


def _as_blocks(columns: list[Any]) -> list[tuple[Any, Ints]] | None:
    """Copies in the shapes that pandas stores, with their places. None if any column's type is not of the plainest."""
    blocks, floats, places = [], [], []
    for place, column in enumerate(columns):
        if isinstance(column, pd.Series):
            column = column.values if isinstance(column.dtype, np.dtype) else column.array
        if isinstance(column, np.ndarray) and column.dtype == np.float64:
            floats.append(column)
            places.append(place)
        elif isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
            blocks.append((np.array(column, ndmin=2), np.array([place])))
        elif isinstance(column.dtype, pd.StringDtype):
            blocks.append((column.copy(), np.array([place])))
        else:
            return None
    return [*blocks, (np.array(floats), np.array(places))] if floats else blocks


def beside(
    frame: pd.DataFrame, held: list[tuple[Hashable, pd.Series]], results: dict[str, Any], other_inputs: bool
) -> pd.DataFrame:
    """`held` is the frame's items."""
    headers = [header for header, _ in held]
    names = make_room(list(headers), results, other_inputs)
    small = len(frame) <= SMALL_ROWS and len(held) <= SMALL_COLUMNS and all(type(name) is str for name in names)
    if small and create_dataframe_from_blocks and type(frame) is pd.DataFrame:
        if blocks := _as_blocks([*(column for _, column in held), *results.values()]):
            return create_dataframe_from_blocks(blocks, frame.index.view(), _headers((*names, *results)).view())
    renamed = frame if names == headers else frame.set_axis(names, axis=1)
    return pd.concat([renamed, pd.DataFrame(results, index=frame.index, copy=False)], axis=1)
