"""Find each row's underlying, and fill in from its market whatever the row leaves empty."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._core.errors import InputError
from gpu_tree._core.portable import Ints, Mask
from gpu_tree._io.checks.dynamics import read_model
from gpu_tree._io.checks.inputs import Inputs, distinct
from gpu_tree._io.checks.market_values import (
    MARKET_COLUMNS,
    SYMBOL_HEADERS,
    UNDERLYING_HEADERS,
    Values,
    place_of,
    tidy_name,
)
from gpu_tree._io.checks.problems import MOST_NAMED, PROBLEMS_NAMED
from gpu_tree._io.parse.closing import SECONDS_A_DAY
from gpu_tree._io.vendors.names import OWN_COLUMNS, PAYMENT_COLUMNS, plain
from gpu_tree._io.vendors.option_names import looks_like_an_option, read_option
from gpu_tree._io.vendors.roots import INDEX_OF_ROOT
from gpu_tree._market.building import YIELDS
from gpu_tree._market.smiles import Smiles
from gpu_tree._market.surface import LocalVolatility
from gpu_tree._models import GBM, LOCAL, MODELS, models_with

_OPTION_SYMBOL = re.compile(r"(?:O:)?(\S+?)\s*\d{6}[CP]\d{8}", re.IGNORECASE)
REQUIRED = ("spot", "rate", "sigma", "valuation_date")


@dataclass(frozen=True)
class Underlyings:
    """An underlying's own values win over the shared ones."""

    shared: Values = field(default_factory=dict)
    own: Mapping[str, Values] = field(default_factory=dict)
    listed: bool = False  # whether any other underlying is unknown

    def names(self) -> set[str]:
        return set(self.shared).union(*self.own.values())

    def has_surfaces(self) -> bool:
        return any(isinstance(values.get("model"), LocalVolatility) for values in (self.shared, *self.own.values()))

    def known_as(self, name: str | None) -> str | None:
        """An index and its series of options share a market, unless each has its own."""
        if name is None or name in self.own:
            return name
        related = (INDEX_OF_ROOT.get(name), *(root for root, index in INDEX_OF_ROOT.items() if index == name))
        return next((other for other in related if other in self.own), name)


def _root(cell: Any) -> str | None:
    name = tidy_name(cell)
    if name and (match := _OPTION_SYMBOL.fullmatch(name)):
        return match[1]
    return (option.root or name) if name and looks_like_an_option(name) and (option := read_option(name)) else name


def find_underlyings(inputs: Inputs, frame: pd.DataFrame | None) -> tuple[Ints, list[str | None]] | None:
    """Which of the names each row has, or None if nothing names any. An option's `symbol` also gives its terms."""
    sources = {name: inputs.columns.get(name) for name in ("underlying", "symbol", "occ_symbol")}
    for name, headers in (("underlying", UNDERLYING_HEADERS), ("symbol", SYMBOL_HEADERS)):
        if sources[name] is None and frame is not None and (place := place_of(frame, headers)) is not None:
            sources[name] = frame.iloc[:, place]
    symbols = sources["symbol"]
    if sources["occ_symbol"] is None and symbols is not None:
        cells = symbols.iloc[:1].tolist() if isinstance(symbols, pd.Series) else [symbols]
        if all(_OPTION_SYMBOL.fullmatch(str(cell).strip()) for cell in cells):
            if isinstance(symbols, pd.Series):
                inputs.add_column("occ_symbol", symbols, symbols.name)
            else:
                inputs.set_constant("occ_symbol", symbols)
    if all(source is None for source in sources.values()):
        return None
    numbers: dict[str | None, int] = {None: 0}
    found = np.zeros(inputs.count, np.int64)
    for source in sources.values():
        if source is not None and not found.all():
            codes, cells = distinct(source)
            found = np.where(
                found, found, np.array([numbers.setdefault(_root(cell), len(numbers)) for cell in cells])[codes]
            )
    return found, list(numbers)


def names_in_use(codes: Ints, names: list[str | None]) -> list[str]:
    """The distinct underlyings of some rows. An index's series count as the index."""
    used = (names[code] for code in np.flatnonzero(np.bincount(codes)))
    return list(dict.fromkeys(INDEX_OF_ROOT.get(name, name) for name in used if name))


def refuse_underlyings(inputs: Inputs, rows: Mask, codes: Ints, names: list[str | None], fix: str) -> None:
    """Each underlying is a problem of its own, so that each is named."""
    lacking = np.unique(codes[rows])
    if len(lacking) > PROBLEMS_NAMED:
        listed = ", ".join(str(names[code]) for code in lacking[:MOST_NAMED]) + ", ..." * (len(lacking) > MOST_NAMED)
        fix += f" That holds for {len(lacking):,} underlyings: {listed}."
    for some in [rows & (codes == code) for code in lacking] if len(lacking) <= PROBLEMS_NAMED else [rows]:
        inputs.problems.add(some, "underlying", lambda row: names[codes[row]], fix)


def _stem(name: str) -> str:
    """`XYZ.N`, `xyz US Equity` and `NYSE:XYZ` are all XYZ."""
    return re.split(r"[.\s/-]", name.upper().rpartition(":")[2])[0]


def unmatched_dividends(held: Collection[str], payers: Collection[str]) -> tuple[list[str], str]:
    """One that is not in a table of dividends pays none. Returns those that may be there by another name, and a fix."""
    unused, unpaid = [name for name in payers if name not in held], [name for name in held if name not in payers]
    stems = set(map(_stem, unused))
    doubtful = [name for name in unpaid if _stem(name) in stems] or unpaid * (0 < len(unused) == len(payers))
    likeliest = sorted(unused, key=lambda name: _stem(name) not in map(_stem, doubtful[:1]))
    return doubtful, (
        f"The table of dividends names only others: {', '.join(likeliest[:5])}. If one is the same underlying, give it "
        "the same name in both. If this one pays none, give it a dividend of 0."
    )


def _values_by_row(inputs: Inputs, frame: pd.DataFrame | None, market: Underlyings) -> tuple[Ints, list[Values]]:
    named, only = find_underlyings(inputs, frame), np.zeros(inputs.count, np.int64)
    if not market.own and not market.listed:
        return only, [market.shared]
    if named is None:
        if len(market.own) != 1:
            raise InputError(
                f"The market has {len(market.own):,} underlyings, and the book does not say which a row is on. Add an "
                "underlying column, name yours as in columns={'underlying': ...}, or give one as in underlying='XYZ'."
            )
        return only, [market.shared | next(iter(market.own.values()))]
    codes, names = named[0], [market.known_as(name) for name in named[1]]
    unknown = np.array([name is None or (market.listed and name not in market.own) for name in names])[codes]
    if not market.listed:
        payers = {name: None for name, values in market.own.items() if "dividends" in values}
        doubtful, fix = unmatched_dividends(dict.fromkeys(filter(None, names)), payers)
        refuse_underlyings(inputs, np.isin(np.array(names, object), doubtful)[codes], codes, names, fix)
    some = ", ".join(list(market.own)[:5]) + ", ..." * (len(market.own) > 5)
    fix = f"The market has no such underlying. It has: {some}."
    refuse_underlyings(inputs, unknown, codes, names, fix)
    return codes, [market.shared | market.own.get(name or "", {}) for name in names]


def _has_use_for(name: str, models: Ints) -> Mask:
    if name in ("sigma", *YIELDS):
        return models_with("has_sigma" if name == "sigma" else "has_yield", models)
    if name in OWN_COLUMNS:
        return np.array([any(parameter.name == name for parameter in model.columns) for model in MODELS])[models]
    return ~models_with("future", models) | (name not in PAYMENT_COLUMNS)


def fill_in(inputs: Inputs, name: str, rows: Mask, codes: Ints, cells: list[Any]) -> None:
    # The caller's unit for a column is taken off all of it later, so it is put on the market's numbers here.
    cells = [cell * inputs.divisor(name) if type(cell) is float else cell for cell in cells]
    if name in inputs.labels:
        mixed = inputs.columns[name].to_numpy(object, copy=True)
        mixed[rows] = np.fromiter(cells, object)[codes[rows]]
        inputs.add_column(name, pd.Series(mixed, dtype=object).infer_objects(), inputs.labels[name])
    elif rows.all() and all(cell is cells[codes[0]] or cell is None for cell in cells):
        inputs.set_constant(name, cells[codes[0]])
    else:
        inputs.add_cells(name, np.where(rows, codes, len(cells)), [*cells, None])


def _refuse_trade_dates(inputs: Inputs, codes: Ints, values: list[Values]) -> None:
    """A column such as `trade_date` may be the day on which each was bought."""
    days = np.array([str(some.get("valuation_date", "NaT"))[:10] for some in values], "datetime64[D]")[codes]
    own = inputs.dates("valuation_date")[0] // SECONDS_A_DAY
    header = inputs.labels["valuation_date"]
    inputs.refuse(
        ~np.isnat(days) & (np.abs(own - days.astype(float)) > 0),
        "valuation_date",
        "The market is of another day. To price on the market's, give it as valuation_date (--set). To price on this "
        f"one, pass columns={{'valuation_date': {header!r}}} (--column valuation_date={header}).",
    )


def apply_market(inputs: Inputs, frame: pd.DataFrame | None, market: Underlyings, unused: Collection[str]) -> None:
    """A row takes from its market only what its model has a use for."""
    codes, values = _values_by_row(inputs, frame, market)
    held, models = market.names(), np.array([GBM])
    if "valuation_date" in inputs.aliased and plain(inputs.labels["valuation_date"]) in ("tradedate", "date"):
        _refuse_trade_dates(inputs, codes, values)
    if market.own and "spot" not in inputs.columns:
        inputs.from_market["own spot"] = np.array(
            [some.get("spot") is not market.shared.get("spot") for some in values]
        )[codes]
    for name in MARKET_COLUMNS:
        if name in held and name not in unused and (name in inputs.labels or name not in inputs.columns):
            cells = [some.get(name) for some in values]
            open_to_it = inputs.empty(name)
            if name == "sigma" and name in inputs.aliased:  # A surface wins over a vendor's column.
                open_to_it = open_to_it | np.array([isinstance(cell, Smiles) for cell in cells])[codes]
            rows = np.array([cell is not None for cell in cells])[codes] & open_to_it & _has_use_for(name, models)
            if name == "model":
                # A row that has its own sigma, or whose sigma is sought, cannot be on a model that has none.
                with_sigma = np.array([MODELS[read_model(cell)].has_sigma for cell in cells])[codes]
                rows &= with_sigma | (inputs.empty("sigma") & ("sigma" not in unused))
            if rows.any():
                if name not in inputs.columns:
                    inputs.supplied.add(name)
                fill_in(inputs, name, rows, codes, cells)
                inputs.from_market[name] = rows
            elif name in REQUIRED and name not in inputs.columns:
                inputs.set_constant(name, None)  # Each row that needs it is then refused by name.
        if name == "model":
            model_of, kinds = inputs.each("model", read_model, GBM)
            models = np.array(kinds)[model_of]
            if LOCAL in kinds:
                futures = np.array([MODELS[read_model(some.get("model"))].future for some in values])
                inputs.on_futures = futures[codes] & (models == LOCAL)
