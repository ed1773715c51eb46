"""Rows that are written as clauses: those with a `contract`, and those whose `option_type` is a product."""

import dataclasses
import difflib
import math
from collections.abc import Collection, Hashable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_tree._core.errors import InputError
from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._io.checks.dynamics import Fields
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.checks.periods import distinct_rows, years_of_listing
from gpu_tree._io.checks.problems import show
from gpu_tree._io.checks.stock import set_aside
from gpu_tree._io.parse.closing import Closing
from gpu_tree._io.parse.lists import Listing, read_time
from gpu_tree._io.parse.spelling import Spelling, Unreadable, is_empty
from gpu_tree._io.parse.terms import READERS
from gpu_tree._io.vendors.names import plain
from gpu_tree._market.curve import Curve
from gpu_tree._products.catalogue import PRODUCTS, kinds_of, product_columns, required_by
from gpu_tree._products.clause import START
from gpu_tree._products.contract import ContractBase
from gpu_tree._products.kinds import CLAUSES, EUROPEAN
from gpu_tree._products.sheet import BadTerm
from gpu_tree._products.stored import Stored, Storing

# An option's terms that a row with clauses cannot have.
OPTION_TERMS = (
    "lower_barrier",
    "upper_barrier",
    "knock",
    "rebate",
    "penalty",
    "first_exercise",
    "exercise_times",
    "barrier_times",
    "barrier_start",
    "barrier_end",
)
TIMED_KINDS = ("time", "times", "word or times", "schedule", "rate or curve")
NEEDS_A_DATE = "Dates need a valuation_date. Add one, or write years."
# A maturity that is given beside the observations may differ from the last of them by so many years.
SAME_MATURITY = 5 / 365


class Written(NamedTuple):
    """The rows with a `contract`, those of each product that there is, and all of them."""

    own: Mask
    products: dict[str, Mask]
    rows: Mask

    def without(self, field: str) -> Mask:
        """Those that have no use for the usual column of this name."""
        return np.logical_or.reduce(
            [self.own, *(rows for name, rows in self.products.items() if field not in required_by(PRODUCTS[name]))]
        )


def holds_contracts(column: Any) -> bool:
    if not isinstance(column, pd.Series):
        return isinstance(column, ContractBase)
    return column.dtype == object and any(isinstance(cell, ContractBase) for cell in column.array)


def written_rows(inputs: Inputs) -> Written | None:
    """None if there are none."""
    own, found = np.zeros(1, bool), {}
    if "contract" in inputs.columns:
        codes, cells = inputs.distinct("contract")
        own = np.array([isinstance(cell, ContractBase) for cell in cells])[codes]
        if "contract" not in inputs.labels and not own.all() and not is_empty(cells[0]):
            raise InputError(f"contract is {show(cells[0])}. Give a gpu_tree.Contract.")
    if "option_type" in inputs.columns:
        codes, cells = inputs.distinct("option_type")
        words = [plain(cell) if isinstance(cell, str) and len(cell) > len("stock") else "" for cell in cells]
        if any(words):
            found = {
                name: np.array([word == plain(name) for word in words])[codes] & ~own
                for name in PRODUCTS
                if plain(name) in words
            }
    if not (found or np.count_nonzero(own)):
        return None
    own, found = (
        np.broadcast_to(own, inputs.count),
        {name: np.broadcast_to(rows, inputs.count) for name, rows in found.items()},
    )
    return Written(own, found, np.logical_or.reduce([own, *found.values()]))


def take_product_columns(
    inputs: Inputs, unused: list[tuple[Hashable, pd.Series]], kept: Collection[Hashable]
) -> list[tuple[Hashable, pd.Series]]:
    """Only a frame that has rows with clauses has such columns. Returns those that are still unused."""
    inputs.may_lack = not product_columns().isdisjoint(inputs.columns) or "contract" in inputs.columns
    inputs.may_accrue = not inputs.spelling.may_guess and not {"conversion_ratio", "conversion_price"}.isdisjoint(
        inputs.columns
    )
    for header, column in unused:
        if plain(header) == "contract" and "contract" not in inputs.columns and holds_contracts(column):
            inputs.add_column("contract", column, header)
        # Dask tries a job on no rows, whose words say nothing.
        inputs.may_lack |= not inputs.count and plain(header) in ("contract", *map(plain, product_columns()))
        if not inputs.spelling.may_guess or inputs.on_command_line:
            inputs.may_accrue |= plain(header) in ("conversionratio", "conversionprice")
    if (written := written_rows(inputs)) is None:
        return unused
    for product in written.products:
        names = {plain(name): name for name in (*kinds_of(PRODUCTS[product]), "quoted")}
        for header, column in unused:
            if (name := names.get(plain(header))) and inputs.labels.get(name, header) == header:
                if name in inputs.columns and name not in inputs.labels:
                    raise InputError(f"{name} is given both as a constant and as the column {header!r}. Drop one.")
                inputs.add_column(name, column, header)
    unused = [(header, column) for header, column in unused if header not in inputs.labels.values()]
    others = {*map(plain, product_columns()), *map(plain, kept)}
    for product, rows in written.products.items():
        absent = {plain(name): name for name in kinds_of(PRODUCTS[product]) if name not in inputs.columns}
        for header, column in unused:
            if plain(header) not in others and (near := difflib.get_close_matches(plain(header)[:40], absent, 1, 0.8)):
                ours = absent[near[0]]
                fix = (
                    f"That column looks like {ours}, and would not be used. "
                    f"Map it, as in columns={{{ours!r}: {header!r}}} "
                    f"(--column {ours}={header}), or pass it through with keep=[{header!r}] (--keep {header})."
                )
                inputs.problems.add(
                    rows & ~column.map(is_empty).to_numpy(bool), str(header), column.iloc.__getitem__, fix
                )
    return unused


def _dates_in(cell: Any) -> Iterator[str]:
    for item in cell.split(";") if isinstance(cell, str) else cell if isinstance(cell, tuple) else ():
        if isinstance(text := item[0] if isinstance(item, tuple) and item else item, str):
            yield text if text.count(":") != 1 else text.partition(":")[0]


def _years(inputs: Inputs, today: Sequence[float], listing: Listing) -> list[float]:
    if listing.has_dates and today[0] == math.inf:
        raise Unreadable(NEEDS_A_DATE)
    return years_of_listing(
        listing, today[0], today[1] if today[1] < math.inf else math.nan, inputs.spelling.closing or Closing()
    )


def _in_years(inputs: Inputs, today: Sequence[float], kind: str, listing: Listing) -> Any:
    years = _years(inputs, today, listing)
    if kind == "rate or curve":
        ahead = [pair for pair in zip(years, listing.values, strict=True) if pair[0] > 0.0]
        return (Curve.from_discount_factors if listing.discounts else Curve)(
            [time for time, _ in ahead], [value for _, value in ahead]
        )
    return (
        years[0]
        if kind == "time"
        else tuple(zip(years, listing.values, strict=True))
        if kind == "schedule"
        else tuple(years)
    )


class Reader:
    """Stores each distinct contract once, and notes which each row has."""

    def __init__(self, inputs: Inputs, fields: Fields) -> None:
        self.inputs, self.fields, self.storing = inputs, fields, Storing()
        self.numbers = np.zeros(inputs.count, np.int64)
        self.today = (
            [
                np.broadcast_to(np.nan_to_num(part, nan=math.inf), inputs.count)
                for part in inputs.dates("valuation_date")
            ]
            if "valuation_date" in inputs.columns
            else [np.full(inputs.count, math.inf)] * 2
        )

    def _distinct(self, rows: Mask, parts: list[Any]) -> Iterator[tuple[list[float], Ints]]:
        """Each combination of the valuation date and these parts, with its rows."""
        chosen = np.flatnonzero(rows & ~self.inputs.problems.bad)
        if len(chosen):
            keys, key_of_row = distinct_rows(
                [np.broadcast_to(part, self.inputs.count)[chosen] for part in (*self.today, *parts)]
            )
            order = np.argsort(key_of_row, kind="stable")
            ends = np.bincount(key_of_row).cumsum().tolist()
            yield from zip(
                keys, (chosen[order[start:end]] for start, end in zip([0, *ends], ends, strict=False)), strict=True
            )

    def _refuse(self, rows: Ints, name: str, fix: str) -> None:
        self.inputs.refuse(np.isin(np.arange(self.inputs.count), rows), name, fix)

    def read_contracts(self, rows: Mask) -> None:
        inputs, (codes, cells) = self.inputs, self.inputs.distinct("contract")
        spelling = Spelling(inputs.spelling.day_first)
        for (*today, code), own in self._distinct(rows, [codes]):
            contract, clock = cells[int(code)], None
            try:
                if contract._has_dates():
                    spelling.learn_date_order(time for clause in contract.clauses for time in clause._times)
                    clock = partial(clause_years, spelling, partial(_years, inputs, today))
                self.numbers[own] = number = self.storing.add(contract, clock)
                inputs.contract = contract
                if self.storing.maturities[number] < 0.0:
                    raise Unreadable("All of its times are before valuation_date. Check both.")
            except (InputError, Unreadable) as reason:
                inputs.problems.add(
                    np.isin(np.arange(inputs.count), own), inputs.title("contract"), lambda _: "a Contract", str(reason)
                )

    def _cells(self, name: str, kind: str, rows: Mask) -> tuple[Ints, list[Any]]:
        """Only these rows' cells are read."""
        inputs = self.inputs
        if kind in TIMED_KINDS:
            codes, cells = inputs.distinct(name)
            used = np.unique(np.broadcast_to(codes, inputs.count)[rows]).tolist()
            inputs.spelling.learn_date_order(
                text
                for code in used
                if type(cells[code]) is not float
                for text in _dates_in(cells[code])
                if not text.replace(".", "", 1).isdigit()
            )
        read, spelling = READERS[kind], inputs.spelling_of(name)
        with set_aside(inputs.problems, ~rows):
            return inputs.each(name, lambda cell: None if is_empty(cell) or cell == () else read(spelling, cell), None)

    def read_product(self, word: str, rows: Mask) -> None:
        inputs, product = self.inputs, PRODUCTS[word]
        kinds = {name: kind for name, kind in kinds_of(product).items() if name in inputs.columns}
        columns = {name: self._cells(name, kind, rows) for name, kind in kinds.items()}
        required = required_by(product)
        usual: list[str] = [name for name in ("maturity", "strike") if name in required]
        parts = [*(self.fields[name] for name in usual), *(codes for codes, _ in columns.values())]
        for (clock, lead, *key), own in self._distinct(rows, parts):
            given, name = dict(zip(usual, key, strict=False)), "option_type"
            try:
                for (name, (_, cells)), code in zip(columns.items(), key[len(usual) :], strict=True):
                    if (value := cells[int(code)]) is not None:
                        given[name] = (
                            _in_years(inputs, (clock, lead), kinds[name], value)
                            if isinstance(value, Listing)
                            else value
                        )
                for name in required:
                    if name not in given:
                        raise BadTerm(name, f"Each {word} needs it.")
                name, sheet = "option_type", product(**given)
                contract = ContractBase(sheet.clauses(), sheet.state() if hasattr(sheet, "state") else START)
                name = next((own for own, value in given.items() if isinstance(value, Curve)), name)
                self.numbers[own], inputs.contract = self.storing.add(contract), contract
                if hasattr(sheet, "accrued_interest"):
                    inputs.bonds.append((own, sheet))
            except (BadTerm, InputError, Unreadable) as reason:
                self._refuse(own, getattr(reason, "column", name), str(reason))


def clause_years(spelling: Spelling, years: Any, times: Sequence[Any]) -> list[float]:
    try:
        return list(years(Listing(tuple(read_time(spelling, time, "2026-06-19") for time in times))))
    except Unreadable as reason:
        raise InputError(str(reason)) from None


def _refuse_option_terms(inputs: Inputs, fields: Fields, written: Written) -> None:
    fix = (
        "Only a call, a put or a digital has it. Leave it empty, or write the row as a gpu_tree.Contract that says so."
    )
    for name in filter(inputs.columns.__contains__, OPTION_TERMS):
        inputs.refuse(
            written.rows & ~inputs.empty(name) & (inputs.quietly(name) != 0.0 if name == "rebate" else True), name, fix
        )
    if "exercise" in inputs.columns:
        codes, cells = inputs.distinct("exercise")
        inputs.refuse(
            written.rows
            & ~inputs.from_market.get("exercise", np.zeros(1, bool))
            & np.array([not is_empty(cell) and plain(cell) not in ("a", "american") for cell in cells])[codes],
            "exercise",
            fix,
        )
    if "strike" in inputs.labels:
        struck = written.without("strike") & ~written.own & (inputs.quietly("strike") > 0.0)
        inputs.refuse(
            struck, "strike", "That product has no strike. Leave it empty, and use conversion_price or strike_level."
        )
    if inputs.spelling.calendar:
        inputs.refuse(
            written.rows, "option_type", "A row with clauses cannot be priced on a trading_calendar. Price it apart."
        )


def read_products(inputs: Inputs, fields: Fields, written: Written) -> Stored:
    """Put each such row's contract and its maturity in the fields, in place of an option's terms."""
    _refuse_option_terms(inputs, fields, written)
    reader, inputs.bonds = Reader(inputs, fields), []
    if written.own.any():
        reader.read_contracts(written.own)
    for word, rows in written.products.items():
        reader.read_product(word, rows)
    stored, rows = reader.storing.stored(), written.rows
    maturity = np.maximum(stored.contracts["maturity"][reader.numbers], 0.0)
    if "maturity" in inputs.labels:
        clash = (
            written.without("maturity") & ~written.own & (np.abs(inputs.quietly("maturity") - maturity) > SAME_MATURITY)
        )
        inputs.refuse(
            clash, "maturity", "The last of its observations is its maturity, and they disagree. Leave it empty."
        )
    own = {
        "contract": reader.numbers,
        "maturity": maturity,
        "payout": CLAUSES,
        "exercise": EUROPEAN,
        "side": 1.0,
        "strike": 0.0,
    }
    fields |= {name: np.where(rows, values, fields.get(name, 0)) for name, values in own.items()}
    return stored


def accrued_interest(inputs: Inputs, years: float = 0.0) -> Floats:
    """Of each row that is a bond, so many years on; and else NaN."""
    found = np.full(inputs.count, np.nan)
    for rows, sheet in inputs.bonds:
        found[rows] = (
            dataclasses.replace(sheet, maturity=max(sheet.maturity - years, 0.0)) if years else sheet
        ).accrued_interest()
    return found


def with_interest(inputs: Inputs, prices: Floats, years: float = 0.0) -> Floats:
    """Market prices as dirty ones. A bond that pays coupons must say which its price is."""
    if not inputs.bonds:
        return prices
    paying = np.zeros(inputs.count, bool)
    for rows, sheet in inputs.bonds:
        paying[rows] = any(sheet.coupon)
    with set_aside(inputs.problems, ~paying | np.isnan(prices)):
        quoted = inputs.choices("quoted", {"clean": 1, "dirty": 2}, 0, "clean or dirty")
        inputs.refuse(
            paying & (quoted == 0),
            "quoted",
            "Say whether the price is clean, or dirty and so has its accrued interest.",
        )
    return np.where(paying & (quoted == 1), prices + accrued_interest(inputs, years), prices)
