"""A table of moves of the market: a row for each scenario, or for each underlying in each scenario."""

import math
import re
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_GRID_POINTS, MAX_MATURITY
from gpu_tree._core.portable import Floats, Ints
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.checks.market_values import SYMBOL_HEADERS, UNDERLYING_HEADERS, tidy_name
from gpu_tree._io.checks.problems import MOST_NAMED, Problems
from gpu_tree._io.files.lines import locator
from gpu_tree._io.parse.spelling import Spelling, Unreadable
from gpu_tree._io.parse.units import how_to_say, split_unit
from gpu_tree._io.vendors.names import find_columns, plain
from gpu_tree._io.vendors.roots import INDEX_OF_ROOT
from gpu_tree._market.curve import DURATIONS, years_of

# Each move's limits, and what it holds.
AXES = {
    "spot_move": (-1.0, 100.0, "shares of the spot: -0.1 is 10% down"),
    "sigma_move": (-10.0, 10.0, "added to sigma: 0.05 is five points"),
    "rate_move": (-1.0, 1.0, "added to the rate: 0.01 is one point"),
    "days": (0.0, 365 * MAX_MATURITY, "days that pass"),
}
SPELLINGS = {
    "scenario": ("scenario", "date", "day"),
    "underlying": (*UNDERLYING_HEADERS, *SYMBOL_HEADERS),
    "spot_move": ("spotmove", "return", "returns"),
    "sigma_move": ("sigmamove", "volmove", "volatilitymove", "ivmove"),
    "rate_move": ("ratemove",),
    "days": ("days",),
}
_LIKE_A_MOVE = re.compile("move|shock|shift|return|bump")
# A column whose median size is over this is in percent. One day's returns, which a wide table has, are smaller.
USUAL_MOVES, USUAL_RETURN = {"spot_move": 0.5, "sigma_move": 0.5, "rate_move": 0.1}, 0.15
# Numbers that all lie this near to 1, on both sides, could be closes or 1 plus returns.
NEAR_ONE = 0.2


@dataclass
class MoveTable:
    scenarios: pd.Index  # in the order in which they first appear
    underlyings: list[str] | None  # None if each scenario moves them all alike
    moves: dict[str, Floats]  # over underlying and scenario; NaN where the table has no row

    def places_of(self, held: list[str | None]) -> Ints:
        """Each held underlying's place among the table's. A series such as SPXW may move with its index."""
        if self.underlyings is None or (len(self.underlyings) == 1 and not any(held)):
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


def _with_index(table: pd.DataFrame) -> pd.DataFrame:
    if isinstance(table.index, pd.DatetimeIndex) and table.index.name is None and "scenario" not in table:
        table = table.rename_axis("scenario")
    named = (*SPELLINGS["scenario"], *SPELLINGS["underlying"])
    if any(plain(name) in named and name not in table.columns for name in table.index.names):
        return table.reset_index()
    return table


def _long_inputs(table: pd.DataFrame, places: dict[str, int], spelling: Spelling, keep: Collection[Hashable]) -> Inputs:
    for place, header in enumerate(table.columns):
        if place not in places.values() and _LIKE_A_MOVE.search(plain(header)) and header not in keep:
            raise InputError(
                f"The moves' column {header!r} looks like a move, and would not be used. Map it to one of "
                f"{', '.join(AXES)} (--column spot_move={header}), or pass it over with keep=[{header!r}] (--keep)."
            )
    columns = {name: table.iloc[:, place] for name, place in places.items()}
    if "days" in columns and columns["days"].dtype.kind in "mO":
        columns["days"] = columns["days"].map(
            lambda cell: 365 * years_of(cell) if isinstance(cell, DURATIONS) else cell
        )
    labels = {name: table.columns[place] for name, place in places.items()}
    return Inputs(columns, labels, Problems(len(table), locator(table)), spelling)


def _wide_inputs(table: pd.DataFrame, scenario: int, spelling: Spelling) -> Inputs:
    """A row for each cell that is filled. The other columns' headers name the underlyings."""
    cells = table.iloc[:, np.arange(table.shape[1]) != scenario]
    rows, across = np.nonzero((cells.notna() & (cells != "")).to_numpy(bool))
    columns = {
        "scenario": table.iloc[rows, scenario].reset_index(drop=True),
        "underlying": pd.Series([split_unit(header)[0] for header in cells.columns]).iloc[across],
        "spot_move": pd.Series(cells.to_numpy()[rows, across]),
    }
    if len(units := {split_unit(header)[1] for header in cells.columns}) > 1:
        raise InputError("The moves' headers state different units. Give them all one.")
    labels = {name: name for name in columns} | ({"spot_move": f"spot_move ({unit})"} if (unit := units.pop()) else {})

    def locate(some: Ints) -> tuple[str, list[Any]]:
        word, lines = locator(table)(rows[some])
        return word, [f"{line}: {cells.columns[place]}" for line, place in zip(lines, across[some], strict=True)]

    return Inputs(columns, labels, Problems(len(rows), locate), spelling)


def _are_closes(inputs: Inputs, values: Floats) -> bool:
    """Of a wide table with no unit. Returns fall as well as rise, and prices are all above 0."""
    if not len(values) or values.min() <= 0.0 or inputs.in_percent("spot_move").any():
        return False
    if values.max() < USUAL_MOVES["spot_move"] or (np.abs(values - 1.0).max() < NEAR_ONE and values.min() < 1.0):
        raise InputError(
            f"The moves lie from {values.min():g} to {values.max():g}, so they could be prices or returns. Say "
            f"{how_to_say('spot_move', 'closes')}, or else give returns such as -0.01 and their unit as decimal."
        )
    return True


def _check(inputs: Inputs, name: str, values: Floats, usual: float) -> None:
    low, high, meaning = AXES[name]
    fine = (values >= low) & (values <= high) & ((values > -1.0) | (name != "spot_move"))
    least = "above -1 and up to" if name == "spot_move" else f"from {low:g} to"
    in_percent = f" If they are in percent, say {how_to_say(name, '%')}." * (name != "days")
    inputs.refuse(~fine, name, f"Write a number {least} {high:g}. They are {meaning}." + in_percent)
    bare = np.abs(values[(values != 0.0) & ~np.isnan(values) & ~inputs.in_percent(name)])
    if fine.all() and len(bare) and inputs.unit_of(name) is None and np.median(bare) > usual:
        raise InputError(
            f"In the moves, {inputs.title(name)} looks like percent: its median size is {np.median(bare):.3g}. They "
            f"are {meaning}. Say {how_to_say(name, '%')}, or give its unit as decimal."
        )


def _returns_of(table: MoveTable, spelling: Spelling) -> MoveTable:
    """From closes, whose dates may be in any order. Each return is named by its later day."""
    spelling.learn_date_order(table.scenarios)
    try:
        order = np.argsort([spelling.date(label)[0] for label in table.scenarios])
    except Unreadable:
        raise InputError("The moves are closes, so each row needs its date, such as 2026-06-19.") from None
    if len(order) < 2:
        raise InputError("The moves are closes of one day. A return needs two.")
    closes = table.moves["spot_move"][:, order]
    returns = closes[:, 1:] / closes[:, :-1] - 1.0
    moves = {name: np.where(np.isnan(returns), np.nan, grid[:, order[1:]]) for name, grid in table.moves.items()}
    return MoveTable(table.scenarios[order[1:]], table.underlyings, moves | {"spot_move": returns})


def _as_grids(inputs: Inputs, values: dict[str, Floats]) -> MoveTable:
    scenario, scenarios = pd.factorize(inputs.columns["scenario"])
    inputs.refuse(scenario < 0, "scenario", "Name each row's scenario.")
    underlying, underlyings = np.zeros(inputs.count, np.int64), None
    if "underlying" in inputs.columns:
        codes, cells = inputs.distinct("underlying")
        numbers, names = pd.factorize(np.array([tidy_name(cell) for cell in cells], object))
        underlying, underlyings = numbers[codes], list(names)
        inputs.refuse(underlying < 0, "underlying", "Name each row's underlying.")
    repeated = pd.Index(underlying * len(scenarios) + scenario).duplicated() & ~inputs.problems.bad
    inputs.refuse(repeated, "scenario", f"It is repeated{' for that underlying' * bool(underlyings)}. Keep one row.")
    inputs.problems.refuse_whole("the moves")
    if math.prod(shape := (underlying.max() + 1, len(scenarios))) > MAX_GRID_POINTS:
        raise InputError(
            f"The moves have {shape[0]:,} underlyings and {shape[1]:,} scenarios, and the limit is {MAX_GRID_POINTS:,} "
            "pairs. Each scenario needs a row for every underlying: check those two columns."
        )
    moves = {name: np.full(shape, np.nan) for name in AXES}
    for name, grid in moves.items():
        grid[underlying, scenario] = values.get(name, 0.0)
    return MoveTable(pd.Index(scenarios), underlyings, moves)


def read_moves(
    table: pd.DataFrame, columns: Mapping[str, Hashable], units: Mapping[str, str], keep: Collection[Hashable]
) -> MoveTable:
    """A long table has a column for each move. A wide one has a column of returns or of closes for each underlying."""
    table = _with_index(table)
    headers, spelling = list(table.columns), Spelling(**table.attrs.get("spelling", {}), units=dict(units))
    places = find_columns(headers, SPELLINGS, columns)
    if absent := [name for name in columns if name in SPELLINGS and name != "underlying" and name not in places]:
        raise InputError(f"{absent[0]} is mapped to {columns[absent[0]]!r}, and the moves have no such column.")
    wide = places.keys() == {"scenario"} and len(headers) > 1
    if "scenario" not in places or not (wide or places.keys() & AXES.keys()) or not len(table):
        raise InputError(
            f"The moves have {len(table):,} rows, and the columns {', '.join(map(str, headers[:8]))}. They need a "
            f"scenario column, and at least one of {', '.join(AXES)} (--column spot_move=YOURS); or a date and a "
            "column for each underlying."
        )
    inputs = _wide_inputs(table, places["scenario"], spelling) if wide else _long_inputs(table, places, spelling, keep)
    if not inputs.count:
        raise InputError("The moves' cells are all empty. Fill them in.")
    names = [name for name in AXES if name in inputs.columns]
    spelling.learn_decimal(inputs.text_in(names))
    values, unit = {name: inputs.numbers(name) for name in names}, inputs.unit_of("spot_move")
    spots = values.get("spot_move", np.zeros(0))
    closes = len(spots) > 0 and (unit == "closes" or (wide and not unit and _are_closes(inputs, spots[spots == spots])))
    for name in names:
        if closes and name == "spot_move":
            inputs.refuse(~((spots > 0.0) & (spots < np.inf)), name, "Write a price above 0.")
        else:
            _check(inputs, name, values[name], USUAL_RETURN if wide else USUAL_MOVES.get(name, np.inf))
    moves = _as_grids(inputs, values)
    return _returns_of(moves, spelling) if closes else moves
