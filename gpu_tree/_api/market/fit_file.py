"""What a fit holds, and its file."""

import contextlib
import hashlib
import json
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._api.volatility_surface import restored
from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_COLUMNS
from gpu_tree._market.curve import Curve
from gpu_tree._market.smiles import Smiles
from gpu_tree._market.surface import LocalVolatility

FORMAT, VERSION = "gpu_tree calibration", 3
SMILE_COLUMNS = ["maturity", "strike", "forward", "bid", "ask", "fitted", "inside"]


@dataclass(frozen=True, eq=False)
class Fit:
    """What a `Calibration` holds."""

    parameters: dict[str, Any]
    quotes: pd.DataFrame = field(repr=False)
    # The spot, the rate and the rest; and the fitted quotes as Black volatilities.
    _market: dict[str, Any] = field(repr=False)
    _smiles: pd.DataFrame = field(repr=False)
    # Which of those came from a `Market` as they were.
    _supplied: frozenset[str] = field(default=frozenset(), repr=False)


# Checks what was read against a format, its newest version, and the parts that its checksum covers.
Check = Callable[[Any, str, int, tuple[str, ...]], None]


class _Newer(Exception):
    pass


def _check(saved: Any, name: str, newest: int, covered: tuple[str, ...]) -> None:
    if not isinstance(saved, dict) or saved.get("format") != name:
        raise ValueError("it does not name the format")
    if type(saved["version"]) is not int or saved["version"] < 1:
        raise ValueError("its version is no whole number from 1 up")
    if saved["version"] > newest:
        raise _Newer(f"has format version {saved['version']}, which is newer than this gpu_tree reads ({newest})")
    if saved["checksum"] != checksum({part: saved[part] for part in covered}):
        raise ValueError("its numbers are not those that were saved")


@contextlib.contextmanager
def opening(path: str | os.PathLike[str], kind: str, fix: str) -> Iterator[Check]:
    """Whatever goes wrong with a saved file's content becomes an InputError."""
    try:
        yield _check
    except _Newer as error:
        raise InputError(f"{os.fspath(path)} {error}. Upgrade gpu_tree.") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{os.fspath(path)} is damaged, or is no saved {kind} ({cause}). {fix}") from None


def as_saved(fit: Fit) -> dict[str, Any]:
    numbers = {"parameters": plain_values(fit.parameters), "market": plain_values(fit._market)}
    tables = {"quotes": _plain_table(fit.quotes), "smiles": _plain_table(fit._smiles)}
    return {
        "format": FORMAT,
        "version": VERSION,
        "checksum": checksum(numbers),
        **numbers,
        **tables,
    }


def from_saved(saved: Any, check: Check) -> Fit:
    check(saved, FORMAT, VERSION, ("parameters", "market"))
    smiles = _table(saved["smiles"])[SMILE_COLUMNS]
    return Fit(saved_objects(saved["parameters"]), _table(saved["quotes"]), saved_objects(saved["market"]), smiles)


def checksum(fit: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(fit, sort_keys=True).encode()).hexdigest()


def plain_values(values: dict[str, Any]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, Smiles):
            return {name: np.asarray(part).tolist() for name, part in value.__getstate__().items()}
        if isinstance(value, LocalVolatility):
            return {name: array.tolist() for name, array in vars(value).items()}
        if isinstance(value, Curve):
            return {
                "times": list(value.times),
                "factors" if value.holds_discount_factors else "values": [*value.values],
            }
        return value

    return {name: plain(value) for name, value in values.items()}


def saved_objects(values: dict[str, Any]) -> dict[str, Any]:
    """The inverse of `plain_values`."""

    def made(name: str, parts: dict[str, Any]) -> Any:
        if name == "model":
            return LocalVolatility(**parts)
        if name == "sigma" and "strikes" in parts:
            return restored(Smiles(**parts))
        return Curve.from_discount_factors(**parts) if "factors" in parts else Curve(**parts)

    return {name: made(name, value) if isinstance(value, dict) else value for name, value in values.items()}


def _plain_column(name: Any, column: pd.Series) -> dict[str, Any]:
    """What JSON has no type for is kept as text."""
    kind = {"f": "number", "i": "whole", "u": "whole", "b": "flag", "M": "time"}.get(column.dtype.kind, "text")
    values = column.astype(object).where(column.notna(), None).tolist()
    exact = (lambda value: np.isfinite(value)) if kind == "number" else lambda _: kind in ("whole", "flag")
    return {
        "name": str(name),
        "kind": kind,
        "values": [value if value is None or exact(value) else str(value) for value in values],
    }


def _plain_table(frame: pd.DataFrame) -> dict[str, Any]:
    index = frame.index.to_flat_index()
    return {
        "index": _plain_column(index.name or "", index.to_series()),
        "columns": [_plain_column(*item) for item in frame.items()],
    }


def _column(saved: dict[str, Any]) -> pd.Series:
    kind, column = saved["kind"], pd.Series(saved["values"], dtype=object, name=saved["name"])
    if kind == "time":
        zoned = column.str.contains(r"[+-]\d\d:\d\d$", na=False).any() if column.notna().any() else False
        return pd.to_datetime(column, format="ISO8601", utc=bool(zoned))
    if kind == "text":
        return column.infer_objects()
    gaps = column.isna().any()
    return column.astype(
        {"number": float, "whole": "Int64" if gaps else "int64", "flag": "boolean" if gaps else bool}[kind]
    )


def _table(saved: dict[str, Any]) -> pd.DataFrame:
    if len(saved["columns"]) > MAX_COLUMNS + len(SMILE_COLUMNS):
        raise ValueError(f"it is past the limit of {MAX_COLUMNS:,} columns")
    index = pd.Index(_column(saved["index"])).rename(saved["index"]["name"] or None)
    columns = [_column(column) for column in saved["columns"]]
    if any(len(column) != len(index) for column in columns):
        raise ValueError("its tables are ragged")
    return pd.concat(columns, axis=1).set_axis(index)
