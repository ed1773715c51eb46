"""The user's columns and constants, read as arrays. A constant is an array of one, which broadcasts."""

import contextlib
import copy
import functools
import itertools
import re
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._core.errors import InputError
from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._io.checks.listings import Listings
from gpu_tree._io.checks.problems import Fix, Problems, show
from gpu_tree._io.parse.spelling import PLAIN_PAIRS, Spelling, Unreadable, is_empty
from gpu_tree._io.parse.units import UNITS, split_unit
from gpu_tree._io.vendors.names import (
    CURVE_COLUMNS,
    DATE_COLUMNS,
    LIST_COLUMNS,
    NUMBER_COLUMNS,
    PAYMENT_COLUMNS,
    holds_a_list,
)
from gpu_tree._market.curve import as_years, is_curve
from gpu_tree._market.smiles import Smiles
from gpu_tree._products.catalogue import product_columns
from gpu_tree._products.kinds import WINDOW_TERMS

PERCENT_COLUMNS = (*CURVE_COLUMNS, "sigma_above", "spot_move", "sigma_move", "rate_move")
SEQUENCES = (list, tuple, np.ndarray, pd.Series, pd.Index, dict, set, range)
# Enough distinct values of a column to show its decimal mark.
SAMPLE, FEW_CELLS = 2000, 61
# From this many rows it pays to guess what words a column holds.
LONG = 16_000
_REPR = re.compile(r"[(\[{\n]")
DASK_TEXT = (
    "Dask has turned that object into text. Before making the frame, call "
    'dask.config.set({"dataframe.convert-string": False}), or give the object as a constant.'
)
ABSENT = np.full(1, np.nan)
FIRST = np.zeros(1, np.int64)
ABSENT.flags.writeable = FIRST.flags.writeable = False


def is_struct(value: Any) -> bool:
    return isinstance(value, dict) and {"time", "amount"} <= value.keys()


def _is_foreign_array(value: Any) -> bool:
    """A pandas extension array, a DataArray or a Polars Series."""
    return not isinstance(value, (*SEQUENCES, np.generic)) and hasattr(value, "to_numpy") and hasattr(value, "dtype")


def _items(array: Any) -> Any:
    return array.to_numpy() if hasattr(array, "dims") else [frozen(item) for item in array]


def as_constant(name: str, value: Any) -> Any:
    """A keyword's value, with any library's array as a plain one. A Series of payments has their times as its index."""
    if isinstance(value, pd.Series):
        timed = name in PAYMENT_COLUMNS and value.dtype.kind in "iuf"
        return list(value.items()) if timed else value.tolist()
    return _items(value) if _is_foreign_array(value) else value


def frozen(value: Any) -> Any:
    """Lists as tuples, so that equal ones can be found by hashing."""
    if type(value) in (float, str, int):
        return value
    if is_struct(value):
        times, amounts = frozen(value["time"]), frozen(value["amount"])
        listed = isinstance(times, tuple) and isinstance(amounts, tuple)
        return tuple(itertools.zip_longest(times, amounts)) if listed else (times, amounts)
    if isinstance(value, dict | pd.Series):
        value = list(value.items())
    elif _is_foreign_array(value):
        value = _items(value)
    if isinstance(value, SEQUENCES) and getattr(value, "ndim", 1) > 0:
        return tuple(frozen(item) for item in value)
    return value if isinstance(value, Hashable) else repr(value)


def _two_words(column: pd.Series) -> tuple[Ints, list[Any]] | None:
    """Most text columns hold one word or two, and Arrow compares text several times faster than it hashes it."""
    words = list(dict.fromkeys([*column.array[:FEW_CELLS].tolist(), column.array[len(column) // 2], column.array[-1]]))
    if len(words) > 2 or not all(type(word) is str for word in words):
        return None
    matches = [column.array == word for word in words]
    matches = [match if isinstance(match, np.ndarray) else match.to_numpy(bool, na_value=False) for match in matches]
    if sum(map(np.count_nonzero, matches)) < len(column):
        return None
    return (~matches[0]).astype(np.int64), [*words, None]


def _by_runs(column: pd.Series) -> tuple[Ints, list[Any]] | None:
    """An underlying's rows mostly come together, and then only the first of each run is hashed."""

    def changes(cells: Any) -> Mask:
        return np.asarray(pd.array(cells[1:] != cells[:-1], "boolean").to_numpy(bool, na_value=True))

    if changes(column.array[:SAMPLE]).mean() > 0.1:
        return None
    starts = np.flatnonzero(np.append(True, changes(column.array)))
    codes, values = pd.factorize(column.array.take(starts))
    return np.repeat(codes, np.diff(starts, append=len(column))), [*values.tolist(), None]


def distinct(column: Any) -> tuple[Ints, list[Any]]:
    """The distinct values, and which of them each row holds."""
    if not isinstance(column, pd.Series):
        return np.zeros(1, np.int64), [frozen(column)]
    if len(column) == 1:
        cell = frozen(column.array[0] if isinstance(column.dtype, pd.StringDtype) else column.tolist()[0])
        return FIRST, [None if cell is pd.NA or cell is pd.NaT or cell != cell else cell]
    if len(column) > LONG and getattr(column.dtype, "storage", None) == "pyarrow":
        if found := _two_words(column) or _by_runs(column):
            return found
    try:
        codes, values = pd.factorize(column)
    except (TypeError, NotImplementedError, OverflowError):
        codes, values = pd.factorize(pd.Series([frozen(value) for value in column.tolist()], dtype=object).to_numpy())
    return codes, [*values.tolist(), None]  # An empty cell's code is -1.


def _is_object_as_text(name: str, value: Any) -> bool:
    return name in ("model", *CURVE_COLUMNS, *LIST_COLUMNS) and isinstance(value, str) and bool(_REPR.search(value))


def is_numeric(column: Any) -> bool:
    return isinstance(column, pd.Series) and column.dtype.kind in "iuf"


def holds_text(column: pd.Series) -> bool:
    """The dtype does not tell, since pandas 2 keeps text as objects."""
    return pd.api.types.infer_dtype(column, skipna=True) == "string"


class Inputs:
    def __init__(
        self, columns: dict[str, Any], labels: Mapping[str, Hashable], problems: Problems, spelling: Spelling
    ) -> None:
        """`columns` holds a Series or a constant under each of our names, and `labels` the user's name for a Series."""
        self.columns, self.labels, self.problems, self.spelling = columns, labels, problems, spelling
        self.count, self.on_command_line = problems.count, False
        # Columns that were taken by a unit in the header or as a last resort. A model with no use for one ignores it.
        self.guessed: set[str] = set()
        # Columns that were taken by any header but their own name, and not by the caller's mapping.
        self.aliased: set[str] = set()
        # Columns that came whole from a market.
        self.supplied: set[str] = set()
        # The rows whose value a market gave, which has checked it. Under "own spot", those whose underlying has one.
        self.from_market: dict[str, Mask] = {}
        self.listings = Listings()
        # The headers that the caller has vouched for.
        self.kept: Collection[Hashable] = ()
        # The rows on a local volatility whose market says that the spot is a future.
        self.on_futures: Mask = np.zeros(1, bool)
        # The book's underlyings, for the advice where it has no spots.
        self.underlyings: list[str] = []
        # Each run of rows that is one bond, with its term sheet; and whether other parts of the table may have bonds.
        self.bonds: list[tuple[Ints, Any]] = []
        self.may_accrue = False
        # The last contract that a row's clauses came from.
        self.contract: Any = None
        # Whether a frame of no rows stands for one whose rows may all have clauses.
        self.may_lack = False
        self._distinct: dict[str, tuple[Ints, list[Any]]] = {}
        self._curves: dict[str, tuple[Ints, list[Any]]] = {}
        # The columns that are NumPy's own numbers already. Each look at a Series costs as much as a small check.
        self._arrays: dict[str, Any] = {}
        for name, value in columns.items():
            if name in labels:
                if isinstance(dtype := value.dtype, np.dtype) and dtype.kind in "iuf":
                    self._arrays[name] = value.values
            elif isinstance(value, SEQUENCES) and not (
                holds_a_list(name) or name in product_columns("rates", "levels")
            ):
                if getattr(value, "ndim", 1) > 0:
                    raise InputError(
                        f"{name} is {show(value)}. Give one value, or use a column or price_grid for many."
                    )
                columns[name] = np.asarray(value)[()]
        if labels and spelling.decimal is None:
            spelling.learn_decimal(self.text_in(NUMBER_COLUMNS))
        if spelling.day_first is None and {"occ_symbol", "expiry"} <= labels.keys() and holds_text(columns["expiry"]):
            step = self.count // FEW_CELLS + 1
            spelling.learn_from_symbols(columns["expiry"].iloc[::step], columns["occ_symbol"].iloc[::step])
        spelling.learn_date_order(self._dates_as_text())

    def with_values(self, given: Mapping[str, Any]) -> "Inputs":
        """A copy in which each of these arrays or constants replaces a column. The bad rows stay so, unexplained."""
        other = copy.copy(self)
        other.problems = Problems(self.count, self.problems.locate)
        other.problems.bad |= self.problems.bad
        for part in ("columns", "labels", "from_market", "_distinct", "_curves", "_arrays"):
            setattr(other, part, {name: held for name, held in getattr(self, part).items() if name not in given})
        other.aliased, other.guessed = self.aliased - given.keys(), self.guessed - given.keys()
        for name, value in given.items():
            if isinstance(value, np.ndarray):
                other.add_array(name, value)
            else:
                other.set_constant(name, value)
        return other

    def add_column(self, name: str, column: pd.Series, label: Hashable) -> None:
        self.columns[name] = column
        self.labels = {**self.labels, name: label}
        self._arrays.pop(name, None)
        self._distinct.pop(name, None)
        self._curves.pop(name, None)

    def add_array(self, name: str, values: Any) -> None:
        self.add_column(name, pd.Series(values, copy=False), name)

    def add_cells(self, name: str, codes: Ints, cells: list[Any]) -> None:
        """A column in which each row holds one of a few cells, which then need not be found again."""
        if all(cell is None or type(cell) is float for cell in cells):
            self.add_column(name, pd.Series(np.array(cells, float)[codes]), name)
        else:
            self.add_column(name, pd.Series(np.fromiter(cells, object)[codes], dtype=object), name)
            self._distinct[name] = codes, cells

    def read_as(self, name: str, codes: Ints, cells: list[Any]) -> None:
        """Take each row's value for one of a few cells. An error still shows the value as it was given."""
        self._distinct[name] = codes, cells

    def read_only_in(self, name: str, rows: Mask) -> None:
        """In the other rows the column is the user's own, and counts as empty."""
        if name in self.labels:
            self.add_column(name, self.columns[name].where(np.broadcast_to(rows, self.count)), self.labels[name])

    def set_constant(self, name: str, value: Any) -> None:
        self.columns[name] = value
        self._distinct.pop(name, None)
        self._curves.pop(name, None)

    def empty(self, name: str) -> Mask:
        """The rows that have no value."""
        if is_numeric(column := self.columns.get(name)):
            return np.asarray(pd.isna(column))
        codes, cells = self.distinct(name)
        return np.broadcast_to(np.array([is_empty(cell) for cell in cells])[codes], self.count)

    def text_in(self, names: Iterable[str]) -> Iterator[Any]:
        """A sample of those columns' cells."""
        for name in self.labels:
            if name not in self._arrays and name in names and not is_numeric(self.columns[name]):
                column = self.columns[name]
                yield from distinct(column.iloc[:: len(column) // SAMPLE + 1])[1]

    def _dates_as_text(self) -> Iterator[Any]:
        for name, column in self.columns.items():
            if name in DATE_COLUMNS and not (name in self.labels and column.dtype.kind == "M"):
                yield from self.distinct(name)[1]
            elif name in LIST_COLUMNS or name in ("first_exercise", *WINDOW_TERMS):
                for cell in self.distinct(name)[1]:
                    if type(cell) is str and PLAIN_PAIRS.fullmatch(cell):
                        continue
                    for item in cell.split(";") if isinstance(cell, str) else cell if isinstance(cell, tuple) else ():
                        if isinstance(item, str):
                            yield item.rpartition(":")[0] if name in PAYMENT_COLUMNS else item
                        elif isinstance(item, tuple) and item:
                            yield item[0]
            elif name in CURVE_COLUMNS:
                for cell in self.curves(name)[1]:
                    if isinstance(cell, str):
                        yield from (item.rpartition(":")[0] for item in cell.split(";"))
                    elif cell is not None and {*map(type, cell.times)} != {float}:
                        yield from cell.times

    def curves(self, name: str) -> tuple[Ints, list[Any]]:
        """Like `distinct`, with None for all that is no curve."""
        if name not in self._curves:
            self._curves[name] = self._find_curves(name)
        return self._curves[name]

    def _find_curves(self, name: str) -> tuple[Ints, list[Any]]:
        column: Any = self.columns.get(name)
        if name not in self.labels:
            return FIRST, [column if is_curve(column) else None]
        if (
            name in self._arrays
            or is_numeric(column)
            or (isinstance(column.dtype, pd.StringDtype) and not column.str.contains(":", regex=False).any())
        ):
            return FIRST, [None]
        codes, values = self.distinct(name)
        places = [k for k, value in enumerate(values) if is_curve(value)]
        numbers = np.zeros(len(values), np.int64)
        numbers[places] = 1 + np.arange(len(places))
        return numbers[codes], [None, *(values[k] for k in places)]

    def curved(self, name: str) -> Mask:
        """The rows that hold a curve."""
        codes, curves = self.curves(name)
        return np.array([curve is not None for curve in curves])[codes]

    def distinct(self, name: str) -> tuple[Ints, list[Any]]:
        if name not in self._distinct:
            self._distinct[name] = distinct(self.columns.get(name))
        return self._distinct[name]

    def spelling_of(self, name: str) -> Spelling:
        """A constant is typed by the caller, and owes nothing to the file's decimal mark."""
        return self.spelling if name in self.labels else Spelling(self.spelling.day_first)

    def unit_of(self, name: str) -> str | None:
        """As the caller gives it, or else the header."""
        if name in self.spelling.units:
            return self.spelling.units[name]
        unit = split_unit(self.labels[name])[1] if name in self.labels else None
        return unit if unit in UNITS.get(name, ()) else None

    def divisor(self, name: str) -> float:
        unit, header = self.unit_of(name), str(self.labels.get(name))
        divisor = UNITS[name][unit] if unit else 1.0
        if divisor != 1.0 and self.spelling.scaled.get(header):
            raise InputError(
                f"In {self.title(name)}, read_contracts found cells with a percent sign and cells without, so the "
                f"unit {unit!r} fits only some. Put the unit in the file's header, as in '{header} ({unit})'."
            )
        return 1.0 if header in self.spelling.scaled else divisor

    def in_percent(self, name: str) -> Mask:
        """The rows whose cell has a percent sign, or had one when its file was read."""
        if name in self.labels and (is_numeric(self.columns[name]) or str(self.labels[name]) in self.spelling.scaled):
            return np.full(1, self.spelling.scaled.get(str(self.labels[name])) is False)
        codes, cells = self.distinct(name)
        return np.array([isinstance(cell, str) and "%" in cell for cell in cells])[codes]

    def title(self, name: str) -> str:
        label = self.labels.get(name, name)
        return name if label == name else f"{name} (column {label!r})"

    def cell(self, name: str) -> Callable[[int], Any]:
        column = self.columns.get(name)
        if name not in self.labels:
            return lambda _: column
        cells = functools.cache(lambda: self.columns[name].to_numpy(dtype=object, na_value=None))
        return lambda row: cells()[row]

    def excuse(self, rows: Mask, name: str, reason: str) -> None:
        """These rows get no result, but never stop the others."""
        if np.count_nonzero(rows):
            self.problems.add(rows, self.title(name), self.cell(name), reason, stops=False)

    def refuse(self, bad: Mask, name: str, fix: Fix, own_cause: bool = False) -> None:
        if np.count_nonzero(bad):
            self.problems.add(bad, self.title(name), self.cell(name), fix, own_cause)

    def lack_a_unit(self, name: str) -> Mask:
        """The rows whose number nothing vouches for: no unit, no percent sign and no market."""
        if self.unit_of(name) is not None:
            return np.zeros(1, bool)
        return ~(self.in_percent(name) | self.from_market.get(name, False))

    def each(self, name: str, read: Callable[[Any], Any], fallback: Any) -> tuple[Ints, list[Any]]:
        """Read each distinct value once. The rows of one that is unreadable are refused, and get `fallback`."""
        codes, values = self.distinct(name)
        results: list[Any] = []
        failures: dict[str, list[int]] = {}
        for code, value in enumerate(values):
            try:
                results.append(read(value))
            except Unreadable as fix:
                results.append(fallback)
                hint = DASK_TEXT if not self.spelling.may_guess and _is_object_as_text(name, value) else ""
                failures.setdefault(hint or str(fix), []).append(code)
        for message, failed in failures.items():
            self.refuse(np.isin(codes % len(values), failed), name, message)
        return codes, results

    def numbers(self, name: str, for_curves: float | None = None) -> Floats:
        """NaN where the column is empty or absent. A curve or a surface is refused, unless a number stands in."""
        if name not in self.columns:
            return ABSENT
        column, divisor = self.columns[name], self.divisor(name)
        if type(column) is float or (type(column) is int and abs(column) < 2**53):
            return np.array([column / divisor])
        if (array := self._arrays.get(name)) is not None or is_numeric(column):
            numeric: Floats = column.to_numpy(float, na_value=np.nan) if array is None else np.asarray(array, float)
            return numeric if divisor == 1.0 else numeric / divisor
        spelling = self.spelling_of(name)
        if name in self.labels and isinstance(column.dtype, pd.StringDtype) and spelling.decimal == ".":
            with contextlib.suppress(ValueError, TypeError):
                if column.dtype.storage == "pyarrow":
                    return np.asarray(column.astype("float64[pyarrow]").to_numpy(float, na_value=np.nan) / divisor)
                return np.array(column.to_numpy(object, na_value=np.nan), np.float64) / divisor

        def read(value: Any) -> float:
            if for_curves is not None and (is_curve(value) or (name == "sigma" and isinstance(value, Smiles))):
                return for_curves
            if name == "maturity" and (years := as_years(value)) is not value:
                return float(years)
            try:
                return spelling.number(value, name in PERCENT_COLUMNS, divisor)
            except Unreadable:
                if name != "maturity" or isinstance(value, str) and "," in value:
                    raise
                raise Unreadable(
                    "Write years as a number, or a tenor such as 3M. For dates, use expiry and valuation_date."
                ) from None

        codes, values = self.each(name, read, np.nan)
        return np.array(values, np.float64)[codes]

    def quietly(self, name: str) -> Floats:
        """The numbers of a column that no result depends on, with NaN for what cannot be read."""
        aside = copy.copy(self)
        aside.problems = Problems(self.count, None)
        return aside.numbers(name)

    def dates(self, name: str) -> tuple[Floats, Floats]:
        """See `Spelling.date`. Under a trading calendar, they are on its clock."""
        codes, values = self.each(name, self.spelling.date, (np.nan, np.nan))
        if calendar := self.spelling.calendar:
            closing = self.spelling.closing if name == "expiry" else None
            values = [calendar.on_its_clock(value, closing) for value in values]
        elif name == "valuation_date" and (closing := self.spelling.closing):
            values = [closing.on_its_clock(value) for value in values]
        clock, lead = np.array(values).T
        return clock[codes], lead[codes]

    def choices(self, name: str, words: Mapping[str, int], default: int, listed: str) -> Ints:
        if name not in self.columns:
            return np.array([default])

        def read(value: Any) -> int:
            if is_empty(value):
                return default
            if (word := str(value).strip().casefold()) not in words:
                raise Unreadable(f"Write {listed}.")
            return words[word]

        codes, values = self.each(name, read, next(iter(words.values())))
        chosen: Any = np.array(values, np.int8)
        return np.asarray(chosen.take(codes))
