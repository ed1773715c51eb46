"""Name a frame's rows as its owner knows them: by index, or by the line of the file that it was read from."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._core.portable import Ints

KEY = "source_lines"


def remember_lines(frame: pd.DataFrame, lines: Ints, word: str) -> None:
    """Only the rows after which the count skips are stored, since pandas copies `attrs` often."""
    each = 2 if len(lines) > 1 and len(lines) % 2 == 0 and (lines[::2] == lines[1::2]).all() else 1  # rows a line
    offsets = lines[::each] - np.arange(len(lines) // each)
    skips = np.flatnonzero(np.diff(offsets, prepend=-1))
    packed = " ".join(f"{row} {offsets[row]}" for row in skips)
    frame.attrs[KEY] = {"word": word, "rows": len(frame), "skips": packed, "each": each}


def locator(frame: pd.DataFrame) -> Callable[[Ints], tuple[str, list[Any]]]:
    def locate(rows: Ints) -> tuple[str, list[Any]]:
        source = frame.attrs.get(KEY)
        if not source or not frame.index.equals(pd.RangeIndex(source["rows"])):
            return "index", frame.index[rows].tolist()
        skips, offsets = np.array(source["skips"].split(), np.int64).reshape(-1, 2).T
        rows = rows // source.get("each", 1)
        return source["word"], (rows + offsets[np.searchsorted(skips, rows, "right") - 1]).tolist()

    return locate


def join_runs(runs: Iterable[pd.DataFrame]) -> pd.DataFrame:
    parts = list(runs)
    places = [locator(part)(np.arange(len(part))) for part in parts]
    frame = pd.concat(parts, ignore_index=True)
    remember_lines(frame, np.concatenate([lines for _, lines in places]).astype(np.int64), places[0][0])
    return frame
