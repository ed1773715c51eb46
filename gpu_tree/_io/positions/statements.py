"""What a broker's export says besides its positions' columns. It travels in the frame's `attrs`."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_tree._core.portable import Mask

STATEMENT = "statement"
TERMS = ("underlying", "option_type", "strike", "expiry")


class Names(NamedTuple):
    """Of each row, as its file wrote them. They are empty for a row that was added since."""

    symbols: list[str]
    roots: list[str]


def _keys(frame: pd.DataFrame) -> list[str]:
    return ["|".join(map(str, terms)) for terms in zip(*(frame[name].tolist() for name in TERMS), strict=True)]


def pack_names(frame: pd.DataFrame, symbols: list[str], roots: list[str | None]) -> str:
    """One text, since pandas copies `attrs` often."""
    rows = zip(_keys(frame), symbols, roots, strict=True)
    return "\n".join(
        "\t".join(" ".join(str(part or "").split("\t")).replace("\n", " ") for part in row) for row in rows
    )


def names_of(frame: pd.DataFrame) -> Names | None:
    """A row is found by its label, or by its terms if the frame has been labelled anew."""
    packed = frame.attrs.get(STATEMENT, {}).get("names")
    if not packed or any(list(frame.columns).count(name) != 1 for name in TERMS):
        return None
    stored: dict[Any, list[str]] = dict(enumerate(line.split("\t") for line in packed.split("\n")))
    by_terms = {row[0]: row for row in reversed(stored.values())}
    found = [
        stored[label] if label in stored and stored[label][0] == key else by_terms.get(key, ["", "", ""])
        for label, key in zip(frame.index, _keys(frame), strict=True)
    ]
    return Names([row[1] for row in found], [row[2] for row in found])


def unread_options(frame: pd.DataFrame) -> list[str]:
    """The names of the options that the file holds, and that could not be read."""
    return list(frame.attrs.get(STATEMENT, {}).get("unread", ()))


def lack_options(underlyings: Any, unread: list[str]) -> Mask:
    """Which of these underlyings an unread option may be on."""
    words = {word for name in unread for word in re.findall(r"[A-Z]+(?:[./][A-Z]\b)?", name.upper())}
    return np.array([str(name).upper() in words for name in underlyings], bool)
