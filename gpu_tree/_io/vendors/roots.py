"""What the root of a listed option's symbol says about its terms."""

import re
from collections.abc import Collection, Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._core.errors import InputWarning, warn
from gpu_tree._core.portable import Mask
from gpu_tree._io.checks.inputs import Inputs, distinct, holds_text
from gpu_tree._io.vendors.names import plain

# American index options, such as OEX, are left out. Those of the first set stop at the open of their last day.
OPENING_ROOTS = {"SPX", "NDX", "RUT", "DJX", "VIX", "VIXW"}
EUROPEAN_ROOTS = OPENING_ROOTS | {"SPXW", "NDXP", "RUTW", "XSP", "XEO", "MRUT", "XND", "MXEA", "MXEF", "MXUSA", "NANOS"}
INDIAN_INDICES = {"NIFTY", "BANKNIFTY", "FINNIFTY", "MIDCPNIFTY", "SENSEX", "BANKEX"}
# Roots that name a series of options on an index.
INDEX_OF_ROOT = {"SPXW": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}
ROOT_HEADERS = ("symbol", "root")
NAMING_HEADERS = ("underlying", "underlyingsymbol", "underlyingticker", "ticker", *ROOT_HEADERS)

_PREFIX, _SERIES = r"^\s*(?:O:|[.^$-])?", r"\s*\d{6}[CP][\d.]+"


def _any_of(roots: Iterable[str]) -> str:
    return f"{_PREFIX}(?:{'|'.join(sorted(roots))})"


# India's names end in CE or PE, for a European call or put. The exchanges of coins write dashes.
_EUROPEAN = rf"{_any_of(EUROPEAN_ROOTS | INDIAN_INDICES)}(?:{_SERIES})?\s*$|.*\d\d ?[CP]E$|[A-Z]+-\w+-[\d.]+-[CP]\b"
_ON_A_FUTURE = rf"{_any_of(('VIX', 'VIXW'))}(?:{_SERIES})?\s*$"
_ADJUSTED = rf"{_PREFIX}[A-Z]{{1,5}}\d\s*\d{{6}}[CP]\d{{8}}\s*$"
_FLEX = rf"{_PREFIX}[1-4][A-Z]{{1,5}}\d?{_SERIES}\s*$"
_OPENING_SYMBOL = re.compile(rf"{_any_of(OPENING_ROOTS)}{_SERIES}\s*$", re.IGNORECASE)


def _first_match(column: pd.Series, pattern: str) -> str | None:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.dtype.categories.to_series()
    found = column[column.str.match(pattern, na=False).to_numpy(bool)] if holds_text(column) else column[:0]
    return str(found.iloc[0]).strip() if len(found) else None


def _doubts(inputs: Inputs) -> dict[str, str]:
    """What to say of a symbol that matches each pattern."""
    silence = " keep=[{header!r}] (--keep {header}) silences this."
    doubts = {
        _ADJUSTED: "The root of {symbol!r} ends in a digit, so the contract was adjusted and may not deliver 100 "
        "shares. It was priced as a standard option: give the deliverable's worth a share as its spot, or drop the row."
        + silence,
        _FLEX: "The root of {symbol!r} starts with a digit, so it is a FLEX option, with terms of its own: 1 and 3 are "
        "American, and 2 and 4 European. Check its exercise." + silence,
    }
    if "exercise" not in inputs.columns:
        doubts[_EUROPEAN] = (
            "The column {header!r} has {symbol!r}. Options on that index or exchange are European, and were priced as "
            'American. Pass exercise="european" (--set exercise=european), or add an exercise column.'
        )
    if "model" not in inputs.columns:
        doubts[_ON_A_FUTURE] = (
            "The column {header!r} has {symbol!r}. Options on VIX follow the future of their expiry, and not the "
            'index. Give that future as spot, with model="black" (--set model=black).' + silence
        )
    return doubts


def warn_of_roots(held: list[tuple[Hashable, Any]], inputs: Inputs, kept: Collection[Hashable]) -> None:
    """Each kind of doubt is told once."""
    symbols = inputs.labels.get("occ_symbol")
    naming = [item for item in held if (item[0] == symbols or plain(item[0]) in NAMING_HEADERS) and item[0] not in kept]
    if isinstance(constant := inputs.columns.get("occ_symbol"), str) and "occ_symbol" not in kept:
        naming.append(("occ_symbol", pd.Series([constant])))
    for pattern, message in _doubts(inputs).items() if naming else ():
        for header, column in naming:
            if symbol := _first_match(column, pattern):
                warn(message.format(header=header, symbol=symbol), InputWarning)
                break


def settle_at_open(held: list[tuple[Hashable, Any]], inputs: Inputs) -> Mask:
    """Only an option's own symbol or root tells: the underlying SPX also has SPXW's options, which end at the close."""
    found = np.zeros(1, bool)
    for header, column in [("symbol", inputs.columns.get("occ_symbol")), *held]:
        if plain(header) in ROOT_HEADERS and column is not None:
            codes, cells = distinct(column)
            bare_roots = OPENING_ROOTS if plain(header) == "root" else ()
            found = (
                found
                | np.array(
                    [bool(_OPENING_SYMBOL.match(str(cell))) or str(cell).strip() in bare_roots for cell in cells]
                )[codes]
            )
    return found
