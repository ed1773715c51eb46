"""A table of moves of the market: a row for each scenario, or for each underlying in each scenario."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._core.errors import InputError, InputWarning, warn
from gpu_tree._core.limits import MAX_MATURITY
from gpu_tree._core.portable import Floats, Ints
from gpu_tree._io.checks.inputs import distinct, is_numeric
from gpu_tree._io.checks.market_values import SYMBOL_HEADERS, UNDERLYING_HEADERS, place_of, tidy_name
from gpu_tree._io.checks.problems import MOST_NAMED, Problems
from gpu_tree._io.files.lines import locator
from gpu_tree._io.parse.spelling import Spelling, Unreadable
from gpu_tree._io.parse.units import split_unit
from gpu_tree._io.vendors.names import plain
from gpu_tree._io.vendors.roots import INDEX_OF_ROOT
from gpu_tree._market.curve import DURATIONS, years_of

# Each move's limits, and what it holds.
AXES = {
    "spot_move": (-1.0, 100.0, "shares of the spot: -0.1 is 10% down"),
    "sigma_move": (-10.0, 10.0, "added to sigma: 0.05 is five points"),
    "rate_move": (-1.0, 1.0, "added to the rate: 0.01 is one point"),
    "days": (0.0, 365 * MAX_MATURITY, "days that pass"),
}
# A column whose usual move is larger than this may well be in percent.
USUAL_MOVES = {"spot_move": 0.25, "sigma_move": 0.2, "rate_move": 0.03}
DIVISORS = {"%": 100.0, "bp": 1e4}


@dataclass
class MoveTable:
    scenarios: pd.Index  # in the order in which they first appear
    underlyings: list[str] | None  # None if each scenario moves them all alike
    moves: dict[str, Floats]  # over underlying and scenario; NaN where the table has no row

    def places_of(self, held: list[str | None]) -> Ints:
        """Each held underlying's place among the table's. A series such as SPXW may move with its index."""
        if self.underlyings is None:
            return np.zeros(len(held), np.int64)
        if None in held:
            raise InputError("The moves are by underlying, and a position names none. Give each an underlying.")
        known = {name: place for place, name in enumerate(self.underlyings)}
        places = np.array([known.get(str(name), known.get(INDEX_OF_ROOT.get(str(name), ""), -1)) for name in held], int)
        if missing := [str(name) for name, place in zip(held, places, strict=True) if place < 0]:
            listed = ", ".join(missing[:MOST_NAMED]) + ", ..." * (len(missing) > MOST_NAMED)
            raise InputError(f"The moves have no rows for the underlying {listed}. Add them, or drop those positions.")
        if len(gaps := np.argwhere(np.isnan(self.moves["days"][places]))):
            raise InputError(
                f"The moves have no row for the underlying {held[gaps[0, 0]]} in the scenario "
                f"{self.scenarios[gaps[0, 1]]} ({len(gaps):,} missing in all). Add one, or drop that scenario."
            )
        return places


def _numbers(column: pd.Series, name: str, spelling: Spelling) -> Floats:
    """NaN where a cell is empty, or is no number."""
    divisor = 1.0 if spelling.scaled.get(str(column.name)) else DIVISORS.get(split_unit(column.name)[1] or "", 1.0)
    if is_numeric(column):
        numbers: Floats = column.to_numpy(float, na_value=np.nan) / divisor
        return numbers
    codes, cells = distinct(column)
    spelling.learn_decimal(cells)

    def read(cell: Any) -> float:
        if name == "days" and isinstance(cell, DURATIONS):
            return 365 * years_of(cell)
        try:
            return spelling.number(cell, name != "days", divisor)
        except Unreadable:
            return np.nan

    return np.array([read(cell) for cell in cells])[codes]


def _move_columns(table: pd.DataFrame) -> dict[str, pd.Series]:
    named = {plain(name): name for name in AXES}
    columns: dict[str, pd.Series] = {}
    for header, column in table.items():
        if (name := named.get(plain(split_unit(header)[0]), named.get(plain(header)))) in columns:
            raise InputError(f"The moves have two columns for {name}. Drop one.")
        if name:
            columns[name] = column
        elif any(word in plain(header) for word in ("move", "shock", "shift", "return")):
            warn(f"The moves' column {header!r} is not used. Those that are: {', '.join(AXES)}.", InputWarning)
    return columns


def _checked(column: pd.Series, name: str, spelling: Spelling, problems: Problems) -> Floats:
    values, (low, high, meaning) = _numbers(column, name, spelling), AXES[name]
    fine = (values >= low) & (values <= high) & ((values > -1.0) | (name != "spot_move"))
    least = "above -1 and up to" if name == "spot_move" else f"from {low:g} to"
    problems.add(~fine, name, lambda row: column.iloc[row], f"Write a number {least} {high:g}. They are {meaning}.")
    sizes = np.abs(values[values != 0.0])
    if fine.all() and len(sizes) and np.median(sizes) > USUAL_MOVES.get(name, np.inf):
        warn(
            f"Half of the moves' {name} values are over {np.median(sizes):.3g}. They are {meaning}. If they are in "
            f"percent, divide them by 100, or name the column '{name} (%)'.",
            InputWarning,
        )
    return values


def read_moves(table: pd.DataFrame) -> MoveTable:
    if any(
        plain(name) in ("scenario", *UNDERLYING_HEADERS) and name not in table.columns for name in table.index.names
    ):
        table = table.reset_index()
    columns, place = _move_columns(table), place_of(table, ("scenario",))
    if place is None or not columns or not len(table):
        raise InputError(
            f"The moves have {len(table):,} rows, and the columns {', '.join(map(str, table.columns[:8]))}. They need "
            f"a scenario column, at least one of {', '.join(AXES)}, and a row for each scenario."
        )
    problems, labels = Problems(len(table), locator(table)), table.iloc[:, place]
    spelling = dataclasses.replace(Spelling(), **table.attrs.get("spelling", {}))
    values = {name: _checked(column, name, spelling, problems) for name, column in columns.items()}
    scenario, scenarios = pd.factorize(labels)
    problems.add(scenario < 0, "scenario", lambda row: labels.iloc[row], "Name each row's scenario.")
    underlying, underlyings = np.zeros(len(table), np.int64), None
    if (place := place_of(table, (*UNDERLYING_HEADERS, *SYMBOL_HEADERS))) is not None:
        codes, cells = distinct(table.iloc[:, place])
        numbers, names = pd.factorize(np.array([tidy_name(cell) for cell in cells], object))
        underlying, underlyings = numbers[codes], list(names)
        problems.add(underlying < 0, "underlying", lambda _: None, "Name each row's underlying.")
    repeated = pd.Index(underlying * len(scenarios) + scenario).duplicated() & ~problems.bad
    fix = "It is repeated" + " for that underlying" * (underlyings is not None) + ". Keep one row."
    problems.add(repeated, "scenario", lambda row: labels.iloc[row], fix)
    try:
        problems.bad[:] = True  # A total needs every move, so there is no advice to use the other rows.
        problems.raise_if_any()
    except InputError as reason:
        raise InputError(f"In the moves: {reason}") from None
    moves = {name: np.full((underlying.max() + 1, len(scenarios)), np.nan) for name in AXES}
    for name, grid in moves.items():
        grid[underlying, scenario] = values.get(name, 0.0)
    return MoveTable(pd.Index(scenarios), underlyings, moves)
