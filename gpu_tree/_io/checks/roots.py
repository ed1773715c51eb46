"""What the root of a listed option's symbol says about its terms."""

from collections.abc import Collection, Hashable

import pandas as pd

from gpu_tree._core.errors import InputWarning, warn
from gpu_tree._io.checks.inputs import Inputs, holds_text
from gpu_tree._io.checks.names import plain

# American index options, such as OEX, are left out. Those of the first set stop at the open of their last day.
OPENING_ROOTS = {"SPX", "NDX", "RUT", "DJX", "VIX", "VIXW"}
EUROPEAN_ROOTS = OPENING_ROOTS | {"SPXW", "NDXP", "RUTW", "XSP", "XEO", "MRUT", "XND", "MXEA", "MXEF", "MXUSA", "NANOS"}
NAMING_HEADERS = ("underlying", "underlyingsymbol", "underlyingticker", "ticker", "symbol", "root")
_PREFIX, _SERIES = r"^\s*(?:O:|[.^$-])?", r"\s*\d{6}[CP][\d.]+"
_EUROPEAN = rf"{_PREFIX}(?:{'|'.join(sorted(EUROPEAN_ROOTS))})(?:{_SERIES})?\s*$"
_ADJUSTED = rf"{_PREFIX}[A-Z]{{1,5}}\d\s*\d{{6}}[CP]\d{{8}}\s*$"


def _first_match(column: pd.Series, pattern: str) -> str | None:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.dtype.categories.to_series()
    found = column[column.str.match(pattern, na=False).to_numpy(bool)] if holds_text(column) else column[:0]
    return str(found.iloc[0]).strip() if len(found) else None


def warn_of_roots(held: list[tuple[Hashable, pd.Series]], inputs: Inputs, kept: Collection[Hashable]) -> None:
    symbols = inputs.labels.get("occ_symbol")
    for header, column in held:
        if (header != symbols and plain(header) not in NAMING_HEADERS) or header in kept:
            continue

        if "exercise" not in inputs.columns and (symbol := _first_match(column, _EUROPEAN)):
            warn(
                f"The column {header!r} has {symbol!r}. Options on that index are European, and were priced as "
                'American. Pass exercise="european" (--set exercise=european), or add an exercise column.',
                InputWarning,
            )
            return
        if symbol := _first_match(column, _ADJUSTED):
            warn(
                f"The root of {symbol!r} ends in a digit, so the contract was adjusted and may not deliver 100 "
                "shares. It was priced as a standard option: give the deliverable's worth a share as its spot, or "
                f"drop the row. keep=[{header!r}] (--keep {header}) silences this.",
                InputWarning,
            )
            return
