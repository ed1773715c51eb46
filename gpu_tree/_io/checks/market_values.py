"""A market's keywords and tables, checked and written in one form that owes nothing to any file's spelling.

A value is a float, a name, a model, a `Curve`, a surface, a date as ISO text, or a tuple of (time, amount).
"""

import dataclasses
import math
import statistics
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._core.errors import InputError
from gpu_tree._core.portable import Ints
from gpu_tree._io.checks.check import EXERCISES
from gpu_tree._io.checks.dynamics import is_signed_model, read_model
from gpu_tree._io.checks.escrow import DIVIDEND_MODELS
from gpu_tree._io.checks.inputs import Inputs, as_constant
from gpu_tree._io.checks.lookalikes import refuse_lookalikes
from gpu_tree._io.checks.problems import Problems
from gpu_tree._io.files.lines import locator
from gpu_tree._io.parse.calendars import read_calendar
from gpu_tree._io.parse.closing import as_iso
from gpu_tree._io.parse.lists import read_curve, read_payments, read_time
from gpu_tree._io.parse.spelling import Spelling, Unreadable, is_empty
from gpu_tree._io.vendors.names import (
    COLUMNS,
    CURVE_COLUMNS,
    NUMBER_COLUMNS,
    OWN_COLUMNS,
    PAYMENT_COLUMNS,
    plain,
    resolve,
)
from gpu_tree._market.curve import Curve, is_curve
from gpu_tree._market.points import USUAL_VOLATILITY
from gpu_tree._market.smiles import Smiles
from gpu_tree._models import MODELS

Values = dict[str, Any]
# `model` comes first, since it decides which of the others a row has a use for.
MARKET_COLUMNS = (
    "model",
    "spot",
    *CURVE_COLUMNS,
    *PAYMENT_COLUMNS,
    "dividend_model",
    "valuation_date",
    "exercise",
    "absorb_lower",
    "absorb_upper",
    *OWN_COLUMNS,
)
MARKET_KEYWORDS = (*MARKET_COLUMNS, "trading_calendar")
UNDERLYING_HEADERS = ("underlying", "underlyingsymbol", "underlyingticker", "chainsymbol")
SYMBOL_HEADERS = ("symbol", "ticker")
DIVIDEND_HEADERS = {
    "ex_date": ("exdate", "exdividenddate", "ex/effdate", "date"),
    "time": ("time",),
    "amount": ("amount", "cashamount", "dividend", "dividends"),
}


def place_of(frame: pd.DataFrame, spellings: tuple[str, ...]) -> int | None:
    """The column that has the first of these names."""
    headers = [plain(header) for header in frame.columns]
    return next((headers.index(name) for name in spellings if name in headers), None)


def tidy_name(cell: Any) -> str | None:
    """`NA` is a ticker, so only a blank is no name."""
    if isinstance(cell, str):
        return cell.strip() or None
    return None if is_empty(cell) else str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _written(time: Any) -> Any:
    return as_iso(*time) if isinstance(time, tuple) else time


def _reader(inputs: Inputs, name: str) -> Callable[[Any], Any]:
    spelling = inputs.spelling_of(name)

    def read(cell: Any) -> Any:
        if is_empty(cell):
            return None
        if name == "sigma" and isinstance(cell, Smiles):
            return cell
        if name in PAYMENT_COLUMNS:
            paid = read_payments(spelling, name, cell)
            return tuple(zip(map(_written, paid.times), paid.values, strict=True)) if paid else ()
        if name == "valuation_date":
            return _written(spelling.date(cell))
        if name == "model":
            read_model(cell)
        elif name == "exercise" and str(cell).strip().casefold() not in EXERCISES:
            raise Unreadable("Write american, european or bermudan.")
        elif name == "dividend_model" and str(cell).strip().casefold() not in DIVIDEND_MODELS:
            raise Unreadable("Write spot or escrowed.")
        elif name in CURVE_COLUMNS and is_curve(cell):
            curve = read_curve(spelling, inputs.divisor(name), cell)
            return (Curve.from_discount_factors if curve.discounts else Curve)(map(_written, curve.times), curve.values)
        elif name in NUMBER_COLUMNS:
            number = spelling.number(cell, name in (*CURVE_COLUMNS, "sigma_above"), inputs.divisor(name))
            if math.isinf(number) or (name == "sigma" and number < 0):
                raise Unreadable(
                    "Write a finite number" + ", of 0 or more." * (name == "sigma") + "." * (name != "sigma")
                )
            return number
        return cell

    return read


def value_of(inputs: Inputs, name: str, row: int) -> Any:
    """A row's cell, in a market's form."""
    codes, cells = inputs.distinct(name)
    return _reader(inputs, name)(cells[np.broadcast_to(codes, inputs.count)[row]])


def _median_size(value: Any) -> float:
    if isinstance(value, Curve) and not value.holds_discount_factors:
        return statistics.median(map(abs, value.values))
    return abs(value) if isinstance(value, float) else 0.0


def _read_rows(inputs: Inputs, others: list[Values] | None) -> list[Values]:
    """`others` has what else is known of each row's underlying. It is None for values that were saved or fitted."""
    rows: list[Values] = [{} for _ in range(inputs.count)]
    for name in inputs.columns:
        codes, cells = inputs.each(name, _reader(inputs, name), None)
        for row, code in zip(rows, np.broadcast_to(codes, inputs.count).tolist(), strict=True):
            if cells[code] is not None:
                row[name] = cells[code]
    if others is not None:
        lognormal = [
            MODELS[read_model((other | row).get("model"))].lognormal for other, row in zip(others, rows, strict=True)
        ]
        for name in inputs.columns.keys() & CURVE_COLUMNS:
            middles = np.array([_median_size(row.get(name)) for row in rows])
            large = (middles > USUAL_VOLATILITY) & np.array(lognormal, bool) if name == "sigma" else middles >= 1
            fix = 'It looks like percent. Write 5% as 0.05 or "5%", and 120% with its sign.'
            inputs.refuse(large & inputs.lack_a_unit(name), name, fix)
    return rows


def read_keywords(keywords: Mapping[str, Any], known: Values | None = None) -> Values:
    """With nothing `known`, they are a fit's or a file's, and are not doubted."""
    if unknown := [name for name in keywords if name not in MARKET_KEYWORDS]:
        raise InputError(f"A Market has no {unknown[0]}. It takes: {', '.join(sorted(MARKET_KEYWORDS))}.")
    read_calendar(keywords.get("trading_calendar"))
    inputs = Inputs(
        {name: as_constant(name, value) for name, value in keywords.items()}, {}, Problems(1, None), Spelling()
    )
    (values,) = _read_rows(inputs, None if known is None else [known])
    inputs.problems.refuse_whole()
    return values


def _with_index(table: pd.DataFrame) -> pd.DataFrame:
    named = plain(table.index.name) in (*UNDERLYING_HEADERS, *SYMBOL_HEADERS, *DIVIDEND_HEADERS["ex_date"])
    return table.reset_index() if named and table.index.name not in table.columns else table


def _inputs_of(table: pd.DataFrame, places: Mapping[str, int], names: list[Any] | None) -> Inputs:
    def locate(rows: Ints) -> tuple[str, list[Any]]:
        word, labels = locator(table)(rows)
        return word, [
            f"{label}: {names[row]}" if names and names[row] else label for label, row in zip(labels, rows, strict=True)
        ]

    labels: dict[str, Hashable] = {name: table.columns[place] for name, place in places.items()}
    spelling = dataclasses.replace(Spelling(), **table.attrs.get("spelling", {}))
    return Inputs(
        {name: table.iloc[:, place] for name, place in places.items()}, labels, Problems(len(table), locate), spelling
    )


def _names_in(table: pd.DataFrame) -> list[Any] | None:
    place = place_of(table, (*UNDERLYING_HEADERS, *SYMBOL_HEADERS))
    return None if place is None else [tidy_name(cell) for cell in table.iloc[:, place].tolist()]


def _refuse_names(inputs: Inputs, names: list[Any], bad: Any, fix: str) -> None:
    inputs.problems.add(np.array(bad, bool), "underlying", names.__getitem__, fix, own_cause=True)


def read_table(table: pd.DataFrame, known: Callable[[Any], Values]) -> dict[Any, Values]:
    """Each underlying's values, beside those `known` of it. One row with no underlying is listed under None."""
    table = _with_index(table)
    names = _names_in(table)
    if names is None and len(table) != 1:
        raise InputError("A market's table has no underlying column. Add one, with a row for each underlying.")
    places = resolve(table.columns, {}, (), [name for name in COLUMNS if name not in MARKET_COLUMNS], ["sigma"])
    inputs = _inputs_of(table, places, names)
    refuse_lookalikes(inputs, [item for k, item in enumerate(table.items()) if k not in places.values()], None)
    others = [known(name) for name in names or [None] * len(table)]
    rows = _read_rows(inputs, others)
    if names is not None:
        _refuse_names(inputs, names, [name is None for name in names], "Name each row's underlying.")
        repeated = pd.Index(names).duplicated(keep=False) & pd.notna(names)
        _refuse_names(inputs, names, repeated, "It is repeated. Keep one row for each underlying.")
    found = list(zip(names or [None] * len(rows), rows, strict=True))
    if "spot" in places:
        whole = [other | row for other, row in zip(others, rows, strict=True)]
        inputs.refuse(np.array(["spot" not in row for row in whole], bool), "spot", "Give each underlying's spot.")
        below = np.array([row.get("spot", 0.0) < 0 and not is_signed_model(row.get("model")) for row in whole], bool)
        inputs.refuse(below, "spot", "Write a price of 0 or more.")
    inputs.problems.refuse_whole()
    return dict(found)


def read_dividends(table: pd.DataFrame) -> dict[Any, tuple[Any, ...]]:
    """Each underlying's payments. With no underlying column they are listed under None."""
    table = _with_index(table)
    names = _names_in(table)
    places = {
        name: place for name, spellings in DIVIDEND_HEADERS.items() if (place := place_of(table, spellings)) is not None
    }
    if "amount" not in places or len(places) < 2:
        raise InputError(
            f"The table of dividends has the columns {', '.join(map(str, table.columns))}. It needs ex_date (or time, "
            "in years) and amount, and underlying if there are several."
        )
    inputs = _inputs_of(table, places, names)
    inputs.spelling.learn_decimal(inputs.distinct("amount")[1])
    inputs.spelling.learn_date_order(inputs.distinct("ex_date")[1])
    times: list[Any] = [None] * len(table)
    if "time" in places:
        times = [None if math.isnan(years) else years for years in inputs.numbers("time").tolist()]
    if "ex_date" in places:
        codes, dates = inputs.each(
            "ex_date",
            lambda cell: None if is_empty(cell) else _written(read_time(inputs.spelling, cell, "2026-06-19")),
            None,
        )
        times = [time if dates[code] is None else dates[code] for code, time in zip(codes, times, strict=True)]
    undated = np.array([time is None for time in times], bool)
    inputs.refuse(
        undated, "ex_date" if "ex_date" in places else "time", "Give each dividend its ex-date, or its time in years."
    )
    amounts = inputs.numbers("amount")
    inputs.refuse(~((amounts >= 0) & (amounts < np.inf)), "amount", "Write the cash a share, of 0 or more.")
    if (place := place_of(table, ("type",))) is not None:
        kinds = table.iloc[:, place]
        in_shares = kinds.astype(str).str.contains("stock|split|scrip", case=False).to_numpy(bool)
        inputs.problems.add(in_shares, "type", kinds.tolist().__getitem__, "That is not paid in cash. Drop the row.")
    if names is not None:
        _refuse_names(inputs, names, [name is None for name in names], "Name each dividend's underlying.")
    inputs.problems.refuse_whole()
    paid: dict[Any, list[Any]] = {}
    for name, time, amount in zip(names or [None] * len(table), times, amounts.tolist(), strict=True):
        paid.setdefault(name, []).extend([(time, amount)] if isinstance(time, str) or time > 0 else [])
    return {name: tuple(payments) for name, payments in paid.items()}
